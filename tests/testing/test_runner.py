"""The two public functions, and that every built-in passes."""

import subprocess
import sys
import warnings

import attrs
import numpy as np
import pytest

import glamkit as gk
from glamkit.hookspecs import CONTRACTS
from glamkit.registry import BUILT_IN, REGISTRY
from glamkit.testing import check_component, checks
from glamkit.testing.runner import SUITES

BUILT_INS = [
    pytest.param(factory, id=f"{kind}-{name}")
    for kind in CONTRACTS
    for name, factory in gk.components(kind).items()
    if REGISTRY.entries(kind)[name].provider == BUILT_IN
]


@attrs.frozen
class Backwards(gk.core.Metric):
    def score(self, prediction, reference):
        print("scoring")
        return -gk.metrics.LogScore().score(prediction, reference)


class Crashes(gk.core.Metric):
    def score(self, prediction, reference):
        return {}["missing"]


@pytest.mark.parametrize("factory", BUILT_INS)
@pytest.mark.slow
def test_every_built_in_passes(factory):
    check_component(factory)


def test_every_kind_has_checks_that_give_a_remedy():
    assert {suite.contract for suite in SUITES} == set(CONTRACTS.values())
    assert all(getattr(suite, f"check_{name}").__doc__ for suite in SUITES for name in suite.names())


@pytest.mark.parametrize("check", checks(gk.metrics.Coverage))
def test_checks_are_named_pytest_parameters(check, request):
    assert request.node.callspec.id == f"Coverage-{check.name}"
    check()


def test_all_failures_are_reported_together_with_their_remedies():
    with pytest.raises(gk.ComponentError, match="2 of 9 checks failed") as caught:
        check_component(Backwards)
    _, first, second = str(caught.value).splitlines()
    assert first.startswith("- Backwards fails 'prefers_truth': against true laws")
    assert "Lower is better unless `ideal`" in first
    assert second.startswith("- Backwards fails 'silent': it printed 'scoring")


def test_a_crash_is_reported_once_with_its_traceback():
    with pytest.raises(gk.ComponentError, match="8 of 9 checks failed") as caught:
        check_component(Crashes())
    assert str(caught.value).count("KeyError: 'missing'") == 1
    assert isinstance(caught.value.__cause__, KeyError)


def test_skipped_checks_are_left_out():
    check_component(Backwards(), skip=["prefers_truth", "silent"])
    assert len(checks(Backwards, skip="silent")) == len(checks(Backwards)) - 1


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ("gld", {}, r"pass gk.components\(kind\)\[name\]"),
        (dict, {}, "must derive from one of glamkit.core's Family, Basis"),
        (gk.core.Selector, {}, "Selector could not be made.*abstract.*select"),
        (Backwards, {"skip": ["silence"]}, "no check 'silence'. Its checks are result, "),
        (Backwards, {"family": "gld"}, "take no 'family'"),
        (gk.estimators.MLE, {"family": "gdl"}, "no family named 'gdl'"),
    ],
)
def test_bad_arguments_are_refused(given, options, message):
    with pytest.raises(gk.ComponentError, match=message):
        checks(given, **options)


def test_checking_leaves_nothing_behind(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    before, filters = np.random.get_state()[1].copy(), list(warnings.filters)  # noqa: NPY002
    check_component(gk.families.NormalFamily)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
    assert (list(tmp_path.iterdir()), tuple(capsys.readouterr()), warnings.filters) == ([], ("", ""), filters)


def test_it_runs_without_pytest():
    code = "import sys; sys.modules['pytest'] = None; import glamkit as gk; gk.testing.check_component(gk.bases.Askey)"
    subprocess.run([sys.executable, "-c", code], check=True)
