"""Swapping one part of the default changes only that part, and the fitted model says how it was made."""

import pickle

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import glamkit as gk
from glamkit.analysis.validation.refits import Refit
from glamkit.fitting.recipe import resolve_method

RNG = np.random.default_rng(0)
X = RNG.random((400, 2))
Y = RNG.lognormal(X[:, 0] + (X[:, 1] > 0.6), 0.3 + 0.2 * X[:, 1])
COUNTS = RNG.poisson(0.3 + 2 * X[:, 0])
POINTS, LEVELS = np.array([[0.2, 0.3], [0.7, 0.8]]), [0.05, 0.5, 0.95]
TRUTH = stats.lognorm([0.36, 0.46], scale=np.exp([0.2, 1.7])).ppf(np.c_[LEVELS]).T
USUAL = {"glam", "network", "feature", "stretched"}


def quantiles(emulator):
    return emulator.predict(POINTS).quantiles(LEVELS)


def everyone(emulator):
    return [*emulator.members, *emulator.unused_members]


@attrs.frozen
class Recorder(gk.core.StackMember):
    """It keeps the candidates of another member."""

    member: gk.core.StackMember
    seen: list = attrs.Factory(list)

    def stack_candidates(self, task, rng):
        self.seen.extend(self.member.stack_candidates(task, rng))
        return self.seen


def held_out_of(name, others=("glam", "network", "feature"), **settings):
    recorder = Recorder(gk.components("members")[name]())
    gk.fit(X, Y, method=gk.Stack(members=[recorder if each == name else each for each in others], **settings))
    return recorder.seen[0].held_out


@pytest.fixture(scope="module")
def default():
    return gk.fit(X, Y)


def test_auto_is_the_plain_stack():
    assert gk.components("methods")["auto"]() == gk.Stack() == resolve_method("auto", {})


@pytest.mark.parametrize(
    "stack",
    [gk.Stack(optimizer="trust-region"), gk.Stack(family="gld", members=["glam", "network", "feature", "stretched"])],
    ids=repr,
)
def test_naming_the_defaults_own_choices_changes_nothing(default, stack):
    assert_array_equal(quantiles(gk.fit(X, Y, method=stack)), quantiles(default))


def test_a_part_reaches_every_member_that_uses_it():
    calls = []

    class Counting(gk.estimators.MLE):
        def estimate(self, data, *others):
            calls.append(len(data.input_degrees))
            return super().estimate(data, *others)

    emulator = gk.fit(X, Y, method=gk.Stack(estimator=Counting(), family="normal", extra_members=[gk.Recipe()]))
    assert calls.count(3) >= 1  # with the learned feature as a third input
    assert calls.count(2) >= 2  # the smooth GLaM and the recipe
    glams = [member for member in everyone(emulator) if member.description and member.name != "network"]
    assert all(member.description.startswith("a normal distribution") for member in glams)


def test_a_part_or_another_member_leaves_a_member_as_it_was():
    network = held_out_of("network")
    searching = {"optimizer": gk.optimizers.Fallback(), "selector": "lars", "family": "normal"}
    assert_array_equal(held_out_of("network", **searching), network)
    assert_array_equal(held_out_of("network", ["network"]), network)
    assert_array_equal(held_out_of("feature", ["feature"]), held_out_of("feature"))


@pytest.mark.parametrize(
    "parts",
    [{"selector": "lars"}, {"family": "log-gld"}, {"basis": "spline"}, {"initializer": "fgls"}, {"warp": "sqrt"}],
    ids=str,
)
def test_a_swapped_stack_is_still_accurate(parts):
    assert_allclose(quantiles(gk.fit(X, Y, method=gk.Stack(**parts))), TRUTH, rtol=0.2)


def test_a_swapped_stack_keeps_the_bounds_and_the_step():
    law = gk.fit(X, COUNTS, method=gk.Stack(selector="lars")).predict([0.05, 0.5])
    assert law.cdf(-0.5) == 0
    assert law.pmf(0) == pytest.approx(np.exp(-0.4), abs=0.08)


def test_a_family_of_counts_can_take_the_place_of_the_gld():
    class Poisson(gk.core.Family):
        parameters = (gk.core.Parameter("rate", link="log"),)

        def distribution(self, rate):
            return stats.poisson(rate)

        def start(self, mean, variance):
            return (mean,)

    emulator = gk.fit(X, COUNTS, method=gk.Stack(family=Poisson()))
    assert any(isinstance(member.family, Poisson) for member in emulator.members)
    law, truth = emulator.predict(POINTS), stats.poisson(0.3 + 2 * POINTS[:, 0])
    assert_allclose(law.pmf(np.c_[:4]), truth.pmf(np.c_[:4]), atol=0.07)
    assert_allclose(law.mean(), truth.mean(), rtol=0.15)
    assert not hasattr(law, "l1")


def test_the_warps_are_an_argument(default):
    class Asinh(gk.core.Warp):
        forward, inverse = staticmethod(np.arcsinh), staticmethod(np.sinh)

        def log_slope(self, y):
            return -np.log1p(y**2) / 2

    def warps(**settings):
        stack = gk.Stack(members=["glam", "network"], settings={"glam": {"own_scale": False}}, **settings)
        return {type(member.warp) for member in gk.fit(X, Y, method=stack).members}

    assert warps() == {gk.warps.Log}
    assert warps(warps=()) == {type(None)}
    assert warps(warps=["sqrt"]) == warps(warp="sqrt") == {gk.warps.Sqrt}
    assert warps(warps=[Asinh(), gk.warps.Log(origin=2)]) == {Asinh}  # some runs lie below that origin


def test_the_networks_size_is_an_argument(tmp_path):
    settings = {"network": {"units": 6, "parts": 2, "networks": 3}}
    emulator = gk.fit(X, Y, method=gk.Stack(members="network", settings=settings))
    assert emulator.members[0].family.parts == 6
    assert "units=6" in emulator.recipe["member network"]
    refit = gk.analysis.bootstrap(emulator, X, Y, 2, rng=0).refits[0]
    assert refit.members[0].family.parts == 2


def test_a_fit_says_how_it_was_made(default):
    single = gk.fit(X, Y, optimizer="trust-region")
    assert single.recipe != default.recipe
    assert (len(single.members), single.unused_members) == (1, ())
    (note,) = (note for note in single.report.notes if note.code == "single-member")
    assert "single member" in note
    assert "Stack" in note
    assert all(note.code != "single-member" for note in default.report.notes)
    assert {member.name for member in everyone(default)} == USUAL
    assert default.unused_members
    for member in default.unused_members:
        assert member.weight == 0
        assert member.reason in default.summary()


def test_text_gives_the_same_stack():
    text = "stack:selector=lars:members=glam+network:extra_members=normal:warps=none:network.units=8"
    settings = {"network": {"units": 8}}
    stack = gk.Stack(selector="lars", members=["glam", "network"], extra_members="normal", warps=(), settings=settings)
    assert resolve_method(text, {}) == resolve_method(stack, {})
    assert resolve_method("stack", {"selector": "lars"}) == resolve_method(gk.Stack(selector="lars"), {})
    assert type(resolve_method("auto:selector=lars", {})) is gk.Recipe


def test_a_saved_stack_is_refitted_as_it_was_made(tmp_path):
    extras = [gk.Recipe(family="normal", selector=gk.selectors.Fixed(degree=2))]
    stack = gk.Stack(selector="lars", extra_members=extras, warps=["log"], settings={"network": {"units": 8}})
    emulator = gk.fit(X, Y, method=stack)
    gk.save(emulator, tmp_path / "stack.h5")
    for again in (gk.load(tmp_path / "stack.h5"), pickle.loads(pickle.dumps(emulator))):
        assert again.summary() == emulator.summary()
        assert Refit.of(again).recipe == {"method": resolve_method(stack, {})}


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (gk.Stack(members=[]), "at least one member"),
        (gk.Stack(extra_members="nothing"), "no member, method or family named 'nothing'.*feature"),
        (gk.Stack(extra_members=[len]), "stack member must be a name or"),
        (gk.Stack(extra_members={"glam": "paper"}), "label must be text that no other has"),
        (gk.Stack(selector="nothing"), "no selector named"),
        (gk.Stack(warps="nothing"), "no warp named"),
        (gk.Stack(settings={"net": {}}), "settings for 'net', but the members are glam"),
        (gk.Stack(settings={"network": {"size": 3}}), "no setting 'size'. It has networks, units"),
        (gk.Stack(settings={"network": {"units": 0}}), "units must be a whole number from 1"),
        ("stack:size=3", "no choice named 'size'"),
        ("paper:members=glam", "Only a stack has members"),
        ("stack:lars", "NAME:PART=CHOICE"),
    ],
    ids=str,
)
def test_a_wrong_stack_is_refused_by_its_cause(method, message):
    with pytest.raises(gk.GlamkitError, match=message):
        gk.fit(X, Y, method=method)
