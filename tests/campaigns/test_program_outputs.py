"""What the store says is what the program gave."""

import errno
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import stats
from support.campaign_simulators import is_running, noted_pids, wait_until
from support.doc_pages import ROOT, read_blocks

import glamkit as gk
from glamkit.campaigns import FailedRunsWarning, Program, failures, read
from glamkit.campaigns.odd_runs import odd_runs
from glamkit.campaigns.outcomes import Trace
from glamkit.campaigns.program import launcher, posix_tree, processes, results
from glamkit.cli import main

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs sh and /proc")
N = {"n": stats.randint(0, 30)}  # a Latin hypercube of 30 has each once
DRAG = {"drag": r"drag = (\S+)"}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def once(script, **settings):
    return Program(["sh", "-c", script], **settings)({}, np.random.default_rng(0))


def printing(text, **settings):
    Path("text").write_bytes(text if isinstance(text, bytes) else text.encode())
    return once("cat ../text", **settings)


def test_output_that_is_still_on_its_way_is_waited_for():
    assert once("echo 3; (sleep 0.2; echo 2; sleep 0.2; echo 1) &") == 1


@pytest.mark.parametrize("wrapper", ["", "timeout 60"])  # which makes a process group of its own
def test_a_process_that_stays_is_ended_and_pointed_out(monkeypatch, tmp_path, wrapper):
    monkeypatch.setattr(processes, "_QUIET_SECONDS", 0.05)
    with pytest.warns(gk.GlamkitWarning, match="In 1 of 1 runs, processes outlasted"):
        gk.simulate(Program(["sh", "-c", f"{wrapper} sleep 60 & echo $! > ../pids; echo {{n}}"]), N, 1)
    (leftover,) = noted_pids(tmp_path)
    wait_until(lambda: not is_running(leftover))


def test_a_solver_behind_a_script_has_time_to_tidy_up(monkeypatch):
    monkeypatch.setattr(posix_tree, "TIDY_SECONDS", 30)
    Path("solver").write_text("trap 'sleep 0.2; touch ../tidied; exit' TERM; sleep 60 & wait")
    with pytest.raises(gk.GlamkitError, match="timed out"):
        once("sh ../solver; echo 1", timeout=1)
    assert Path("tidied").exists()


@pytest.mark.parametrize(
    ("text", "value"),
    [("   1.5D+03", 1500), (".5", 0.5), ("1.", 1), ("0.1234-105", 0.1234e-105), ("-.25Q+1", -2.5), ("+1.5E+003", 1500)],
)
def test_numbers_of_fortran_in_every_form_of_results(text, value):
    assert printing(text) == value
    assert printing(f'{{"a": {text}, "1d3": 2}}') == {"a": value, "1d3": 2}
    assert printing(f"a,b\n{text},2") == {"a": value, "b": 2}
    assert printing(f"drag = {text.strip()}", read=DRAG) == {"drag": value}


def test_the_last_match_counts_in_a_log_of_any_size_and_encoding(monkeypatch):
    monkeypatch.setattr(results, "RESULT_BYTES", 64)
    patterns = {"lift": r"^lift .* = (\S+)$", "drag": r"drag = (\S+)", "heat": r"Step +Heat\n *\d+ +(\S+)"}
    for padding in range(64):
        log = b"lift \xb5m = 7\r\ndrag = 1\nStep Heat\n 10 2.5\ndrag = 123456\n" + b"." * padding + b"\nbusy\n" * 40
        Path("log").write_bytes(log)
        assert results.from_log(Path("log"), patterns) == {"lift": 7, "drag": 123456, "heat": 2.5}
    assert once("cp ../log out.log; echo drag = 0", results="out.log", read=DRAG) == {"drag": 123456}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"read": {"drag": r"drag = \S+"}}, "'drag' needs just one group"),
        ({"read": {"drag": r"(\d+) drag = (\S+)"}}, "needs just one group"),
        ({"read": {"drag": r"drag = (\S+"}}, r"missing \)"),
        ({"read": {"drag": r"(?:(?:a{1000}){1000}){1000}(\S+)"}}, "repeats that multiply past the limit"),
        ({"read": {"drag": "(a)" + "b" * 1000}}, "past the limit of 1,000"),
        ({"read": {f"y{k}": "(a)" for k in range(501)}}, "past the limit of 500"),
        ({"read": r"drag = (\S+)"}, "read must give each output's pattern"),
        ({"success": ""}, "success must be a text"),
        ({"success": True}, "success must be a text"),
        ({"largest_seed": 0}, "largest_seed must be a whole number"),
        ({"largest_seed": 2.5}, "largest_seed must be a whole number"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(gk.DataError, match=message):
        Program(["true"], **settings)


@pytest.mark.parametrize("script", ["echo Done.; echo 1", "echo 1; echo Done.", "echo 1; echo Done. >&2"])
def test_the_text_of_success_may_stand_anywhere(script):
    assert once(script, success="Done.") == 1
    with pytest.raises(gk.GlamkitError, match="never printed 'Done!'"):
        once(script, success="Done!")


def test_the_end_of_an_overlong_line_is_no_result():
    with pytest.raises(gk.GlamkitError, match="last line of more than 1,048,576 bytes"):
        printing("x = 5" + "0" * 2**20 + "1")
    with pytest.raises(gk.GlamkitError, match="which is not one number"):
        printing("01" * 400_000 + " done")
    with pytest.raises(gk.GlamkitError, match="which is not one number"):
        printing('{"' + '\\"' * 400_000 + "}")


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize(
    ("abort", "message"),
    [("echo STOP at $0 >&2; exit", "said on standard error: STOP at"), ("exit", "wrote 1 lines, where 3 are usual")],
)
def test_runs_that_abort_with_status_zero_are_pointed_out_and_made_again_once_success_tells(abort, message, workers):
    command = [
        "sh",
        "-c",
        f"echo $0 >> ../../calls; echo 1; if [ $0 -gt 24 ]; then {abort}; fi; echo whole; echo 2",
        "{n}",
    ]
    with ThreadPoolExecutor(workers) as threads, pytest.warns(gk.GlamkitWarning, match="5 of 30 runs look") as seen:
        X, _ = gk.simulate(Program(command), N, 30, rng=0, store="s", executor=threads)
    assert message in str(seen[0].message)
    assert seen[0].message.diagnostic.rows == tuple(np.flatnonzero(X > 24))
    assert [(path / "stdout.txt").read_text() for path in Path("s.folders").iterdir()] == ["1\n"] * 5
    with pytest.warns(gk.GlamkitWarning, match="5 of 30 runs look"):
        read("s")

    with pytest.warns(FailedRunsWarning, match="5 of 30 runs failed"):
        y = gk.simulate(Program(command, success="whole"), N, 30, store="s")[1]
    assert_equal(y, np.where(X[:, 0] > 24, np.nan, 2))
    assert len(Path("calls").read_text().split()) == 30 + 1 + 5  # one to check the store


def test_runs_that_only_chatter_are_alike_and_leave_no_folder():
    script = "echo $1 took $0.5 s in $PWD >&2; seq $((20 + $0)); echo 1"
    inputs = N | {"policy": gk.Categorical(["fifo", "lifo", "last one"])}
    gk.simulate(Program(["sh", "-c", script, "{n}", "{policy}"]), inputs, 30)
    assert not list(Path().iterdir())


def test_lengths_that_vary_by_chance_seldom_stand_out():
    rng = np.random.default_rng(0)
    for lengths in (rng.poisson(200, 1000), rng.geometric(0.01, 1000), rng.choice([10, 100], 1000)):
        assert not odd_runs({(site, 0): Trace("", length, 0, "", False) for site, length in enumerate(lengths)})


def test_the_folders_that_a_store_names_are_never_removed():
    gk.simulate(Program(["echo", "{n}"], keep_folders=True), N, 25, store="s")
    gk.simulate(Program(["echo", "{n}"]), N, 30, store="s")
    assert len(list(Path("s.folders").iterdir())) == 25


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize(
    ("owner", "name", "number"),
    [
        (processes.subprocess, "Popen", errno.EMFILE),
        (processes.subprocess, "Popen", errno.EAGAIN),
        (launcher.tempfile, "mkdtemp", errno.EACCES),
        (results, "end_of", errno.ENFILE),
        (launcher, "_check_room", errno.ENOSPC),
    ],
)
def test_a_failure_of_our_own_stops_the_campaign_and_fails_no_run(monkeypatch, owner, name, number, workers):
    def refuse(*arguments, **settings):
        raise OSError(number, "No more")

    program = Program(["echo", "{n}"])
    gk.simulate(program, N, 3, store="s")
    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as threads:
        patch.setattr(owner, name, refuse)
        with pytest.raises(gk.GlamkitError, match=r"glamkit could not make a run: .*No more"):
            gk.simulate(program, N, 6, store="s", executor=threads if workers else None)
    assert not failures("s")
    X, y = gk.simulate(program, N, 6, store="s")
    assert_equal(y, X[:, 0])


@pytest.mark.skipif(not shutil.which("lmp"), reason="needs LAMMPS, from Debian's package lammps")
def test_the_how_to_with_a_real_solver():
    for block in read_blocks(ROOT / "docs" / "campaigns.md"):
        if block.file:
            Path(block.file).write_text(block.code.replace("runs = 200", "runs = 6"))
    assert main(["run", "gas.toml", "--workers", "2"]) == 0
    runs = read("gas.runs")
    density, temperature = runs.X.T
    # A dilute gas of soft spheres: the ideal law, with the second virial coefficient of spheres of a diameter near 1.
    assert_allclose(runs.y["pressure"], density * temperature * (1 + 2.1 * density), rtol=0.1)
