import sys
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import attrs
import matplotlib
import numpy as np
import pytest
from support.curve_runs import DECAY, decay, decay_emulator, walk_emulator
from support.known_emulators import linear_normal, runs_of

import glamkit as gk

TRUTH = linear_normal()


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_a_page_on_two_outputs_is_self_contained_and_shows_any_name_as_text(tmp_path):
    name, first, second = "<script>alert(1)</script> $^$", '"><img src=x> $_$', "_温度"
    rng = np.random.default_rng(0)

    def runs():
        level, noise = rng.choice(["東京", "$a$"], 200), rng.normal(size=(2, 200))
        return {name: level}, {first: 2 * (level == "東京") + noise[0], second: noise[0] + 0.5 * noise[1]}

    gk.write_report(gk.fit(*runs(), family="normal"), tmp_path / "page.html", *runs())
    page = Page(tmp_path / "page.html")
    assert f"The average of {first} depends mainly on {name}." in page.text
    assert f"{first} and {second} move strongly together" in page.text
    assert page.text.count("Of 200 new runs") == 2
    assert "could not" not in page.text
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert len(images) == 7  # two checks and a histogram for each output, and one fan
    assert all(image["src"].startswith("data:image/png;base64,") and image["alt"] for image in images)
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    targets = {f"#{attributes.get('id')}" for _, attributes in page.tags}
    assert {attributes["href"] for _, attributes in page.tags if "href" in attributes} <= targets


def test_a_part_that_fails_says_why_and_the_rest_stands(tmp_path):
    @attrs.frozen
    class Brittle:
        inputs, output = TRUTH.inputs, "y"

        def predict(self, X):
            if len(X) > 200:
                raise RuntimeError("too many <rows>")
            return TRUTH.predict(X)

    gk.write_report(Brittle(), tmp_path / "page.html", *runs_of(TRUTH, 200), fresh=True)
    text = Page(tmp_path / "page.html").text
    assert "It passed its checks." in text
    assert "Which inputs matter for y could not be worked out." in text
    assert "The overall distribution could not be worked out. RuntimeError: too many <rows>" in text


@pytest.mark.parametrize(
    ("model", "name", "runs", "reason"),
    [
        (TRUTH, "model.h5", (), "ends in .html"),
        (TRUTH, "absent/page.html", (), "folder does not exist"),
        (TRUTH, "page.html", ([[0, 0]],), "both X and y"),
        (TRUTH, "page.html", ([[0, 0, 0]], [1]), "one column for each"),
        ("model.h5", "page.html", (), "needs an Emulator"),
    ],
)
def test_a_mistake_is_refused_and_leaves_no_file(tmp_path, model, name, runs, reason):
    with pytest.raises(gk.GlamkitError, match=reason):
        gk.write_report(model, tmp_path / name, *runs)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("module", ["jinja2", "matplotlib.figure"])
def test_a_missing_extra_is_named_before_any_work(tmp_path, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(gk.GlamkitError, match=f"'plot' extra: run pip install {module.partition('.')[0]}"):
        gk.write_report(None, tmp_path / "page.html")


def test_the_user_s_matplotlib_settings_neither_reach_the_page_nor_change(tmp_path):
    gk.write_report(TRUTH, tmp_path / "plain.html")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        before = dict(matplotlib.rcParams)
        gk.write_report(TRUTH, tmp_path / "styled.html")
        assert dict(matplotlib.rcParams) == before
    page = (tmp_path / "styled.html").read_bytes()
    assert b"<img" in page
    assert page == (tmp_path / "plain.html").read_bytes()


def test_a_page_on_curves_has_their_fan_their_scores_and_their_peak(tmp_path):
    emulator = walk_emulator()
    question = gk.goals.Failure(above=20, output="level")
    gk.write_report(emulator, tmp_path / "page.html", units={"level": "m"}, questions=question)
    text = Page(tmp_path / "page.html").text
    assert "The chance that peak level exceeds 20 m is" in text
    assert f"held-out curves, {emulator.held_out.coverage['values']:.0%} lay within" in text
    assert "of peak level depend mainly on drift and spread" in text
    assert "level at drift = 0, spread = 1.25" in text
    assert "could not" not in text


def test_new_curves_that_are_unlike_the_emulator_s_fail_it(tmp_path):
    X = DECAY.sample(100, rng=1)
    gk.write_report(decay_emulator(), tmp_path / "page.html", X, decay(X, np.random.default_rng(1)) + 20)
    text = Page(tmp_path / "page.html").text
    assert "Do not rely on it as it stands. Of 100 new curves" in text
    assert "peak heat" not in text  # every run starts at its peak


def test_the_page_opens_with_the_answers_and_a_serious_doubt_stands_beside_them(tmp_path):
    X, y = runs_of(TRUTH, 200)
    words = {"title": "<b>Dam</b>", "description": "<q>One</q>\n\nTwo", "units": {"y": "<u>m"}}
    gk.write_report(TRUTH, tmp_path / "page.html", X, y + 1, questions=gk.goals.Failure(above=2), **words)
    page = Page(tmp_path / "page.html")
    assert not {"b", "q", "u"} & {tag for tag, _ in page.tags}
    opening = page.text.partition("Can the answers be trusted?")[0]
    assert "<b>Dam</b> <q>One</q> Two The chance that y exceeds 2 <u>m is" in opening
    assert "Do not rely on it" in opening
    assert not any("open" in attributes for tag, attributes in page.tags if tag == "details")


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"title": 5}, "title must be text"),
        ({"units": "m"}, "units must map"),
        ({"units": {"z": "m"}}, "not of 'z'"),
        ({"questions": "P(y > 2)"}, "gk.goals.Failure"),
        ({"questions": gk.goals.Failure(0, output="z")}, "'z'"),
        ({"questions": gk.goals.Minimum(over="z")}, "'z'"),
        ({"folds": 1}, "folds"),
    ],
)
def test_a_mistake_in_the_author_s_words_is_refused(tmp_path, keywords, reason):
    with pytest.raises(gk.GlamkitError, match=reason):
        gk.write_report(TRUTH, tmp_path / "page.html", **keywords)


def test_a_question_on_a_peak_that_never_varies_is_refused(tmp_path):
    with pytest.raises(gk.GlamkitError, match="peak heat is 95 for every run"):
        gk.write_report(decay_emulator(), tmp_path / "page.html", questions=gk.goals.Failure(above=50))


def test_the_page_does_not_depend_on_the_workers(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        for name, executor in {"serial.html": None, "pool.html": pool}.items():
            gk.write_report(TRUTH, tmp_path / name, questions=[gk.goals.Failure(0)] * 2, executor=executor)
    assert (tmp_path / "serial.html").read_bytes() == (tmp_path / "pool.html").read_bytes()
