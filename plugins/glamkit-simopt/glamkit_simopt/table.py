"""The excess CRPS of glamkit and its rivals on the test beds.

Run `python -m glamkit_simopt.table` for Markdown tables. The rivals need glamkit-baselines[flow,bart] and glamkit-spce.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import stats

import glamkit as gk
from glamkit.core import Distribution, Method, Runs, as_observed
from glamkit_simopt.beds import BEDS, UNSEEN

_RIVALS = ("flow", "spce", "quantile-forest", "bart", "ngboost")
_CLIPPED = (*_RIVALS, "hetgp")  # the Gaussian process takes minutes for 1,000 runs, so it is run only on request
_SETTINGS: dict[str, dict[str, Any]] = {"quantile-forest": {"leaf_size": None}}  # tuned
_TEST_POINTS = 200


@attrs.frozen
class _Clipped(Method):
    """A rival, whose laws get the bounds and the step that glamkit finds for its own."""

    method: Method

    def fit(self, runs: Runs, rng: np.random.Generator) -> "_ClippedModel":
        return _ClippedModel(self.method.fit(runs, rng), runs)


@attrs.frozen(eq=False)
class _ClippedModel:
    model: Any
    runs: Runs

    def predict(self, X: Any) -> Distribution:
        return as_observed(self.model.predict(X), self.runs)


def _methods(names: Sequence[str]) -> dict[str, Any]:
    """Those that are installed, with the rivals at their best."""
    installed = gk.components("methods")
    if missing := [name for name in names if name.partition(":")[0] not in installed]:
        print(f"Not installed, so left out: {', '.join(missing)}.", file=sys.stderr)
    return {
        name: _Clipped(installed[name](**_SETTINGS.get(name, {}))) if name in _CLIPPED else name
        for name in names
        if name not in missing
    }


def _rows(
    results: gk.benchmarks.Results, beds: Sequence[str], columns: Sequence[tuple[str, int]]
) -> Iterator[list[str]]:
    """For each bed and each (method, size), the mean over the designs; then summaries of the columns."""

    def means(metric: str, key: str = "mean") -> np.ndarray:
        cells = {(cell["simulator"], cell["method"], cell["size"]): cell[key] for cell in results.cells(metric)}
        return np.array([[cells[bed, *column] for column in columns] for bed in beds])

    scores, coverage, seconds = means("excess-crps"), means("coverage"), means("excess-crps", "seconds")
    for bed, row in zip(beds, scores, strict=True):
        yield [bed, *(f"{score:.2f}" for score in row)]
    yield ["geometric mean", *(f"{score:.2f}" for score in stats.gmean(scores))]
    yield ["coverage of 90 % intervals", *(f"{100 * min(each):.0f} to {100 * max(each):.0f} %" for each in coverage.T)]
    yield [
        "time of a fit, over the first column's",
        *(f"{ratio:.1f}" for ratio in stats.gmean(seconds / seconds[:, :1])),
    ]
    for key in ("failed", "not_converged"):
        if (counts := means("excess-crps", key).sum(axis=0)).any():
            yield [f"fits {key.replace('_', ' ')}", *map(str, counts)]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table, with a column for each method and size; and then each method's difference from the first."""
    parser = argparse.ArgumentParser(prog="python -m glamkit_simopt.table", description=__doc__)
    parser.add_argument("--beds", nargs="+", choices=list(BEDS), default=list(BEDS), metavar="NAME")
    parser.add_argument("--unseen", action="store_true", help="take the five beds that glamkit was not tuned on")
    parser.add_argument("--methods", nargs="+", default=["auto", "paper", *_RIVALS])
    parser.add_argument("--sizes", nargs="+", type=int, default=[1000], help="runs in a design")
    parser.add_argument("--designs", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--store", help="a file from which the study resumes")
    options = parser.parse_args(argv)
    methods = _methods(options.methods)
    beds = UNSEEN if options.unseen else {name: BEDS[name] for name in options.beds}
    results = gk.benchmarks.study(
        methods,
        beds,
        sizes=options.sizes,
        repetitions=options.designs,
        metrics=["excess-crps", "coverage"],
        test_size=_TEST_POINTS,
        rng=options.seed,
        store=options.store,
    )
    columns = [(method, size) for method in methods for size in options.sizes]
    header = ["output", *(f"`{method}`, {size:,} runs" for method, size in columns)]
    for row in [header, ["---"] * len(header), *_rows(results, list(beds), columns)]:
        print(f"| {' | '.join(row)} |")
    if len(methods) > 1:
        print(f"\n{results.differences(next(iter(methods)))}")
    for error in dict.fromkeys(f"{record['method']}: {record['error']}" for record in results if record["error"]):
        print(error, file=sys.stderr)


if __name__ == "__main__":
    main()
