"""The files with which a newcomer can try every step, and the commands that use them."""

import io
import os
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np

from glamkit.cli import console
from glamkit.core.support.arrays import Array
from glamkit.io.access import explained, replacing
from glamkit.io.tables import write_csv

_INPUTS = ("rate", "volatility")
_PROGRAM = '''"""A tiny simulator: the price after one year of a stock that starts at 1. Any language would do."""

import json
import random
import sys

rate, volatility, seed = float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
price = random.Random(seed).lognormvariate(rate - volatility**2 / 2, volatility)
print(json.dumps({"price": price}))
'''
_CAMPAIGN = """runs = 100
seed = 1

[inputs]
rate = "uniform(0, 0.1)"          # from 0, and 0.1 wide
volatility = "uniform(0.1, 0.3)"  # from 0.1 to 0.4

[program]
command = ["PYTHON", "price.py", "{rate}", "{volatility}", "{seed}"]
"""
_COMMANDS = (
    "fit runs.csv -o model.h5",
    "check model.h5 runs.csv --folds 5",
    "predict model.h5 points.csv",
    "report model.h5 runs.csv -o report.html",
    "run campaign.toml -o new-runs.csv",
)


def write_files(folder: str, X: Array, y: Array, points: Array) -> None:
    """Write those that the folder lacks. One that is there may be the user's work, and stays."""
    texts = {
        "runs.csv": _csv([*_INPUTS, "price"], np.column_stack([X, y])),
        "points.csv": _csv(list(_INPUTS), points),
        "price.py": _PROGRAM,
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


def next_steps(folder: str) -> str:
    """The commands, in a form that also works where the environment is not activated."""
    program = "glamkit" if shutil.which("glamkit") else f"{shlex.quote(sys.executable)} -m glamkit"
    lines = [f"cd {shlex.quote(folder)}", *(f"{program} {command}" for command in _COMMANDS)]
    return "\n  ".join([f"The runs, three points and a tiny simulator are in {folder}. Try next:\n", *lines])


def _csv(names: list[str], values: Array) -> str:
    text = io.StringIO()
    write_csv(text, names, values)
    return text.getvalue()
