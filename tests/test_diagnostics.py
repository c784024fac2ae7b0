"""Every note is one type, with a code that the manual explains and that files and pickles keep."""

import ast
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import glamkit as gk
from glamkit.core.support.diagnostic import SEVERITIES

TESTS = Path(__file__).parent
RNG = np.random.default_rng(0)
X = np.column_stack([RNG.random(200), np.ones(200)])
Y = np.round(20 * X[:, 0] + RNG.normal(size=200))
Y[17] = 900


def facts(notes):
    return [(str(note), note.code, note.severity, note.rows) for note in notes]


@pytest.fixture(scope="module")
def fitted():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gk.GlamkitWarning)
        return gk.fit(X, Y), [warning.message.diagnostic for warning in caught]


def test_a_warning_is_a_note_that_names_its_rows(fitted):
    emulator, (warning,) = fitted
    assert (warning.code, warning.severity, warning.rows) == ("far-run", "caution", (17,))
    assert warning.startswith("Row 17 (y = 900)")
    by_code = {note.code: note for note in emulator.report.notes}
    assert by_code["far-run"] == warning
    assert by_code["inferred-step"].severity == by_code["constant-input"].severity == "info"


def test_a_prediction_lists_every_row_that_is_extrapolated(fitted):
    with pytest.warns(gk.GlamkitWarning) as caught:
        fitted[0].predict([[0.5, 1], [3, 1], [0.2, 1], [-2, 1]])
    assert (caught[0].message.diagnostic.code, caught[0].message.diagnostic.rows) == ("extrapolation", (1, 3))


def test_files_and_pickles_keep_the_facts(fitted, tmp_path):
    emulator = fitted[0]
    gk.save(emulator, tmp_path / "model.h5")
    for copy in (gk.load(tmp_path / "model.h5"), pickle.loads(pickle.dumps(emulator))):
        assert facts(copy.report.notes) == facts(emulator.report.notes)
        shuffled = RNG.permutation(200)
        assert gk.analysis.check(copy, X[shuffled], Y[shuffled]).notes[0].code == "training-runs"
        assert gk.analysis.check(copy, X[:60], Y[:60]).notes[0].code == "training-runs"
        assert not gk.analysis.check(copy, X[20:], Y[20:] + 1).notes


def test_the_notes_of_older_files_get_codes():
    models = [gk.load(path) for path in (TESTS / "io" / "models").glob("format-2-[mr]*.h5")]
    models += pickle.loads((TESTS / "released" / "members.pickle").read_bytes())["models"]
    codes = {note.code for model in models for note in model.report.notes}
    assert "grouped-runs" in codes
    assert "other" not in codes


def test_the_manual_has_one_entry_for_each_code():
    page = (TESTS.parent / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    entries = []
    for severity, table in re.findall(r"^## (Serious|Caution|Info)\n(.*?)(?=^## |\Z)", page, re.M | re.S):
        entries += [(code, severity.lower()) for code in re.findall(r"^\| `([a-z-]+)` \|", table, re.M)]
    assert sorted(entries) == sorted(SEVERITIES.items())


def test_the_source_gives_only_known_codes_and_every_one():
    made, mentioned = set(), set()
    for path in [*Path(gk.__file__).parent.rglob("*.py"), *TESTS.parent.glob("plugins/*/glamkit_*/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant) and path.parent.name != "compat":
                mentioned.add(node.value)
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Diagnostic" and node.args:
                made.add(getattr(node.args[0], "value", "other"))
    assert {code for code in made if isinstance(code, str)} <= SEVERITIES.keys() <= mentioned
