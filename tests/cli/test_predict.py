from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import glamkit as gk


def parsed(text):
    header, *rows = text.splitlines()
    return header, np.loadtxt(rows, delimiter=",", ndmin=2)


def save_plane(inputs):
    """The mean is the first input plus ten times the second."""
    gk.save(
        gk.Emulator.from_coefficients({"mean": {(1, 0): 1, (0, 1): 10}, "sd": 0}, inputs=inputs, family="normal"),
        "model.h5",
    )


@pytest.mark.parametrize("uncertainty", [False, True])
def test_it_writes_the_library_s_numbers(glamkit, model, runs, monkeypatch, uncertainty):
    monkeypatch.setattr("glamkit.cli.predict._ROWS_AT_ONCE", 100)
    flags = "--quantiles 0.1,0.999 --above -1e-1 --above 2" + " --uncertainty" * uncertainty
    header, values = parsed(glamkit(f"predict model.h5 runs.csv {flags}").out)
    law = model.predict(runs.X, uncertainty)
    assert header == "a,b,mean,std,q0.1,q0.999,p_above_-0.1,p_above_2"
    expected = [runs.X, law.mean(), law.std(), law.ppf(0.1), law.ppf(0.999), law.sf(-0.1), law.sf(2)]
    np.testing.assert_allclose(values, np.column_stack(expected), rtol=1e-9)


def test_below_is_the_rest_of_above(glamkit):
    header, values = parsed(glamkit("predict model.h5 runs.csv --above y=-0.5 --below -0.5").out)
    assert header.endswith(",p_above_-0.5,p_below_-0.5")
    np.testing.assert_allclose(values[:, -2:].sum(axis=1), 1)


def test_inputs_are_found_by_name_and_a_file_gets_the_same_text(glamkit):
    Path("clean.csv").write_text("a,b\n0.5,1.25\n")
    Path("other.csv").write_text("label;B;A\nnorth;1,25;0,5\n", encoding="utf-16")
    assert not glamkit("predict model.h5 other.csv -o out.csv").out
    assert Path("out.csv").read_bytes() == glamkit("predict model.h5 clean.csv").out.encode()


@pytest.mark.parametrize(
    ("names", "content", "flags"),
    [
        ("a b", "1.0,2.0\n", ""),
        ("a b", "7.0,2.0,1.0\n", "--columns x3,x2"),
        ("a b", "u,v\n2,1\n", "--columns v,u"),
        ("", "u,v\n1,2\n", ""),
        ("", "x2,x1\n2,1\n", ""),
        ("", "1.0,2.0,7.0\n", ""),
        ("x2 x3", "7.0,1.0,2.0\n", ""),
        ("x2 x3", "1.0,2.0\n", ""),
    ],
)
def test_matching_without_common_names(glamkit, names, content, flags):
    save_plane(dict.fromkeys(names.split(), stats.norm()) or [stats.norm()] * 2)
    Path("points.csv").write_text(content)
    printed = glamkit(f"predict model.h5 points.csv {flags}")
    assert parsed(printed.out)[1][0, 2] == 21
    assert ("matched by position" in printed.err) == (not flags and "x1" not in content)


@pytest.mark.parametrize(
    ("names", "content", "reason"),
    [
        ("a b", "u,v\n1,2\n", "no column 'a'"),
        ("a b", "0.5,1.0,2.0\n", "--columns"),
        ("", "u,v,w\n1,2,3\n", "--columns"),
        ("x2 x1", "1.0,2.0\n", "--columns"),
    ],
)
def test_an_unclear_match_is_refused(refused, names, content, reason):
    save_plane(dict.fromkeys(names.split(), stats.norm()) or [stats.norm()] * 2)
    Path("points.csv").write_text(content)
    refused("predict model.h5 points.csv", reason)


def test_results_do_not_take_an_input_s_name(glamkit):
    save_plane({"Mean": stats.norm(), "predicted_mean": stats.norm()})
    Path("points.csv").write_text("Mean,predicted_mean\n1,2\n")
    assert glamkit("predict model.h5 points.csv").out.startswith("Mean,predicted_mean,predicted_predicted_mean,std,")


def test_extrapolation_warns_in_one_line(glamkit):
    Path("points.csv").write_text("a,b\n0.5,1\n\n0.5,9\n")
    (warning,) = glamkit("predict model.h5 points.csv").err.splitlines()
    assert warning.startswith("warning: 1 of 2 points")
    assert "line 4 has b = 9" in warning


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("model.h5 runs.csv -o model.h5", "same file"),
        ("model.h5 runs.csv -o runs.csv", "same file"),
        ("model.h5 runs.csv --quantiles 5,95", "between 0 and 1"),
        ("model.h5 runs.csv --above nan", "must be numbers"),
        ("model.h5 runs.csv --columns a", "in this order: a, b"),
        ("model.h5 none.csv", "none.csv"),
        ("none.h5 runs.csv", "Cannot load none.h5"),
        ("runs.csv model.h5", "not a glamkit model"),
    ],
)
def test_mistakes(refused, arguments, reason):
    refused(f"predict {arguments}", reason)


def test_a_failure_while_writing_leaves_the_old_output(refused, monkeypatch):
    def fill_the_disk(stream, *_):
        stream.write("a,b")
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr("glamkit.cli.outputs.write_csv", fill_the_disk)
    refused("predict model.h5 runs.csv -o out.csv", "Cannot write out.csv: No space")
