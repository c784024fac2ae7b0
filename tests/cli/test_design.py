import numpy as np
import pytest
from scipy import stats

import glamkit as gk


@pytest.mark.parametrize("design", ["lhs", "sobol"])
def test_it_is_the_library_s_design(glamkit, design):
    flags = "--input 'x=y = stats.truncnorm(-1, inf, scale=2e-1)' --input 'λ=poisson(3)' --correlation x=y,λ=0.5"
    header, *rows = glamkit(f"design -n 8 --replications 2 --seed 0 --design {design} {flags}").out.splitlines()
    inputs = gk.Inputs([stats.truncnorm(-1, np.inf, scale=0.2), stats.poisson(3)], [[1, 0.5], [0.5, 1]])
    assert header == "x=y,λ"
    expected = np.repeat(inputs.sample(8, design=design, rng=0), 2, axis=0)
    np.testing.assert_array_equal(np.loadtxt(rows, delimiter=","), expected)


def test_a_new_seed_is_printed_and_uniform_is_explained(glamkit):
    line = "design -n 5 --input 'v=uniform(0.1, 0.3)'"
    first = glamkit(line)
    assert "v spans 0.1 to 0.4" in first.err
    assert glamkit(f"{line} --seed {first.err.split()[-1].rstrip('.')}").out == first.out != glamkit(line).out


@pytest.mark.parametrize(
    ("levels", "cells"),
    [
        ("[by road, rail]", ["by road", "by road", "rail", "rail"]),
        ("[road=0.75, rail=.25]", ["rail", "road", "road", "road"]),
        ('["a, b", "=1"]', ['"a, b"', '"a, b"', "'=1", "'=1"]),
        ("[1, 2, 3a, 007]", ["'007", "1", "2", "3a"]),
        ("[10, 20]", ["10", "10", "20", "20"]),
        ("[true, FALSE]", ["FALSE", "FALSE", "TRUE", "TRUE"]),
    ],
)
def test_a_category_is_written_as_labels(glamkit, levels, cells):
    printed = glamkit(f"design -n 4 --seed 0 --input 'p={levels}'")
    assert sorted(printed.out.splitlines()[1:]) == cells
    assert ("apostrophe" in printed.err) == ("'" in printed.out)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--input 'c=normal(0,1)'", "the nearest are norm"),
        ("--input 'c=describe(1)'", "no distribution named"),
        ("""--input 'c=norm(open("made", "w"))'""", "must look like"),
        ("--input 'c=norm(1+1)'", "norm(loc=0, scale=1)"),
        ("--input 'c=norm(0,-1)'", "valid numbers"),
        ("--input 'c=norm(nan)'", "valid numbers"),
        ("--input 'c=norm(scale=2, 1)'", "valid numbers"),
        ("--input 'c=beta(2)'", "beta(a, b, loc=0, scale=1)"),
        ("--input 'c=[]'", "[road, rail]"),
        ("--input 'c=[a,,b]'", "[road, rail]"),
        ("--input 'c=[a=0.5, b]'", "[road=0.7, rail=0.3]"),
        ("--input 'c=[a=0.5, b=0.9]'", "sum to 1"),
        ("--input 'c=[a, a]'", "stand once"),
        ("--input 'c=lognorm(1000)'", "standard deviation"),
        ("--input 'a=norm()'", "twice"),
        ("--correlation a,b=1", "between -1 and 1"),
        ("--correlation a,c=0.5", "two of the inputs"),
        ("--correlation a,a=0.5", "two of the inputs"),
        ("--correlation a,b=0.5 --correlation b,a=0.4", "twice"),
        ("--input 'c=norm()' --correlation a,b=.9 --correlation a,c=.9 --correlation b,c=-.9", "positive definite"),
        ("--replications 1000000000", "past the limit"),
    ],
)
def test_mistakes(refused, flags, reason):
    refused(f"design -n 5 --input 'a=norm()' --input 'b=expon()' {flags}", reason)
