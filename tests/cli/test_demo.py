import sys
from pathlib import Path

import numpy as np
from scipy import stats


def rows(text, label):
    return np.array([line.split()[1:] for line in text.splitlines() if line.startswith(f"  {label}")], float)


def test_the_emulated_quantiles_are_near_the_exact_ones_and_a_figure_is_saved(glamkit):
    printed = glamkit("demo")
    exact = stats.lognorm(0.25, scale=np.exp(0.05 - 0.25**2 / 2)).ppf([0.05, 0.25, 0.5, 0.75, 0.95])
    np.testing.assert_allclose(rows(printed.out, "exact")[1], exact, atol=5e-4)
    np.testing.assert_allclose(rows(printed.out, "emulated"), rows(printed.out, "exact"), rtol=0.1)
    assert Path("glamkit-demo.png").read_bytes().startswith(b"\x89PNG")
    assert "glamkit-demo.png" in printed.err


def test_without_matplotlib_only_a_figure_that_was_asked_for_is_an_error(glamkit, refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    printed = glamkit("demo")
    assert rows(printed.out, "emulated").shape == (3, 5)
    assert "no figure" in printed.err
    refused("demo --figure demo.pdf", "'plot' extra")
