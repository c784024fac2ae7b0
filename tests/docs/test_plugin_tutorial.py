"""The tutorial's own files are built, installed and used, each step in a new process."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec

import pytest
from support.doc_pages import ROOT, read_blocks

pytestmark = pytest.mark.slow

BLOCKS = read_blocks(ROOT / "docs" / "plugin-tutorial.md")
FILES = {block.file: block.code for block in BLOCKS if block.file}
STRICT = "-W", "error", "-W", "ignore:numpy.isfortran is deprecated"  # as in pyproject.toml


def python(*arguments, folder, site=None):
    paths = [str(path) for path in (site, os.environ.get("PYTHONPATH")) if path]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


def output_of(*arguments, **where):
    done = python(*arguments, **where)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Where to run: a folder without the plugin's source, and the folder that pip installed it in."""
    if find_spec("pip") is None:
        pytest.skip("this environment has no pip")
    source, folder, site = (tmp_path_factory.mktemp(name) for name in ("glamkit-gev", "work", "site"))
    for name, code in FILES.items():
        (source / name).write_text(code, encoding="utf-8")
    offline = ["--no-build-isolation", "--no-index"] if find_spec("hatchling") else []
    output_of("-m", "pip", "install", "--no-deps", *offline, "--target", site, source, folder=folder)
    for name in ("test_gev.py", "example.py", "compare.py"):
        (source / name).rename(folder / name)
    return {"folder": folder, "site": site}


def test_the_family_is_short_and_has_no_derivatives():
    assert len(FILES["glamkit_gev.py"].splitlines()) <= 40
    assert re.findall(r"def (\w+)\(self", FILES["glamkit_gev.py"]) == ["distribution", "start"]


def test_it_is_found_by_its_entry_point(installed):
    assert "gev (glamkit-gev)" in output_of("-m", "glamkit", "plugins", **installed)


def test_it_passes_its_checks(installed):
    report = output_of("-m", "pytest", "-v", *STRICT, "test_gev.py", **installed)
    assert "test_contract[GEV-fits_auto] PASSED" in report
    assert "test_contract[GEV-fits_paper] PASSED" in report


def test_it_fits_saves_and_loads(installed):
    printed = output_of(*STRICT, "example.py", **installed)
    rows = {name: (float(xi), float(level)) for name, xi, level in re.findall(r"(\w+): +ξ = (\S+), .* (\S+)", printed)}
    assert list(rows) == ["true", "paper", "auto", "loaded"]
    # The GEV's quantile at 0.99 for location 14.5, scale 1.5 and ξ = 0.15.
    assert rows["true"] == (0.15, pytest.approx(14.5 + 10 * (0.01005034**-0.15 - 1), abs=0.05))
    for method in ("paper", "auto"):
        assert rows[method] == (pytest.approx(0.15, abs=0.06), pytest.approx(rows["true"][1], abs=1.5))
    assert rows["loaded"] == rows["auto"]

    without = python("-m", "glamkit", "show", "peaks.h5", folder=installed["folder"])
    assert without.returncode == 2
    assert "Install the plugin 'glamkit-gev'" in without.stderr


def test_it_joins_the_stack_and_the_study_shows_its_gain(installed):
    printed = output_of(*STRICT, "compare.py", **installed)
    assert "% GEV of y" in printed
    change, error = map(float, re.search(r"with gev .* (\S+) ± (\S+)\n", printed).groups())
    assert change < -2 * error
