"""The joint law of several outputs, beside the same emulators taken as independent.

Run `python -m glamkit.benchmarks.joint BED.npz` for a Markdown table. The file holds the names `inputs` and `outputs`,
uniform `ranges` (m, 2), designs `X` (D, n, m) with one run a point `Y` (D, n, k), and test sites `test_X` (S, m)
with replications `test_Y` (S, R, k).
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from pathlib import Path
from typing import cast

import numpy as np
from scipy import stats
from scipy.spatial import distance

from glamkit.benchmarks.script import parser_for, print_table
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import muted
from glamkit.joint.law import JointLaw
from glamkit.modelling import fit

_SAMPLES = 500  # of each site's law; the score is unbiased for any number
_LEVELS = (0.25, 0.5, 0.75)  # of each site's replications, at which events are cut


def energy_scores(samples: Array, runs: Array) -> tuple[float, float]:
    """E‖S − y‖ − E‖S − S′‖ / 2 over the sites, and the least that any law could expect there.

    Both arguments have the shape (sites, draws, k). Each output is in units of its deviation at the site.
    """
    scores, floors = [], []
    for drawn, seen in zip(samples, runs, strict=True):
        unit = np.where(np.ptp(seen, axis=0) > 0, seen.std(axis=0), np.inf)
        drawn, seen = drawn / unit, seen / unit
        scores.append(distance.cdist(drawn, seen).mean() - distance.pdist(drawn).mean() / 2)
        floors.append(distance.pdist(seen).mean() / 2)
    return float(np.mean(scores)), float(np.mean(floors))


def probability_error(law: JointLaw, runs: Array) -> float:
    """The root mean square gap to the runs' shares, for every pair of outputs being above quantiles of the runs."""
    thresholds, gaps = np.quantile(runs, _LEVELS, axis=1), []
    for i, j in combinations(range(len(law.outputs)), 2):
        for first, second in product(thresholds[:, :, i], thresholds[:, :, j]):
            share = np.mean((runs[:, :, i] > first[:, None]) & (runs[:, :, j] > second[:, None]), axis=1)
            gaps.append(law.probability(above={law.outputs[i]: first, law.outputs[j]: second}) - share)
    return float(np.sqrt(np.mean(np.square(gaps))))


def _rows(bed: Mapping[str, Array]) -> Iterator[list[str]]:
    inputs = {name: stats.uniform(a, b - a) for name, (a, b) in zip(bed["inputs"], bed["ranges"], strict=True)}
    runs = bed["test_Y"].astype(float)
    for design, (X, Y) in enumerate(zip(bed["X"], bed["Y"], strict=True), 1):
        with muted():
            joint = fit(X, dict(zip(bed["outputs"], Y.T, strict=True)), inputs=inputs)
        law = cast(JointLaw, joint.predict(bed["test_X"]))
        identity = np.broadcast_to(np.eye(len(law.outputs)), law.correlation.shape)
        laws = law, JointLaw({name: law[name] for name in law.outputs}, identity)
        energies = [energy_scores(each.sample(_SAMPLES, rng=0).swapaxes(0, 1), runs) for each in laws]
        yield [
            str(design),
            *(f"{100 * (score / floor - 1):.2f} %" for score, floor in energies),
            *(f"{probability_error(each, runs):.3f}" for each in laws),
        ]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = parser_for("joint", __doc__)
    parser.add_argument("bed", type=Path)
    header = ("design", "excess energy score", "if independent", "error of joint probabilities", "if independent")
    with np.load(parser.parse_args(argv).bed) as bed:
        print_table(header, _rows(dict(bed)))


if __name__ == "__main__":
    main()
