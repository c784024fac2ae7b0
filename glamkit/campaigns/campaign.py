"""`simulate`: from a simulator and its inputs to a table of runs."""

import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from glamkit.campaigns.adaptive import AdaptiveDesign, Aim
from glamkit.campaigns.failed_runs import warn_about
from glamkit.campaigns.session import check_size, open_campaign, runs_at
from glamkit.campaigns.store.sites import checked_points, design_sites, given_sites
from glamkit.campaigns.table import TargetedRuns, arrays_of
from glamkit.core.fitting.contracts import Method, Simulator
from glamkit.core.fitting.goal import Goal
from glamkit.core.inputs.joint import InputsLike, as_inputs
from glamkit.core.support.argument_types import ExecutorLike, TableLike
from glamkit.core.support.arrays import Array, Seed, as_count
from glamkit.core.support.errors import DataError
from glamkit.core.support.parallel import is_shown


def simulate(
    simulator: Callable[[Array, np.random.Generator], Any] | Simulator,
    inputs: InputsLike,
    n: int,
    replications: int = 1,
    *,
    design: str = "lhs",
    points: TableLike | None = None,
    vectorized: bool = False,
    rng: Seed = None,
    executor: ExecutorLike | None = None,
    store: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
    new_seeds: bool = False,
    stop_early: bool = True,
    progress: bool | None = None,
    goal: Goal | str | None = None,
    precision: float | None = None,
    batch: int | None = None,
    method: Method | str | None = None,
) -> tuple[Array, Any]:
    """Draw a design from the inputs, and run the simulator on it.

    Each run has its own random stream, so the result depends neither on the executor nor on interruptions.

    Args:
        simulator: Called as `simulator(x, rng)`, with one point of shape (m,) and a numpy Generator, to give one
            number, a sequence of them (a curve), or a mapping of these. A category comes as its label.
            A `Program` is such a simulator. A `Simulator` instance is taken too, and is always vectorised.
        inputs: The inputs' distribution: marginals in a list or by name, or `Inputs`.
        n: The number of points in the design. With `points` it may be 0. With a goal it is the budget of points.
        replications: The number of runs at each point.
        design: "lhs" (a Latin hypercube), "sobol" (scrambled) or "random".
        points: A table of chosen points, which are run after the design and returned below it.
        vectorized: Whether the simulator takes points of shape (k, m), and gives k numbers or curves for each output.
        rng: A seed or Generator. None means the store's seed if there is one, or else a fresh seed.
        executor: A `concurrent.futures.Executor` or a Dask client. None runs in this process.
        store: A file that keeps each finished run. The same call resumes from it, and a larger `n`,
            more `replications` or other `points` extend it.
        retry_failed: Whether to run the store's failed runs again, on their own streams.
        new_seeds: Whether to run the failed runs again on new streams. The runs then follow the output's distribution
            given success.
        stop_early: Whether to give up if the first ten runs all fail in the same way.
        progress: Whether to show a bar, and each round's answer. None shows them in a terminal or a notebook.
        goal: One of `gk.goals`. About a fifth of the points then come from the design, and the goal chooses the rest
            in rounds, each from a fit to the runs so far.
        precision: Stop before the budget is spent once the answer's `precision` is at most this, and has stayed so
            over the last tenth of the runs.
        batch: The number of points in a round. By default there are about eight rounds.
        method: The method that fits the runs after each round, as in `fit`. Its models must have `draws`.

    Returns:
        The pair X, y for N runs. X has the shape (N, m), with the replications of a point in adjacent rows. y has the
        shape (N,), or is a mapping by name for several outputs. A curve comes as `Curves`. A run that raises, or gives
        no finite number or a curve unlike the others in its times, has NaN in y, and is named in a `FailedRunsWarning`.
        The runs that an early stop leaves out have NaN too. With a goal the pair is a `TargetedRuns`, which also has
        the `answer` and the `rounds`.

    Raises:
        FileFormatError: The store is another campaign's, damaged, in use or no store. It is left untouched.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> X.shape, y.shape
        ((300, 2), (300,))
    """
    joint, replications = as_inputs(inputs), as_count(replications, "replications")
    chosen = np.empty((0, len(joint))) if points is None else checked_points(joint, points)
    n = as_count(n, "n", 0 if len(chosen) and goal is None else 1)
    if goal is None and any(setting is not None for setting in (precision, batch, method)):
        raise DataError("precision=, batch= and method= are settings of a goal's rounds. Give goal= too.")
    aim = None if goal is None else Aim.of(goal, joint, precision, batch, method)
    check_size((n + len(chosen)) * replications, joint)
    with open_campaign(
        simulator, joint, design=design, vectorized=vectorized, rng=rng, executor=executor, store=store
    ) as campaign:
        ledger = campaign.ledger
        adaptive = aim and AdaptiveDesign(campaign, aim, n, replications)
        sites = design_sites(ledger, joint, adaptive.n_start if adaptive else n) + given_sites(ledger, chosen)
        runs = adaptive.begin(sites) if adaptive else runs_at(sites, replications)
        if retry_failed or new_seeds:
            campaign.retry(runs, new_seeds=bool(new_seeds))
        if adaptive:
            is_complete = adaptive.run(stop_early=stop_early, progress=progress, tell=partial(_tell, progress))
            runs = adaptive.runs
        else:
            is_complete = campaign.run(runs, stop_early=stop_early, progress=progress)
    warn_about(ledger, joint, runs, has_stopped=not is_complete)
    table = arrays_of(ledger, joint, runs)
    return TargetedRuns(table, joint.names, adaptive.rounds) if adaptive else table


def _tell(progress: bool | None, line: str) -> None:
    if is_shown(progress):
        print(line, file=sys.stderr)
