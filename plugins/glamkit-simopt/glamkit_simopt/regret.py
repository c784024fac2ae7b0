"""The regret of glamkit, at once and in rounds, beside ASTRO-DF and Optuna on four of SimOpt's problems.

The regret is how far the true objective at the recommended setting falls short of the best possible.
Run `python -m glamkit_simopt.regret` for a Markdown table. Optuna needs glamkit-simopt[optuna].
"""

import argparse
import json
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import stats

from glamkit_simopt.problems import PROBLEMS
from glamkit_simopt.simulator import Array
from glamkit_simopt.solvers import RIVALS, SOLVERS

Record: TypeAlias = dict[str, Any]

_SEEDS = 20  # a mean regret is then known to about a third of itself
_NOTES = {
    "astro-df": "ASTRO-DF starts at a random point of the box for each seed. Its default settings give it common "
    "random numbers, and the model's own gradients on MM1-1 and CNTNEWS-1.",
    "optuna": "Optuna has one replication a trial. Its figure is the better on average of two recommendations: its "
    "best trial, and the centre of the neighbouring tenth of its trials with the best mean.",
}


class Cell(NamedTuple):
    """One solver's go at one problem."""

    problem: str
    solver: str
    seed: int


def measure(cell: Cell) -> Record:
    """A line of the store: the solver's time, and each of its recommendations with the truth there."""
    problem, start = PROBLEMS[cell.problem], time.process_time()
    picks = SOLVERS[cell.solver](problem, cell.seed)
    return {
        **cell._asdict(),
        "terms": _terms(cell.problem),
        "seconds": time.process_time() - start,
        "picks": {
            rule: {"x": pick.x, "truth": problem.truth(pick.x), "interval": pick.interval}
            for rule, pick in picks.items()
        },
    }


def _terms(name: str) -> Record:
    """What a stored cell must share with the problem as it is now."""
    problem = PROBLEMS[name]
    return {"budget": problem.budget, "box": [list(ends) for ends in problem.simulator.box.values()]}


def _stored_rivals(store: Path | None) -> dict[Cell, Record]:
    """glamkit's own cells are never read back, since its code may have changed."""
    lines = store.read_text().splitlines() if store and store.exists() else []
    return {
        Cell(*(record[field] for field in Cell._fields)): record
        for record in map(json.loads, filter(None, lines))
        if record["solver"] in RIVALS and record["problem"] in PROBLEMS and record["terms"] == _terms(record["problem"])
    }


def _measured(cells: Sequence[Cell], workers: int) -> Iterator[tuple[Cell, Record]]:
    if workers == 1:
        yield from zip(cells, map(measure, cells), strict=True)
        return
    pool = ProcessPoolExecutor(workers)
    try:
        futures = {pool.submit(measure, cell): cell for cell in cells}
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)


def _regrets(records: Sequence[Record]) -> tuple[str, Array]:
    """The rule of recommendation whose mean regret is least, and its regret for each seed."""
    problem = PROBLEMS[records[0]["problem"]]
    by_rule = {
        rule: np.array([problem.regret(record["picks"][rule]["truth"]) for record in records])
        for rule in records[0]["picks"]
    }
    return min(by_rule.items(), key=lambda item: item[1].mean())


def _error(regrets: Array) -> float:
    return stats.sem(regrets) if len(regrets) > 1 else np.nan


def _ratio(above: Array, below: Array) -> str:
    ratio = above.mean() / below.mean()
    return f"{ratio:.2f} ± {np.hypot(_error(above), ratio * _error(below)) / abs(below.mean()):.2f}"


def _row(name: str, records: dict[str, list[Record]]) -> dict[str, str]:
    """A problem's entries by heading, from each solver's records."""
    row, regrets = {"problem": name, "runs": f"{PROBLEMS[name].budget:,}"}, {}
    for solver, own in records.items():
        rule, regrets[solver] = _regrets(own)
        row[solver] = f"{regrets[solver].mean():.3g} ± {_error(regrets[solver]):.2g}"
        if len(own[0]["picks"]) > 1:
            row[solver] += f" ({rule})"
    if "rounds" in regrets and "at-once" in regrets:
        row["rounds / at once"] = _ratio(regrets["rounds"], regrets["at-once"])
    if "rounds" in regrets and (rivals := [regrets[solver] for solver in RIVALS if solver in regrets]):
        row["rounds / better rival"] = _ratio(regrets["rounds"], min(rivals, key=lambda each: each.mean()))
    for solver, own in records.items():
        if solver not in RIVALS:
            answers = [record["picks"]["answer"] for record in own]
            held = sum(answer["interval"][0] <= answer["truth"] <= answer["interval"][1] for answer in answers)
            row[f"95 % intervals that cover, {solver}"] = f"{held} of {len(own)}"
    return row


def _options(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m glamkit_simopt.regret", description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=list(PROBLEMS), default=list(PROBLEMS))
    parser.add_argument("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    parser.add_argument("--seeds", type=int, default=_SEEDS, help="how many for each problem and solver")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument(
        "--store", type=Path, metavar="FILE", help="JSON lines of finished cells, of which the rivals' are reused"
    )
    options = parser.parse_args(argv)
    if options.seeds < 1 or options.workers < 1 or options.first_seed < 0:
        parser.error("--seeds and --workers must be at least 1, and --first-seed at least 0.")
    if "optuna" in options.solvers and find_spec("optuna") is None:
        parser.error("Install glamkit-simopt[optuna], or leave optuna out of --solvers.")
    return options


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table, with a row for each problem."""
    options = _options(argv)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    cells = dict.fromkeys(Cell(*each) for each in product(options.problems, options.solvers, seeds))
    records = _stored_rivals(options.store)
    if options.store:
        options.store.parent.mkdir(parents=True, exist_ok=True)
    for cell, record in _measured([cell for cell in cells if cell not in records], options.workers):
        records[cell] = record
        if options.store:
            with options.store.open("a") as file:
                file.write(json.dumps(record) + "\n")
    rows = [
        _row(name, {solver: [records[Cell(name, solver, seed)] for seed in seeds] for solver in options.solvers})
        for name in options.problems
    ]
    for entries in [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]:
        print(f"| {' | '.join(entries)} |")
    print(f"\nMean regrets with their standard errors, over seeds {seeds[0]} to {seeds[-1]}.")
    for solver, note in _NOTES.items():
        if solver in options.solvers:
            print(note)


if __name__ == "__main__":
    main()
