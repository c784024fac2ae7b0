"""`glamkit demo`, and the files with which a newcomer can try every step."""

import argparse
import io
import os
import shutil
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from glamkit import plot
from glamkit.cli import console, options, outputs
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import Range
from glamkit.core.support.arrays import Array, as_generator
from glamkit.core.support.errors import GlamkitError
from glamkit.core.support.shown import shell_word
from glamkit.emulator import Emulator
from glamkit.io.access import explained, replacing
from glamkit.io.tables import write_csv
from glamkit.modelling import fit

_RUNS = 1000
_FIGURE = "glamkit-demo.png"
_FOLDER = "glamkit-demo"
_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_POINTS = np.array([[1.2, 0.1], [1.5, 0.5], [2.5, 0.9]])

_INPUTS = Inputs({"load": Range(1, 3), "quality": Range(0, 1)})
_PROGRAM = '''"""A tiny simulator: the life of a bearing in years. Any language would do."""

import json
import random
import sys

load, quality, seed = float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
least = (3 + 3 * quality) / load
life = least + random.Random(seed).weibullvariate(least, 2 + 6 * quality)
print(json.dumps({"life": life}))
'''
_CAMPAIGN = """runs = 100
seed = 1

[inputs]
load = { low = 1, high = 3 }
quality = { low = 0, high = 1 }

[program]
command = ["PYTHON", "life.py", "{load}", "{quality}", "{seed}"]
"""
_COMMANDS = (
    "fit runs.csv -o model.h5",
    "check model.h5 runs.csv --folds 5",
    "predict model.h5 points.csv",
    "report model.h5 runs.csv -o report.html",
    "run campaign.toml -o new-runs.csv",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("--figure", metavar="FILE", help=f"where the figure goes (default: {_FIGURE})")
    parser.add_argument("--folder", metavar="FOLDER", help=f"where the example files go (default: {_FOLDER})")
    parser.add_argument("--seed", type=options.whole_number(0), default=0, metavar="N", help="(default: 0)")


def run(args: argparse.Namespace) -> None:
    """Simulate, fit, compare, draw, and leave files to go on with."""
    path = _FIGURE if args.figure is None else args.figure
    try:
        figure = outputs.new_figure(path)
    except GlamkitError as error:
        if args.figure is not None:
            raise
        figure = None
        console.note(f"There will be no figure. {error}")
    rng = as_generator(args.seed)
    X = _INPUTS.sample(_RUNS, rng=rng)
    y = _life(X).sample(1, rng=rng)[0]
    folder = _written_folder(args.folder, X, y)
    emulator = fit(X, y, inputs=_INPUTS, output="life", rng=rng)
    exact = _life(_POINTS)
    console.show(_comparison(emulator, exact))
    if figure is not None:
        _draw(figure, emulator, X, y, exact)
        outputs.save_figure(figure, path)
    if folder is not None:
        console.show(f"\n{_next_steps(folder)}")


def _life(X: Array) -> Distribution:
    """The program's exact distribution. It is skewed to the right at a low quality, and to the left at a high one."""
    load, quality = X.T
    least = (3 + 3 * quality) / load
    return as_distribution(stats.weibull_min(2 + 6 * quality, loc=least, scale=least))


def _written_folder(named: str | None, X: Array, y: Array) -> str | None:
    """Only a folder that was asked for is worth an error."""
    folder = _FOLDER if named is None else named
    try:
        _write_files(folder, X, y, _POINTS)
    except (GlamkitError, OSError) as error:
        if named is not None:
            raise
        console.note(f"There will be no example files. {error}")
        return None
    return folder


def _comparison(emulator: Emulator, exact: Distribution) -> str:
    emulated, true = emulator.predict(_POINTS).quantiles(_LEVELS), exact.quantiles(_LEVELS)
    lines = [f"The life of a bearing in years, emulated from {_RUNS:,} runs with no replications."]
    for point, ours, theirs in zip(_POINTS, emulated, true, strict=True):
        where = ", ".join(f"{name} = {value:g}" for name, value in zip(emulator.inputs.names, point, strict=True))
        lines += [
            "",
            where,
            "  quantile" + "".join(f"{level:8.0%}" for level in _LEVELS),
            "  emulated" + "".join(f"{value:8.3f}" for value in ours),
            "  exact   " + "".join(f"{value:8.3f}" for value in theirs),
        ]
    return "\n".join([*lines, "", f"The largest relative error is {np.abs(emulated / true - 1).max():.1%}."])


def _draw(figure: Any, emulator: Emulator, X: Array, y: Array, exact: Distribution) -> None:
    left, right = figure.subplots(1, 2)
    plot.fan(emulator, "load", X=X, y=y, ax=left)
    plot.density(emulator, _POINTS[1], reference=exact[1], ax=right)


def _write_files(folder: str, X: Array, y: Array, points: Array) -> None:
    """Write those that the folder lacks. One that is there may be the user's work, and stays."""
    texts = {
        "runs.csv": _csv([*_INPUTS.names, "life"], np.column_stack([X, y])),
        "points.csv": _csv(list(_INPUTS.names), points),
        "life.py": _PROGRAM,
        "campaign.toml": _CAMPAIGN.replace("PYTHON", "python" if sys.platform == "win32" else "python3"),
    }
    with explained("make the folder", folder):
        os.makedirs(folder, exist_ok=True)
    for name, text in texts.items():
        path = Path(folder, name)
        if not os.path.lexists(path):
            with replacing(path) as stream:
                stream.write(text.encode())
        elif not path.is_file() or path.read_bytes() != text.encode():
            console.note(f"{path} differs from the demo's, and was left as it is.")


def _next_steps(folder: str) -> str:
    """The commands, in a form that also works where the environment is not activated."""
    program = "glamkit" if shutil.which("glamkit") else f"{shell_word(sys.executable)} -m glamkit"
    lines = [f"cd {shell_word(folder)}", *(f"{program} {command}" for command in _COMMANDS)]
    return "\n  ".join([f"The runs, three points and a tiny simulator are in {folder}. Try next:\n", *lines])


def _csv(names: list[str], values: Array) -> str:
    text = io.StringIO()
    write_csv(text, names, values)
    return text.getvalue()
