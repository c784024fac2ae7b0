"""`glamkit demo`."""

import argparse
from typing import Any

import attrs
import numpy as np

from glamkit import plot
from glamkit.cli import console, demo_files, options, outputs
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.support.arrays import Array, as_generator
from glamkit.core.support.errors import GlamkitError
from glamkit.emulator import Emulator
from glamkit.fitting.recipe import fit
from glamkit.registry import REGISTRY

_RUNS = 1000
_FIGURE = "glamkit-demo.png"
_FOLDER = "glamkit-demo"
_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_POINTS = np.array([[0.03, 0.15], [0.05, 0.25], [0.07, 0.35]])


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
    simulator, rng = REGISTRY.resolve("simulators", "black-scholes"), as_generator(args.seed)
    X = simulator.inputs.sample(_RUNS, rng=rng)
    y = simulator.run(X, rng)
    folder = _written_folder(args.folder, X, y)
    emulator = attrs.evolve(fit(X, y, inputs=simulator.inputs, rng=rng), output="price")
    exact = simulator.reference(_POINTS)
    console.show(_comparison(emulator, exact))
    if figure is not None:
        _draw(figure, emulator, X, y, exact)
        outputs.save_figure(figure, path)
    if folder is not None:
        console.show(f"\n{demo_files.next_steps(folder)}")


def _written_folder(named: str | None, X: Array, y: Array) -> str | None:
    """Only a folder that was asked for is worth an error."""
    folder = _FOLDER if named is None else named
    try:
        demo_files.write_files(folder, X, y, _POINTS)
    except (GlamkitError, OSError) as error:
        if named is not None:
            raise
        console.note(f"There will be no example files. {error}")
        return None
    return folder


def _comparison(emulator: Emulator, exact: Distribution) -> str:
    emulated, true = emulator.predict(_POINTS).quantiles(_LEVELS), exact.quantiles(_LEVELS)
    lines = [f"Black-Scholes: a stock's price after one year, emulated from {_RUNS:,} runs with no replications."]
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
    plot.fan(emulator, 1, X=X, y=y, ax=left)
    plot.density(emulator, _POINTS[1], reference=exact[1], ax=right)
