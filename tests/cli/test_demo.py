import sys
from pathlib import Path

import numpy as np
from scipy import stats


def rows(text, label):
    return np.array([line.split()[1:] for line in text.splitlines() if line.startswith(f"  {label}")], float)


def test_the_quantiles_are_near_the_exact_ones_and_the_printed_commands_work(glamkit, monkeypatch):
    printed = glamkit("demo")
    exact = stats.weibull_min(5, loc=3, scale=3).ppf([0.05, 0.25, 0.5, 0.75, 0.95])
    np.testing.assert_allclose(rows(printed.out, "exact")[1], exact, atol=5e-4)
    np.testing.assert_allclose(rows(printed.out, "emulated"), rows(printed.out, "exact"), rtol=0.1)
    assert Path("glamkit-demo.png").read_bytes().startswith(b"\x89PNG")
    assert "glamkit-demo.png" in printed.err

    change, *commands = printed.out.partition("Try next:")[2].strip().splitlines()
    monkeypatch.chdir(change.removeprefix("cd "))
    # Fewer runs and a simple recipe, since the default's eleven fits would take too long here.
    campaign = Path("campaign.toml")
    campaign.write_text(campaign.read_text().replace("runs = 100", "runs = 3"))
    Path("runs.csv").write_text("\n".join(Path("runs.csv").read_text().splitlines()[:101]))
    for command in commands:
        line = command.rpartition("glamkit ")[2]
        glamkit(line + " --family normal --selector fixed --initializer fgls --estimator mle" * line.startswith("fit"))
    assert "cross-validation" in Path("report.html").read_text(encoding="utf-8")
    assert Path("new-runs.csv").read_text().splitlines()[0] == "load,quality,life"


def test_without_matplotlib_it_goes_on_and_a_users_file_stays(glamkit, refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    mine = Path("runs.csv").read_bytes()
    printed = glamkit("demo --folder .")
    assert Path("runs.csv").read_bytes() == mine
    assert "runs.csv differs from the demo's" in printed.err
    assert Path("points.csv").exists()
    assert rows(printed.out, "emulated").shape == (3, 5)
    assert "no figure" in printed.err
    refused("demo --figure demo.pdf", "'plot' extra")
    refused("demo --folder runs.csv", "Cannot make the folder runs.csv")
