import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.campaign_simulators import is_running, noted_pids, wait_until
from support.doc_pages import ROOT, read_blocks
from support.goal_problems import LeastSquares

import glamkit as gk
from glamkit.campaigns import failures, read
from glamkit.cli import main
from glamkit.registry import REGISTRY, Entry

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs sh and /proc")

CAMPAIGN = """\
runs = 6
seed = 0

[inputs]
rate = "uniform(0, 2)"
policy = ["fifo", "lifo"]

[program]
command = [
    "./queue",
    "{rate}", "{policy}", "{seed}",
]
templates = { "params.ini" = "params.template" }
"""
ECHO = 'echo "$1" >> ../../calls; echo "cost,noise"; echo "$1,$3"'


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run `glamkit run` on a campaign in another folder, and give what it said."""
    monkeypatch.chdir(tmp_path)
    Path("work").mkdir()
    Path("work/params.template").write_text("[queue]\nrate = {rate}\n")
    write_program(ECHO)

    def run(*flags, text=CAMPAIGN, status=0):
        Path("work/queue.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        found, printed = main(["run", "work/queue.toml", *flags]), capsys.readouterr()
        assert found == status, printed.err
        return printed.err

    return run


def write_program(script):
    Path("work/queue").write_text(f"#!/bin/sh\n{script}\n")
    Path("work/queue").chmod(0o755)


def calls():
    return len(Path("work/calls").read_text().split())


def test_it_runs_exports_and_extends(run):
    assert "6/6" in run("--progress", "--workers", "2", "-o", "runs.csv")
    table = np.genfromtxt("runs.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert table.dtype.names == ("rate", "policy", "cost", "noise")
    assert table["cost"].tolist() == table["rate"].tolist()
    assert sorted(table["policy"]) == ["fifo"] * 3 + ["lifo"] * 3
    assert "6 of 12 runs are to be made" in run(text=CAMPAIGN.replace("runs = 6", "runs = 12"))
    assert calls() == 12


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_is_the_same_campaign(run, encoding):
    run()
    assert "0 of 6" in run(text=CAMPAIGN.replace("\n", "\r\n").encode(encoding))


def test_points_and_a_narrower_design_are_added_once(run):
    Path("work/more.csv").write_text("policy;rate\nLIFO;0,125\n")
    narrower = '[[add]]\nruns = 4\ninputs = { rate = "uniform(1.5, 0.5)", policy = ["lifo"] }\n'
    text = CAMPAIGN + '[[add]]\npoints = "more.csv"\n' + narrower
    for each in (CAMPAIGN, text, text, text.replace("runs = 4", "runs = 8")):
        run(text=each)
    X = read("work/queue.runs").X
    assert calls() == len(X) == 6 + 1 + 8
    assert X[6].tolist() == [0.125, "lifo"]
    assert sorted(int(16 * (rate - 1.5)) for rate in X[7:, 0]) == list(range(8))
    assert set(X[7:, 1]) == {"lifo"}


def test_it_stops_early_and_retries_on_request(run):
    text = CAMPAIGN.replace("runs = 6", "runs = 30")
    write_program('echo "$1" >> ../../calls; echo "no licence for $1" >&2; exit 4')
    said = run(text=text, status=1)
    assert "Stopped early" in said
    assert "status 4, saying: no licence" in said
    assert calls() == 10
    write_program("[ $(($3 % 4)) != 0 ] && echo 1")
    assert "--retry-failed" in run(text=text)
    failed = len(failures("work/queue.runs"))
    run("--retry-failed", text=text)
    assert len(failures("work/queue.runs")) == failed
    assert "given that a run succeeds" in run("--new-seeds", text=text)
    assert len(failures("work/queue.runs")) < failed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed = 0", "sead = 0", "line 2: The file has the unknown key 'sead'. Did you mean 'seed'?"),
        ("templates", "template", "line 13: [program] has the unknown key 'template'"),
        ("[inputs]", "[input]", "line 4: The file has the unknown key 'input'"),
        ("runs = 6", "", "lacks 'runs'"),
        ("runs = 6", "runs = 6.5", "line 1: runs must be a whole number"),
        ("seed = 0", 'design = "grid"', "line 2: There is no design 'grid'"),
        ("seed = 0", "store = 3", "line 2: store must be a path"),
        ('"uniform(0, 2)"', "uniform(0, 2)", "line 5, column 8). Text and distributions go in"),
        ("uniform(0", "unifrom(0", "line 5: scipy.stats has no distribution named 'unifrom'"),
        ('"lifo"]', "2]", "line 6: Levels must be all text"),
        ("policy = [", "seed = [", "line 6: An input cannot be called 'seed'"),
        ("{policy}", "{polcy}", "line 11: In the command: {polcy} is no input. Did you mean 'policy'?"),
        ("{rate}", "{rate!r}", "line 11: In the command: write {rate} for {rate!r}"),
        ("{rate}", "{rate:.1f}", "line 11: {rate:.1f} is refused: it is too coarse"),
        ('"uniform(0, 2)"', "{ low = 0, hihg = 2 }", "line 5: "),
        (
            "templates",
            "read = { cost = 'cost = .*' }\ntemplates",
            "line 13: The pattern of 'cost' needs just one group",
        ),
        ("{rate}", "{{1,2},{3}}", "has a single brace"),
        ("rate = ", "speed = ", "{rate} is no input"),
        ("./queue", "./quue", "line 9: The program './quue' is missing"),
        ("./queue", "./params.template", "is not executable"),
        ("params.template", "absent", "line 13: The template"),
        ("params.ini", "../params.ini", "inside the run's own folder"),
        ("templates", 'timeout = "1h"\ntemplates', "line 13: timeout must be a positive number"),
        ('template" }', 'template" }\n[[add]]\nruns = 2', "line 14: [[add]] takes either"),
        ('template" }', 'template" }\n[[add]]\nruns = 2\ninputs.rate = "uniform(1, 2)"', "line 16: An added point"),
        ('template" }', 'template" }\n[[add]]\nruns = 2\ninputs.policy = ["any"]', "no level 'any'"),
    ],
)
def test_a_mistake_is_refused_with_its_place_before_any_run(run, old, new, message):
    assert message in run(text=CAMPAIGN.replace(old, new), status=2)
    assert sorted(os.listdir("work")) == ["params.template", "queue", "queue.toml"]


@pytest.mark.parametrize(
    "text",
    [
        "design = " + "[" * 2000 + "]" * 2000,
        "design = " + "[" * 20 + "]" * 20,
        ".".join("k" * 30_000) + " = 1",
        "a = { " + ' . "k\\""' * 30_000 + " = 1 }",
        "runs = " + "1" * 5000,
        "runs = 0x" + "f" * 5000,
        CAMPAIGN + "timeout = " + "1" * 400,
        CAMPAIGN + "#" * 2**20,
        CAMPAIGN + "[[add]]\n" * 1001,
        CAMPAIGN.replace("[inputs]", "[inputs]" + "".join(f"\nx{k} = [1]" for k in range(500))),
    ],
    ids=range(10),
)
def test_a_file_past_a_limit_is_refused(run, text):
    assert "the limit" in run(text=text, status=2)


def test_ranges_include_both_ends(run):
    run(text=CAMPAIGN.replace('"uniform(0, 2)"', "{ low = 3, high = 8, whole = true }"))
    assert sorted(read("work/queue.runs").y["cost"]) == [3, 4, 5, 6, 7, 8]


def test_a_dry_run_shows_the_first_run_and_leaves_nothing(run, capsys):
    run()
    first = read("work/queue.runs")
    (rate, policy), seed = first.X[0], int(first.y["noise"][0])
    Path("work/queue.runs").unlink()
    Path("work/params.template").write_text("# nothing\n" * 100 + "rate = {rate}\n")
    write_program(f"touch mesh.out; echo careful >&2; seq 100; {ECHO}")
    assert main(["run", "work/queue.toml", "--dry-run"]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert f"work/queue {rate} {policy} {seed} params.ini, from params.template: line 101: rate = {rate} " in shown
    assert "Standard output: … 42 lines … 43 44" in shown
    assert shown.endswith(f"careful Other files in its folder: mesh.out What was read: cost = {rate} noise = {seed}")

    write_program("echo diverged; exit 3")
    assert main(["run", "work/queue.toml", "--dry-run"]) == 1
    assert "The run failed: it exited with status 3" in capsys.readouterr().out
    assert sorted(os.listdir("work")) == ["calls", "params.template", "queue", "queue.toml"]


def test_a_mistake_in_a_template_has_the_templates_line(run):
    Path("work/params.template").write_text("[queue]\nrate = {rat}\n")
    assert "In params.template, line 2: {rat} is no input" in run(status=2)


@pytest.mark.parametrize("output", ["work/queue.runs", "work/queue.toml", "absent/runs.csv"])
def test_an_output_that_would_do_harm_is_refused_first(run, output):
    run("-o", output, status=2)
    assert not Path("work/queue.runs").exists()


@pytest.mark.parametrize(("how", "workers"), [(signal.SIGINT, 2), (signal.SIGKILL, 1)])
def test_a_stopped_campaign_leaves_no_process_and_resumes(run, tmp_path, how, workers):
    run("-o", "whole.csv")
    for name in ("queue.runs", "calls"):
        Path("work", name).unlink()
    Path("work/calls").touch()
    hang = f"timeout 60 sh -c 'echo $$ >> {tmp_path}/pids; exec sleep 60'"  # in a process group of its own
    write_program(f"if [ -e {tmp_path}/hang ] && [ $(wc -l < ../../calls) -ge 3 ]; then {hang}; fi; {ECHO}")
    Path("hang").touch()
    start = "import signal, sys, glamkit.cli as c; signal.signal(2, signal.default_int_handler); sys.exit(c.main())"
    command = [sys.executable, "-c", start, "run", "work/queue.toml", "--workers", str(workers)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as process:
        try:
            wait_until(lambda: len(noted_pids(tmp_path)) == workers)
        finally:
            os.killpg(process.pid, how)
        assert process.wait(30) == (130 if how == signal.SIGINT else -how)
    wait_until(lambda: not any(map(is_running, noted_pids(tmp_path))))
    Path("hang").unlink()
    run("-o", "resumed.csv")
    assert Path("resumed.csv").read_text() == Path("whole.csv").read_text()
    assert calls() == 6


@pytest.mark.parametrize("part", [".a", ' . "b\\"."', ".'c'"])
def test_a_key_of_too_many_parts_is_refused_with_its_line(run, part):
    said = run(text=f"runs = 6\nkey{part * 20_000} = 1\n", status=2)
    assert "line 2: keys and lists are nested past the limit of 16" in said


def test_a_store_is_a_table_that_brings_its_laws(glamkit, refused):
    def model(x, rng):
        return {"cost": x[0] + (x[2] == "1") + 0.1 * rng.normal(), "wait": np.nan if x[0] > 0.85 else rng.normal()}

    laws = {"a": stats.uniform(), "b": stats.norm(), "site": gk.Categorical(["1", "NA"])}
    inputs = gk.Inputs(laws, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    with pytest.warns(gk.GlamkitWarning):
        gk.simulate(model, inputs, 80, rng=0, store="s.runs")
    glamkit("fit s.runs --target cost --family normal -o cost.h5")
    fitted = gk.load("cost.h5")
    assert (repr(fitted.inputs), fitted.inputs.correlation[0, 1]) == (repr(inputs), 0.5)
    assert fitted.predict({"a": 0.5, "b": 0, "site": "1"}).mean() == pytest.approx(1.5, abs=0.1)
    assert "80" in glamkit("check cost.h5 s.runs").out

    refused("fit s.runs --target wait -o wait.h5", "12 of 80 runs failed; the first returned 'wait': nan")
    said = glamkit("fit s.runs --columns a --family normal --drop-bad-rows -o both.h5").err
    assert re.search("warning: s.runs: Failures go with the inputs: .* with a above", said)
    assert gk.load("both.h5")["wait"].inputs.names == ("a",)
    assert gk.load("both.h5").crash_probability([0.3, 0.97]).round().tolist() == [0, 1]


def test_the_tutorial_goes_from_a_program_to_a_checked_emulator(glamkit):
    printed = {}
    for block in read_blocks(ROOT / "docs" / "tutorial.md"):
        if block.file:
            Path(block.file).write_text(block.code)
        for line in block.code.splitlines() if block.language == "sh" else ():
            printed[shlex.split(line)[1]] = glamkit(line.removeprefix("glamkit")).out
    assert "intervals cover" in printed["fit"]
    person, machine = (float(line.split(",")[2]) for line in printed["predict"].splitlines()[1:])
    # Pollaczek and Khinchine's mean waits in the long run, which 200 customers from an empty queue nearly reach.
    assert (person, machine) == pytest.approx((3, 1.5), rel=0.25)


GOAL = '[goal]\nname = "failure"\nabove = 1.9\noutput = "cost"\nbatch = 10\n'


def test_a_goal_runs_in_rounds_and_shows_each_answer(run, monkeypatch):
    monkeypatch.setitem(REGISTRY.entries("methods"), "plane", Entry(LeastSquares, "a test"))
    write_program(
        'echo "$1" >> ../../calls; echo "cost,noise"; echo "$1,$3" | awk -F, \'{print $1 + $2 % 97 / 970 ",1"}\''
    )
    said = run(text=CAMPAIGN.replace("runs = 6", "runs = 40") + GOAL + 'method = "plane"')
    assert "30 of 30 runs are to be made, and then up to 10 for Failure(above=1.9, output='cost')" in said
    runs = read("work/queue.runs")
    assert [f"note: {stage}\n" in said for stage in runs.rounds] == [True, True]
    assert runs.rounds[-1].answer.value == pytest.approx(0.075, rel=0.2)
    assert (runs.X[30:, 0] > 1.6).all()
    assert calls() == 40


def test_a_goal_takes_an_event(run, monkeypatch):
    monkeypatch.setitem(REGISTRY.entries("methods"), "plane", Entry(LeastSquares, "a test"))
    write_program('echo "cost,noise"; echo "$1,$3" | awk -F, \'{print $1 + $2 % 97 / 970 ",1"}\'')
    goal = GOAL.replace("above = 1.9", 'event = "cost < 0.55 or cost > 1.55"')
    run(text=CAMPAIGN.replace("runs = 6", "runs = 12") + goal + 'method = "plane"')
    assert read("work/queue.runs").rounds[-1].answer.value == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"failure"', '"failur"', "no goal named 'failur'"),
        ('name = "failure"', "", "[goal] lacks 'name'"),
        ("above", "abov", "'abov'"),
        ("1.9", '"high"', "one finite number"),
        ("above = 1.9", 'event = "cost > 1.9 or"', "An event compares"),
        ("batch = 10", "precision = -1", "above 0"),
    ],
)
def test_a_mistake_in_the_goal_is_refused_before_any_run(run, old, new, words):
    said = run(text=CAMPAIGN + GOAL.replace(old, new), status=2)
    assert "queue.toml, line 14: " in said
    assert words in said
    assert not Path("work/queue.runs").exists()
