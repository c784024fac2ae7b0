"""Methods × simulators × sizes × replications × repetitions."""

import os
import uuid
from collections.abc import Mapping
from contextlib import closing
from itertools import product
from typing import Any

import numpy as np

from glamkit.auto.stack import Stack
from glamkit.benchmarks.results import FIXED_COLUMNS, Results
from glamkit.benchmarks.store import open_store
from glamkit.benchmarks.trial import Key, Trial, forget_truth, run_trial
from glamkit.core.support.arrays import Seed, as_count, as_generator
from glamkit.core.support.errors import DataError
from glamkit.core.support.fingerprint import description
from glamkit.core.support.limits import MAX_RUNS, MIN_RUNS, check_limit
from glamkit.core.support.parallel import completed, progress_bar
from glamkit.core.support.settings import as_tuple, in_brief
from glamkit.core.support.shown import quoted
from glamkit.fitting.recipe import resolve_method
from glamkit.registry import REGISTRY

PAPER_SIMULATORS = ("black-scholes", "five-dimensional", "asian", "sir")
_MOST_TEST_POINTS = 20_000  # a reference of replications takes 80 kB a point
_MOST_FITS = 1_000_000


def study(
    methods: Any = ("paper", "auto"),
    simulators: Any = PAPER_SIMULATORS,
    *,
    sizes: Any = (250, 1000, 4000),
    replications: Any = 1,
    repetitions: int = 10,
    metrics: Any = "wasserstein",
    test_size: int = 1000,
    uncertainty: bool = False,
    rng: Seed = 0,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Results:
    """Fit every method to the same runs of every simulator, and score it against the true distributions.

    A fit's data depend only on the seed, the simulator's label, the size, the replications and the
    repetition. Scores thus do not change with the executor, or with what else the study holds.

    Args:
        methods: A name or an instance (such as a `Stack`), a list of them, or a mapping from label to either.
        simulators: Likewise.
        sizes: Numbers of runs in a design, replications included.
        replications: Numbers R of runs at each point. A design is a Latin hypercube of size / R points.
        repetitions: How many independent designs each combination gets.
        metrics: Like `methods`.
        test_size: The number of test points, one Latin hypercube for each simulator.
        uncertainty: Whether to score emulators by `predict(X, uncertainty=True)`, as a log score needs.
        rng: The seed, or a generator to draw it from. None acts as 0.
        executor: A `concurrent.futures.Executor` or a Dask client. None fits in this process.
        store: A file that keeps each finished fit, and from which the same call resumes. It takes further methods,
            simulators, sizes, replications, repetitions and metrics, but refuses other settings.
        progress: Whether to show a bar on standard error. None shows it in a terminal or a notebook.
    """
    chosen = {
        "method": _labelled("methods", methods),
        "simulator": _labelled("simulators", simulators),
        "metric": _labelled("metrics", metrics),
    }
    if taken := sorted(chosen["metric"].keys() & set(FIXED_COLUMNS)):
        raise DataError(f"A metric cannot have the label {taken[0]!r}, which is another column's.")
    keys = _keys(list(chosen["method"]), list(chosen["simulator"]), sizes, replications, repetitions)
    test_size = as_count(test_size, "test_size")
    check_limit(test_size, _MOST_TEST_POINTS, "test points", "The paper uses 1,000.")
    settings: dict[str, Any] = {"seed": _seed(rng), "test_size": test_size, "uncertainty": bool(uncertainty)}
    labels = {(kind, label): description(each) for kind, group in chosen.items() for label, each in group.items()}
    ideals = {label: float(metric.ideal) for label, metric in chosen["metric"].items()}
    token = uuid.uuid4().hex

    with open_store(store, settings, labels, ideals) as kept:
        outcomes = kept.contents.outcomes
        missing = [key for key in keys if key not in outcomes or ideals.keys() - outcomes[key].scores.keys()]
        trials = (
            Trial(
                key=key,
                method=chosen["method"][key.method],
                simulator=chosen["simulator"][key.simulator],
                metrics=chosen["metric"],
                token=token,
                **settings,
            )
            for key in missing
        )
        finished: Any = completed(run_trial, trials, executor)
        try:
            with progress_bar(len(keys), "fits", progress, initial=len(keys) - len(missing)) as bar, closing(finished):
                for trial, outcome in finished:
                    kept.add(trial.key, outcome)
                    bar.update()
        finally:
            forget_truth(token)
    return Results({key: outcomes[key] for key in keys}, ideals)


def _keys(methods: list[str], simulators: list[str], sizes: Any, replications: Any, repetitions: int) -> list[Key]:
    """Every fit, simulator by simulator so that a worker needs one reference at a time."""
    designs = list(product(_counts(sizes, "sizes", MIN_RUNS), _counts(replications, "replications", 1)))
    for size, each in designs:
        check_limit(size, MAX_RUNS, "runs", "Choose a smaller size.")
        if size % each:
            raise DataError(f"A size counts all runs, so {size} must be a multiple of the {each} replications.")
    count = as_count(repetitions, "repetitions")
    check_limit(len(methods) * len(simulators) * len(designs) * count, _MOST_FITS, "fits", "Split the study.")
    return [
        Key(method, simulator, size, each, repetition)
        for simulator, (size, each), method, repetition in product(simulators, designs, methods, range(count))
    ]


def _counts(given: Any, what: str, minimum: int) -> list[int]:
    counts = [as_count(value, f"Each of {what}", minimum) for value in as_tuple(given)]
    if not counts:
        raise DataError(f"A study needs at least one entry in {what}.")
    return list(dict.fromkeys(counts))


def _seed(rng: Seed) -> int:
    generator = as_generator(0 if rng is None else rng)
    return int(rng or 0) if rng is None or isinstance(rng, int | np.integer) else int(generator.integers(2**63))


def _labelled(kind: str, given: Any) -> dict[str, Any]:
    """Label → instance, from a mapping, one component or several. Each is a name or an instance."""
    pairs = given.items() if isinstance(given, Mapping) else [(_label(each), each) for each in as_tuple(given)]
    components = {}
    for label, each in pairs:
        component = resolve_method(each, {}) if kind == "methods" else REGISTRY.resolve(kind, each)
        if not isinstance(label, str) or not label:
            raise DataError(f"The labels of {kind} must be text, but got {quoted(label)}.")
        if label in components:
            raise DataError(f"Two {kind} have the label {label!r}. Pass a mapping that gives each its own.")
        components[label] = component
    if not components:
        raise DataError(f"A study needs at least one entry in {kind}.")
    return components


def _label(given: Any) -> str:
    if isinstance(given, str):
        return given
    if isinstance(given, Stack):  # a study usually holds several
        return in_brief(given)
    return (given if isinstance(given, type) else type(given)).__name__
