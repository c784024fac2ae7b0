"""Cross-validated scores on tables of real runs, beside NGBoost and the quantile forest.

Run `python -m glamkit.benchmarks.real_data TABLE.csv ...` for a Markdown table. The output is the last column.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from glamkit.benchmarks.script import installed, parser_for, print_table
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.runs import site_labels
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import muted
from glamkit.io.tables import read_table
from glamkit.metrics.coverage import Coverage
from glamkit.metrics.crps import crps_values
from glamkit.modelling import fit

_ONE_FOLD_FROM = 2000


def held_out_scores(X: Array, y: Array, method: str, seed: int = 0) -> tuple[float, float, int]:
    """CRPS over sd(y), the coverage of 90 % intervals, and the number of runs given zero density.

    Five folds are split by site, and only the first is used on large tables. The last two figures
    are those of the predictive law, and are given for glamkit's own emulators alone. At a point mass the coverage
    is the expectation of a randomised PIT.
    """
    sites = site_labels(X)
    folds = np.random.default_rng(seed).permutation(sites.max() + 1)[sites] % 5
    crps, impossible = [], 0
    covered: list[Array] = []
    for fold in range(1 if len(y) >= _ONE_FOLD_FROM else 5):
        test = folds == fold
        with muted():  # held-out sites at the edge are extrapolated
            model = fit(X[~test], y[~test], method=method)
            crps.append(crps_values(as_distribution(model.predict(X[test])), y[test]))
            if hasattr(model, "band"):
                law = model.predict(X[test], uncertainty=True)
                covered.append(np.full(test.sum(), Coverage().score(law, y[test])))
                impossible += int(np.sum(~np.isfinite(law.logpdf(y[test]))))
    coverage = np.concatenate(covered).mean() if covered else np.nan
    return float(np.concatenate(crps).mean() / y.std()), float(coverage), impossible


def _rows(paths: Sequence[Path], rivals: Sequence[str], seed: int) -> Iterator[list[str]]:
    ratios = []
    for path in paths:
        table = read_table(path)
        values = table.numbers(table.names).values
        X, y = values[:, :-1], values[:, -1]
        crps, coverage, impossible = held_out_scores(X, y, "auto", seed)
        others = [held_out_scores(X, y, rival, seed)[0] for rival in rivals]
        ratios.append(crps / min(others, default=np.nan))
        scores = [f"{score:.3f}" for score in (crps, *others)]
        yield [
            path.stem,
            f"{len(y):,} × {X.shape[1]}",
            *scores,
            f"{ratios[-1]:.2f}",
            f"{coverage:.0%}",
            str(impossible),
        ]
    yield ["geometric mean", *[""] * (2 + len(rivals)), f"{np.exp(np.mean(np.log(ratios))):.2f}", "", ""]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = parser_for("real_data", __doc__)
    parser.add_argument("tables", nargs="+", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options, rivals = parser.parse_args(argv), installed("ngboost", "quantile-forest")
    header = ("data", "runs × inputs", "`auto`", *rivals, "`auto` / best rival", "90 % coverage", "zero densities")
    print_table(header, _rows(options.tables, rivals, options.seed))


if __name__ == "__main__":
    main()
