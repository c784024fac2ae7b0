from pathlib import Path

import pytest
from support.known_emulators import linear_normal, runs_of

import glamkit as gk


def test_dropped_runs_reach_the_verdict_and_the_page(glamkit, write):
    truth = linear_normal((0, 0))
    gk.save(truth, "known.h5")
    X, y = runs_of(truth, 200)
    y[3] = float("nan")
    write("new.csv", "y,b,a", y, X[:, ::-1])
    printed = glamkit("report known.h5 --drop-bad-rows new.csv -o report.html")
    assert printed.out.startswith("y: Use it with care. Of 199 new runs")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "describes only runs that succeed" in page.partition("</header>")[0]
    assert "Dropped 1 bad row (line 5)" in page


def test_mistakes(refused):
    refused("report model.h5 runs.csv -o runs.csv", "same file as the input")
    refused("report model.h5 -o runs.csv", "ends in .html")
    refused("report model.h5 --target y -o report.html", "table of runs")
    refused("report model.h5 runs.csv --target cost -o report.html", "'cost'")
    refused("report model.h5 -o report.html --of median", "Add --minimize")
    refused("report model.h5 -o report.html --unit z=m", "not of 'z'")


def test_questions_are_answered_first(glamkit):
    gk.save(linear_normal((1, 1)), "known.h5")
    printed = glamkit("report known.h5 -o report.html --unit y=m --below y=1 --at a=1 --title Dam")
    assert printed.out.startswith("The chance that y is at most 1 m is 50%.")
    assert "<h1>Dam</h1>" in Path("report.html").read_text(encoding="utf-8")


def test_events_and_estimates_are_answered_under_stated_conditions(glamkit):
    gk.save(linear_normal((1, 1)), "known.h5")
    Path("site.csv").write_text("a,b\n1,2\n2,1\n")  # so that y is normal about 3
    printed = glamkit("report known.h5 -o report.html --event 2<y<=4 --estimate mean --conditions site.csv")
    assert printed.out.startswith("P(y > 2 and y ≤ 4) is 68.3%.")
    mean = printed.out.partition("The mean of y is ")[2].split()[0]
    assert float(mean.rstrip(".")) == pytest.approx(3, abs=0.01)
    assert "This is with a given distribution of a, b." in Path("report.html").read_text(encoding="utf-8")
