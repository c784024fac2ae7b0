"""Format 1 of the study store.

format-1.jsonl is `write_studies` as the first release ran it, and is never to be made again.
"""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_equal
from support.study_methods import Pooled

import glamkit as gk
from glamkit.benchmarks import Results, study
from glamkit.benchmarks.trial import Outcome

FIXTURE = Path(__file__).with_name("format-1.jsonl")
SETTINGS = {"simulators": "black-scholes", "sizes": 100, "test_size": 10}


def diverge(runs):
    raise RuntimeError("λ diverged")


def write_studies(store):
    """Fits of every status, then a second study that adds a metric and so repeats one of them."""
    methods = {"paper": "paper", "slow": Pooled(converged=False), "naïve": Pooled(before_fit=diverge)}
    study(methods, repetitions=2, store=store, **SETTINGS)
    study("paper", repetitions=1, metrics="crps", store=store, **SETTINGS)


def stored_fits():
    lines = map(json.loads, FIXTURE.read_bytes().splitlines())
    return [line for line in lines if "fit" in line]


@pytest.fixture
def store(tmp_path):
    return Path(shutil.copy(FIXTURE, tmp_path))


def test_format_1_opens_whole():
    results = Results.from_store(FIXTURE)
    records = {(record["method"], record["repetition"]): record for record in results.records}
    assert (len(results), results.metrics) == (6, ("wasserstein", "crps"))
    assert {record["status"] for record in results.records} == {"ok", "not converged", "failed"}
    for line in stored_fits():
        record = records[line["fit"]["method"], line["fit"]["repetition"]]
        assert (record["status"], record["error"]) == (line["status"], line["error"])
        assert_equal({metric: record[metric] for metric in line["scores"]}, line["scores"])


def test_format_1_resumes_without_refitting(store, monkeypatch):
    monkeypatch.setattr("glamkit.benchmarks.studies.run_trial", lambda trial: pytest.fail("Nothing is left to fit."))
    write_studies(store)
    assert store.read_bytes() == FIXTURE.read_bytes()


def test_format_1_extends(store):
    seen = []
    study({"slow": Pooled(converged=False, before_fit=seen.append)}, repetitions=3, store=store, **SETTINGS)
    assert len(seen) == 1
    assert len(Results.from_store(store)) == 7
    assert store.read_bytes().startswith(FIXTURE.read_bytes())


def test_the_bytes_written_are_format_1(tmp_path, monkeypatch):
    # Times, and the last digits of scores, differ between runs: replay the stored ones.
    outcomes = (Outcome(line["status"], line["seconds"], line["scores"], line["error"]) for line in stored_fits())
    monkeypatch.setattr("glamkit.benchmarks.studies.run_trial", lambda trial: next(outcomes))
    write_studies(tmp_path / "s")
    assert (tmp_path / "s").read_bytes() == FIXTURE.read_bytes()


def test_a_store_of_the_first_default_resumes_with_a_warning(tmp_path):
    """The first release wrote format-1-auto.jsonl, with one repetition."""
    store = shutil.copy(FIXTURE.with_name("format-1-auto.jsonl"), tmp_path)
    (stored,) = Results.from_store(store).records
    with pytest.warns(gk.GlamkitWarning, match="earlier default"):
        first, second = study("auto", repetitions=2, store=store, **SETTINGS).records
    assert (first, second["status"]) == (stored, "ok")
    with pytest.raises(gk.FileFormatError, match="different study"):
        study({"auto": "paper"}, repetitions=1, store=store, **SETTINGS)


def test_a_store_from_before_the_default_was_named_stack_resumes_in_silence(tmp_path):
    """The third release wrote format-1-stack.jsonl, with one repetition."""
    store = shutil.copy(FIXTURE.with_name("format-1-stack.jsonl"), tmp_path)
    (stored,) = Results.from_store(store).records
    first, second = study("auto", repetitions=2, store=store, **SETTINGS).records
    assert (first, second["status"]) == (stored, "ok")
    with pytest.raises(gk.FileFormatError, match="different study"):
        study({"auto": gk.Stack(selector="lars")}, repetitions=1, store=store, **SETTINGS)
