"""What a program gets is what the store says."""

import argparse
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import stats

import glamkit as gk
from glamkit.campaigns import FailedRunsWarning, Program

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs sh")
A = {"a": stats.uniform(1, 8)}
SEEDS = ["sh", "-c", "echo {seed}", "{a}"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def with_deck(text, script="cat deck", **settings):
    Path("deck.template").write_text(text)
    return Program(["sh", "-c", script], {"deck": "deck.template"}, **settings)


def filled(text, **point):
    program = with_deck(text, "cp deck ../seen; echo 1")
    program(point, np.random.default_rng(0))
    return Path("seen").read_text()


@pytest.mark.parametrize("use", ["${a}", "${a:-0}", "${{a}}", "${a} # {{doubled}}"])
def test_a_variable_of_the_shell_is_left_to_it(use):
    X, y = gk.simulate(with_deck(f"a={{a}}\necho {use}\n", "sh deck"), A, 3)
    assert_equal(y, X[:, 0])


def test_an_input_that_stands_only_as_the_shells_is_pointed_out():
    with pytest.warns(gk.GlamkitWarning, match=r"never given {a}.*\${a} is left to the shell"):
        gk.simulate(with_deck("echo 1${a}", "sh deck"), A, 1)


def test_formats():
    text = "{k:10.3e}|{n:5d}|{n:6.1f}|{n:03}|{label:<6}|{on:>5}|{k:+.2E}|{not a field}|{margin:0}"
    assert filled(text, k=-3.14159e-5, n=12.0, label="fifo", on=True) == (
        "-3.142e-05|   12|  12.0|012|fifo  | true|-3.14E-05|{not a field}|{margin:0}"
    )


def test_the_store_has_the_rounded_values_that_the_program_read():
    program = with_deck("{k:10.3e}99\n", "cut -c1-10 deck")
    inputs, points = {"k": stats.loguniform(1e-6, 1e-2)}, [[1.23456e-3]]
    X, y = gk.simulate(program, inputs, 20, points=points, rng=0, store="s")
    assert_equal(y, X[:, 0])
    assert y[-1] == 1.235e-3
    assert_allclose(X[:20], gk.simulate(lambda x, rng: 0.0, inputs, 20, rng=0)[0], rtol=5e-4)
    gk.simulate(program, inputs, 20, points=points, store="s")
    assert len(gk.campaigns.read("s").X) == 21


def test_a_reader_of_the_first_characters_loses_digits_and_not_the_exponent():
    X, y = gk.simulate(with_deck("{k}\n", "cut -c1-10 deck"), {"k": stats.loguniform(1e-6, 1e-4)}, 20, rng=0)
    assert_allclose(y, X[:, 0], rtol=0.01)
    assert filled("{k}", k=1.5e-300) == "1.5e-300"


@pytest.mark.parametrize(
    ("text", "law", "message"),
    [
        ("{x:9.3e}", stats.norm(), "takes 10 characters"),
        ("{x:5.3f}", stats.uniform(0, 20), "takes 6 characters"),
        ("{x:10.4f}", stats.loguniform(1e-6, 1), "too coarse.* would become 0.0000"),
        ("{x:10.3e}", stats.uniform(1000, 1), "too coarse"),
        ("{x:.1e}", stats.randint(95, 110), "101 would become 1.0e"),
        ("{x:.1f}", gk.Categorical([0.25, 0.5]), "0.25 would become 0.2"),
        ("{x:4d}", stats.uniform(1, 8), "cannot be written in that format"),
        ("{x:.3s}", gk.Categorical(["fifo", "lru"]), "cuts the label 'fifo' short"),
        ("{x:3}", gk.Categorical(["fifo", "lru"]), "fifo takes 4 characters"),
        ("{x} {seed:8d}", stats.norm(), "takes 10 characters.*largest_seed"),
        ("{x:,.2f}", stats.norm(), "give it a format such as"),
        ("{y:10.3e}", stats.norm(), "is no input"),
    ],
)
def test_a_format_that_would_change_a_value_is_refused_before_any_run(text, law, message):
    with pytest.raises(gk.DataError, match=message):
        gk.simulate(with_deck(text), {"x": law}, 3, store="s")
    assert not Path("s").exists()


def test_so_is_a_far_point_that_overflows():
    with pytest.raises(gk.DataError, match=r"-12\.000 takes 7"):
        gk.simulate(with_deck("{x:6.3f}"), {"x": stats.norm()}, 0, points=[[-12.0]])
    with pytest.raises(gk.DataError, match=r"-12\.000 takes 7"):
        filled("{x:6.3f}", x=-12)


@pytest.mark.parametrize("value", [-8.1e-05, -1.2345678901234567e-11, -1e-300, -3e22])
def test_a_negative_number_is_no_option(value):
    Program(["sh", "-c", "echo $0 > ../seen; echo 1", "{x}"])({"x": value}, np.random.default_rng(0))
    parser = argparse.ArgumentParser()
    parser.add_argument("--x", type=float)
    assert parser.parse_args(["--x", Path("seen").read_text().strip()]).x == value


def test_seeds_fill_their_range_before_one_is_shared_on_any_executor_and_as_a_campaign_grows():
    program = Program(SEEDS, largest_seed=30)
    first = gk.simulate(program, A, 10, rng=0, store="s")[1]
    with ThreadPoolExecutor(3) as threads:
        assert_equal(gk.simulate(program, A, 10, rng=0, executor=threads)[1], first)
    seeds = gk.simulate(program, A, 15, 2, store="s")[1]
    assert_equal(seeds[:20:2], first)
    assert sorted(seeds) == list(range(1, 31))
    with pytest.warns(gk.GlamkitWarning, match="more runs than the 30 seeds"):
        assert np.bincount(gk.simulate(program, A, 30, 2, store="s")[1].astype(int)).tolist() == [0] + [2] * 30


def test_runs_that_failed_by_their_seed_get_one_in_the_range_and_the_others_stay():
    command = ["sh", "-c", "test {seed} -le 900000000 && echo {seed}", "{a}"]
    with pytest.warns(FailedRunsWarning):
        before = gk.simulate(Program(command), A, 12, rng=0, store="s")[1]
    after = gk.simulate(Program(command, largest_seed=900_000_000), A, 12, store="s", retry_failed=True)[1]
    assert after.max() <= 900_000_000
    assert_equal(after[np.isfinite(before)], before[np.isfinite(before)])


def test_a_store_of_format_2_resumes_with_the_seeds_that_its_release_gave():
    """Of its four points, each has one run. That release gave these seeds with two."""
    seeds = [1422999376, 1748118192, 823081738, 297987665, 2107859792, 415112438, 968371568, 1732366654]
    shutil.copy(Path(__file__).with_name("format-2-seeds.runs"), "s")
    assert gk.simulate(Program(SEEDS), A, 4, 2, store="s")[1].tolist() == seeds


def test_a_store_whose_runs_had_the_shells_variable_filled_in_is_refused():
    shutil.copy(Path(__file__).with_name("format-2-shell.runs"), "s")
    with pytest.raises(gk.FileFormatError, match="does not reproduce"):
        gk.simulate(Program(["sh", "-c", "a={a}; echo ${a}"]), A, 4, store="s")


def test_templates_past_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr("glamkit.campaigns.program.simulator._MAX_TEMPLATE_BYTES", 100)
    Path("t").write_text("x" * 60)
    Program(["true"], {"one": "t"})
    with pytest.raises(gk.DataError, match="past the limit of 100 bytes"):
        Program(["true"], {"one": "t", "two": "t"})
