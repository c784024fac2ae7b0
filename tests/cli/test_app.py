import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from scipy import stats

import glamkit as gk
from glamkit.cli.app import COMMANDS
from glamkit.registry import REGISTRY, Entry

PROGRAM = [sys.executable, "-m", "glamkit"]


def test_version_and_help(glamkit, refused):
    assert glamkit("--version").out == f"glamkit {gk.__version__}\n"
    assert "predict" in glamkit("", 2).err
    refused("train", "invalid choice")
    for command in COMMANDS:
        assert glamkit(f"{command} --help").out.startswith(f"usage: glamkit {command}")


def test_plugins_names_each_provider(glamkit, monkeypatch):
    monkeypatch.setitem(REGISTRY.entries("families"), "student", Entry(object, "glamkit-student"))
    families = glamkit("plugins").out.splitlines()[0]
    assert "gld, log-gld, normal" in families
    assert "student (glamkit-student)" in families


def test_ctrl_c_keeps_the_old_model(glamkit, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    before = Path("model.h5").read_bytes()
    monkeypatch.setattr("glamkit.cli.fit.fit_runs", interrupt)
    assert glamkit("fit runs.csv -o model.h5", 130).err == "error: Interrupted.\n"
    assert Path("model.h5").read_bytes() == before


def save_named(name):
    gk.save(
        gk.Emulator.from_coefficients({"mean": 0, "sd": 0}, inputs={name: stats.norm()}, family="normal"), "model.h5"
    )


def test_a_name_cannot_steer_the_terminal(glamkit):
    save_named("a\x1b[2J")
    assert "a\\x1b[2J" in glamkit("show model.h5").out


@pytest.mark.skipif(os.name != "posix", reason="a socket as standard input")
def test_an_ascii_console_gets_escapes_and_csv_stays_utf8(glamkit):
    save_named("λ")
    options = {"env": {**os.environ, "PYTHONIOENCODING": "ascii"}, "capture_output": True, "check": True}
    assert b"\\u03bb" in subprocess.run([*PROGRAM, "show", "model.h5"], **options).stdout
    ours, theirs = socket.socketpair()  # what some shells give for a pipe; it cannot be opened by name
    with theirs:
        with ours:
            ours.sendall("λ\n0.5\n".encode())
        piped = subprocess.run([*PROGRAM, "predict", "model.h5", "-"], stdin=theirs, **options)
    assert piped.stdout.decode().startswith("λ,mean,std,q0.05,q0.5,q0.95\n0.5,0.0,1.0,")


@pytest.mark.skipif(os.name != "posix", reason="POSIX pipes")
def test_a_reader_that_leaves_early_is_no_error():
    command = [*PROGRAM, "design", "-n", "50000", "--seed", "0", "--input", "a=norm()"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"a\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.parametrize(
    "line", ["predict model.h5 runs.csv", "design -n 5 --input 'a=norm()'", "study --sizes 50 --repetitions 1"]
)
def test_csv_is_not_written_under_a_workbook_s_name(refused, line):
    refused(f"{line} -o out.XLSX", "names a workbook")
