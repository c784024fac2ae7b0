"""`glamkit study`."""

import argparse

import pandas as pd
import pytest

import glamkit as gk
from glamkit.cli import study as command

SMALL = "--methods paper --simulators black-scholes --sizes 300,400 --repetitions 2 --test-size 10"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    command.run(parser.parse_args(line.split()))


def test_a_pool_gives_what_the_library_does_and_resumes(capsys, tmp_path):
    run(f"{SMALL} --seed 3 --workers 2 --store kept -o table.csv")
    expected = gk.benchmarks.study("paper", "black-scholes", sizes=[300, 400], repetitions=2, test_size=10, rng=3)
    table = pd.read_csv("table.csv", converters={"wasserstein": float})
    assert table.wasserstein.tolist() == [record["wasserstein"] for record in expected]
    printed, kept = capsys.readouterr().out, (tmp_path / "kept").read_bytes()
    assert f"{expected.cells()[0]['mean']:#.3g}" in printed
    run(f"{SMALL} --seed 3 --store kept")
    assert (capsys.readouterr().out, (tmp_path / "kept").read_bytes()) == (printed, kept)


def test_a_part_is_swapped_and_labelled():
    run(f"{SMALL} --methods paper:family=normal --repetitions 1 -o table.csv")
    scores = pd.read_csv("table.csv").groupby("method").wasserstein.mean()
    assert scores["paper"] != scores["paper:family=normal"]


def test_the_papers_evaluation_gives_each_simulator_its_own_part():
    run("--paper --methods paper:family=normal --sizes 250 --repetitions 1 --test-size 4 -o table.csv")
    table = pd.read_csv("table.csv")
    assert table.groupby("simulator").replications.agg(list).to_dict() == {
        "asian": [1],
        "black-scholes": [1, 5, 10, 25, 50],
        "five-dimensional": [1, 5, 10, 25, 50],
        "sir": [1],
    }
    assert table.dropna(subset="nmse-payoff").simulator.tolist() == ["asian"]


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("--methods paper:normal", "NAME:PART=CHOICE"),
        ("--methods paper:famly=normal", "no part named"),
        ("--store same -o ./same", "two files"),
        ("-o missing/table.csv", "folder does not exist"),
        ("--store missing/kept", "cannot be opened"),
        ("--paper --simulators bimodal", "not 'bimodal'"),
    ],
)
def test_mistakes_are_refused_before_any_fit(extra, message, tmp_path):
    with pytest.raises(gk.GlamkitError, match=message):
        run(f"{SMALL} {extra}")
    assert not list(tmp_path.iterdir())
