"""Programs on every system. They are written in Python, so that `.ci/windows` can run these tests too."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal
from support.campaign_simulators import is_running, noted_pids, wait_until

import glamkit as gk
from glamkit.campaigns import Program
from glamkit.campaigns.program import processes
from glamkit.cli import options
from glamkit.core.support.shown import shell_word

PYTHON = [sys.executable, "-S"]
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="needs cmd.exe")
# A script that starts a solver in a process group of its own, as `timeout` and `mpirun` do, and may wait for it.
WRAPPER = """
import os, subprocess, sys
apart = dict(creationflags=subprocess.CREATE_NEW_PROCESS_GROUP) if os.name == "nt" else dict(process_group=0)
solver = subprocess.Popen([sys.executable, "-Sc", "import time; time.sleep(60)"], **apart)
with open(os.path.join(os.path.dirname(__file__), "pids"), "a") as file:
    print(solver.pid, file=file)
print(solver.wait() if "wait" in sys.argv else 1)
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    Path("wrapper.py").write_text(WRAPPER)


def once(command, timeout=None, **point):
    return Program(command, timeout=timeout)(point, np.random.default_rng(0))


def test_a_campaign_runs_in_threads_resumes_and_leaves_no_folder():
    Path("deck").write_text("drag = {a}\n")
    program = Program([*PYTHON, "-c", "print(open('in').read())"], {"in": "deck"}, read={"drag": r"drag = *(\S+)"})
    with ThreadPoolExecutor(2) as threads:
        first = gk.simulate(program, {"a": gk.Range(-1, 1)}, 2, rng=0, store="s", executor=threads)[0]
        X, y = gk.simulate(program, {"a": gk.Range(-1, 1)}, 4, store="s", executor=threads)
    assert_equal(X[:2], first)
    assert_equal(y["drag"], X[:, 0])
    assert sorted(os.listdir()) == ["deck", "s", "wrapper.py"]


@pytest.mark.parametrize("separator", sorted({"/", os.sep}))
def test_a_path_with_a_field_gets_its_folder(separator):
    Path("mesh").mkdir()
    Path("mesh/m3.txt").write_text("7")
    assert once([*PYTHON, "-c", "import sys; print(open(sys.argv[1]).read())", f"mesh{separator}m{{n}}.txt"], n=3) == 7


def test_a_solver_that_outlasts_its_script_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "_QUIET_SECONDS", 0.05)
    with pytest.warns(gk.GlamkitWarning, match="processes outlasted"):
        gk.simulate(Program([*PYTHON, "wrapper.py", "{a}"]), {"a": gk.Range(0, 1)}, 1)
    (solver,) = noted_pids(tmp_path)
    wait_until(lambda: not is_running(solver))


@pytest.mark.slow
def test_a_solver_ends_with_the_timeout(tmp_path):
    with pytest.raises(gk.GlamkitError, match="timed out"):
        once([*PYTHON, "wrapper.py", "wait"], timeout=4)
    (solver,) = noted_pids(tmp_path)
    wait_until(lambda: not is_running(solver))


@pytest.mark.slow
@pytest.mark.parametrize("how", ["kill", "terminate"])
def test_a_solver_ends_with_glamkit(tmp_path, how):
    command = [*PYTHON, "wrapper.py", "wait", "{a}"]
    Path("c.toml").write_text(f"runs = 2\n[inputs]\na = [1, 2]\n[program]\ncommand = {command!r}".replace("\\\\", "/"))
    with subprocess.Popen([sys.executable, "-m", "glamkit", "run", "c.toml"], stderr=subprocess.DEVNULL) as glamkit:
        try:
            wait_until(lambda: noted_pids(tmp_path))
            (solver,) = noted_pids(tmp_path)
            assert is_running(solver)
        finally:
            getattr(glamkit, how)()
    wait_until(lambda: not is_running(solver))


@on_windows
@pytest.mark.parametrize("label", ["fifo", "s,S", "R&D", "a=b;c", "x<y|z>1", "two words", "a^b", "(5)", "now!"])
def test_a_label_reaches_a_batch_file_as_one_argument(label):
    Path("my models").mkdir()
    Path("note.py").write_text("import sys; open('../seen', 'w').write(repr(sys.argv[1:])); print(1)")
    Path("my models/m.bat").write_text(f'@"{sys.executable}" -S ..\\note.py %1 %2\n')
    assert once(["my models/m.bat", "{a}", "last"], a=label) == 1
    assert Path("seen").read_text() == repr([label, "last"])


@on_windows
@pytest.mark.parametrize(
    ("command", "label"),
    [(["m.bat"], '5" pipe'), (["m.bat"], "%PATH%"), (["m.bat"], "a\nb"), (["cmd", "/c", "m.bat"], "R&D")],
)
def test_a_label_that_cmd_would_change_is_refused_before_any_run(command, label):
    Path("m.bat").write_text("@echo ran> ..\\ran\n@echo 1\n")
    with pytest.raises(gk.DataError, match=r"cmd\.exe acts on"):
        gk.simulate(Program([*command, "{a}"]), {"a": gk.Categorical(["plain", label])}, 4)
    with pytest.raises(gk.GlamkitError, match=r"cmd\.exe acts on"):
        once([*command, "{a}"], a=label)
    assert not Path("ran").exists()
    Path("deck").write_text("{a}")
    assert gk.simulate(Program(command, {"in": "deck"}), {"a": gk.Categorical([label])}, 1)[1].tolist() == [1]


def test_the_systems_shell_reads_a_quoted_word_as_it_was():
    words = [os.path.join("my runs", "a.h5"), os.path.join("runs", "b.h5"), "R&D"]
    command = [*PYTHON, "-c", "import sys; print(sys.argv[1:])", *words]
    assert subprocess.check_output(" ".join(map(shell_word, command)), shell=True, text=True).strip() == repr(words)


@pytest.mark.slow
def test_any_number_of_workers_may_be_asked_for():
    with options.executor(64) as pool:
        assert pool.submit(abs, -1).result() == 1


def test_an_answer_can_be_printed_in_the_code_page_of_windows():
    rng = np.random.default_rng(0)
    x = rng.random(100)
    found = gk.analysis.failure_probability(gk.fit(x, rng.normal(x, 0.2), family="normal"), below=0, rng=0)
    assert f"{found}".encode("cp1252").startswith(b"P(y <= 0) = ")
    assert found.event == "P(y ≤ 0)"  # programs look results up by this text
    answer = gk.core.Answer(question=found.event, value=0.1, interval=(0, 1), precision=1, notes=[found.event])
    assert f"{answer} {answer.notes[0]}".encode("cp1252").count(b"P(y <= 0)") == 2
