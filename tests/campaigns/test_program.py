import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal
from scipy import stats
from support.campaign_simulators import is_running, noted_pids, sleeper, wait_until

import glamkit as gk
from glamkit.campaigns import FailedRunsWarning, Program, failures

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs sh and /proc")
A = {"a": stats.norm()}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def once(program, **point):
    return program(point, np.random.default_rng(0))


def test_values_arrive_exactly_with_a_seed_each_on_any_executor():
    program = Program(["printf", '{"x": %s, "seed": %s}', "{a}", "{seed}"])
    X, y = gk.simulate(program, A, 6, 2, rng=0, store="s")
    assert_equal(y["x"], X[:, 0])
    assert len(set(y["seed"])) == 12
    with ThreadPoolExecutor(3) as threads:
        assert_equal(gk.simulate(program, A, 6, 2, rng=0, executor=threads), (X, y))
    assert [path.name for path in Path().iterdir()] == ["s"]


def test_labels_arrive_as_they_are_and_no_shell_reads_them():
    label = "$(touch ../made); {n} 'two words'"
    levels = {"text": [label], "n": [3.0], "flag": [True]}
    command = ["sh", "-c", 'printf "%s\\n" "$@" > seen; echo 1', "sh", "{text}", "--n={n}", "{flag}", "{count}"]
    inputs = {name: gk.Categorical(one) for name, one in levels.items()} | {"count": stats.randint(7, 8)}
    gk.simulate(Program(command, keep_folders=True), inputs, 1, store="s")
    assert next(Path("s.folders").glob("*/seen")).read_text().splitlines() == [label, "--n=3", "true", "7"]


@pytest.mark.parametrize("template", ['{"outer": {a}, "b": 2}', '{{"outer": {a}, "b": 2}}'])
def test_templates_and_relative_paths(template):
    Path("model").mkdir()
    Path("model/in.template").write_text(template)
    Path("model/out.json").write_text("left from a trial")
    Path("model/copy.sh").write_text('cp "$1" "$2"')
    command = ["sh", "copy.sh", "in/put", "out.json"]
    program = Program(command, {"in/put": "in.template"}, "out.json", directory="model")
    assert once(program, a=0.1 + 0.2) == {"outer": 0.1 + 0.2, "b": 2}


@pytest.mark.parametrize(
    ("printed", "results"),
    [
        ("step 1, of 2\n-1.5D+02\r\n\n", -150),
        ('log\n{\n  "a": 1,\n  "b": 2e-3\n}', {"a": 1, "b": 0.002}),
        ('log\n"a", b\r\n1, 2\r\n', {"a": 1, "b": 2}),
        ("a;b\n1.5;2", {"a": 1.5, "b": 2}),
    ],
)
def test_forms_of_results(printed, results):
    assert once(Program(["printf", "%s", printed])) == results


@pytest.mark.parametrize(
    ("script", "results", "message"),
    [
        ("true", None, "printed nothing"),
        ("echo 1; echo done", None, "printed 'done' last"),
        ("echo 1,5; echo 2,5", None, "printed '2,5' last"),
        ("echo 1_000", None, "printed '1_000' last"),
        ("""echo '{"nan": 1, "b": -nan}'""", None, "returned 'b': nan "),
        ("echo 1", "out.csv", "wrote no out.csv"),
        ("printf 'a\\n1\\n2' > out.csv", "out.csv", "not one number, a JSON list or object, or a CSV table of one"),
        ("echo 1; kill -SEGV $$", None, "killed by signal 11"),
    ],
)
def test_bad_results_are_failures(script, results, message):
    with pytest.raises(gk.GlamkitError, match=message):
        once(Program(["sh", "-c", script], results=results))


def test_a_failed_run_keeps_its_status_its_last_words_and_its_folder():
    script = "echo $0 > input; case $0 in -*) seq 100000 >&2; echo diverged >&2; exit 3;; esac; echo 1"
    with pytest.warns(FailedRunsWarning, match=r"2 of 4.*\n.*status 3, saying: 99999 \| 100000 \| diverged"):
        gk.simulate(Program(["sh", "-c", script, "{a}"]), A, 4, store="s")
    failed = failures("s")
    assert {Path(run.folder) for run in failed} == set(Path("s.folders").absolute().iterdir())
    for run in failed:
        assert (run.status, run.stderr[-16:], len(run.stderr)) == (3, "100000\ndiverged\n", 2000)
        assert float(Path(run.folder, "input").read_text()) == run.inputs["a"]


def test_a_timeout_ends_the_whole_tree_and_nothing_else(tmp_path):
    (tmp_path / "hang").touch()
    with subprocess.Popen(["sleep", "60"]) as bystander:
        try:
            with pytest.raises(gk.GlamkitError, match="timed out"):
                once(Program(sleeper(tmp_path), timeout=1), a=1)
            (grandchild,) = noted_pids(tmp_path)
            wait_until(lambda: not is_running(grandchild))
            assert bystander.poll() is None
        finally:
            bystander.kill()


def test_another_command_must_reproduce_the_store_and_changed_code_is_noticed():
    Path("model.sh").write_text("echo $1")
    gk.simulate(Program(["sh", "model.sh", "{a}"]), A, 3, store="s")
    gk.simulate(Program(["echo", "{a}"], timeout=60), A, 3, store="s")
    with pytest.raises(gk.FileFormatError, match="does not reproduce"):
        gk.simulate(Program(["echo", "{a}e1"]), A, 3, store="s")
    gk.simulate(Program(["sh", "model.sh", "{a}"]), A, 3, store="s")
    Path("model.sh").write_text("echo 2")
    with pytest.warns(gk.GlamkitWarning, match="files have changed"):
        gk.simulate(Program(["sh", "model.sh", "{a}"]), A, 3, store="s")


def test_an_input_that_never_reaches_the_program_is_pointed_out():
    with pytest.warns(gk.GlamkitWarning, match="never given {a}"):
        gk.simulate(Program(["echo", "{seed}"]), A, 1)
