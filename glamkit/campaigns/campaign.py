"""`simulate`: from a simulator and its inputs to a table of runs."""

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from glamkit.campaigns.designs import DESIGNS, new_sites
from glamkit.campaigns.dispatch import Dispatcher, run_serially
from glamkit.campaigns.failed_runs import failed_runs, warning_about
from glamkit.campaigns.identity import Identity, simulator_label
from glamkit.campaigns.ledger import Ledger, open_ledger
from glamkit.campaigns.running import Job, Runner
from glamkit.campaigns.workers import Workers, pack
from glamkit.core.fitting.evaluation import Simulator
from glamkit.core.inputs.joint import as_inputs
from glamkit.core.support.arrays import Array, Seed, as_count
from glamkit.core.support.errors import DataError, FileFormatError
from glamkit.core.support.limits import MAX_RUNS, MAX_VALUES, check_limit
from glamkit.core.support.parallel import progress_bar, submitter

_REPLAYS = 3


def simulate(
    simulator: Callable[[Array, np.random.Generator], Any] | Simulator,
    inputs: Any,
    n: int,
    replications: int = 1,
    *,
    design: str = "lhs",
    vectorized: bool = False,
    rng: Seed = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
    progress: bool | None = None,
) -> tuple[Array, Array]:
    """Draw a design from the inputs, and run the simulator on it.

    Each run has its own random stream, so the result depends neither on the executor nor on interruptions.

    Args:
        simulator: Called as `simulator(x, rng)`, with one point of shape (m,) and a numpy Generator,
            to give one number. A `Simulator` instance is taken too, and is always vectorised.
        inputs: Marginals in a list or by name, or `Inputs`.
        n: The number of points in the design.
        replications: The number of runs at each point.
        design: "lhs" (a Latin hypercube), "sobol" (scrambled) or "random".
        vectorized: Whether the simulator takes points of shape (k, m), and gives k numbers.
        rng: A seed or Generator. None means the store's seed if there is one, or else a fresh seed.
        executor: A `concurrent.futures.Executor` or a Dask client. None runs in this process.
        store: A file that keeps each finished run. The same call resumes from it, and a larger `n`
            or more `replications` extend it.
        retry_failed: Whether to run the store's failed runs again, on their own streams.
        progress: Whether to show a bar. None shows one in a terminal or a notebook.

    Returns:
        X of shape (n × replications, m), with the replications of a point in adjacent rows, and y.
        A run that raises or gives no finite number has NaN in y, and is named in a `FailedRunsWarning`.

    Raises:
        FileFormatError: The store is another campaign's, damaged, in use or no store. It is left untouched.
    """
    function = _as_function(simulator)
    vectorized = bool(vectorized) or isinstance(simulator, Simulator)
    joint, n, replications = as_inputs(inputs), as_count(n, "n"), as_count(replications, "replications")
    check_limit(n * replications, MAX_RUNS, "runs", "Split the campaign into several.")
    check_limit(n * replications * len(joint), MAX_VALUES, "values (runs × inputs)", "Split the campaign.")
    if design not in DESIGNS:
        raise DataError(f"design must be one of {', '.join(map(repr, DESIGNS))}, but got {design!r}.")
    if executor is not None:  # refuse these before a store is made
        submitter(executor)
        pack(function, executor)
    call = Identity.of(joint, design, vectorized, rng)

    with open_ledger(store) as ledger:
        if ledger.is_new:
            ledger.add(campaign=call.record())
        elif difference := ledger.identity.difference(call, any_seed=rng is None):
            raise _another_campaign(store, difference)
        runner = Runner(function, vectorized, ledger.identity.seed)
        label = simulator_label(simulator)
        if label not in ledger.simulators:
            if difference := _replay(runner, ledger, executor):
                raise _another_campaign(store, f"it was made by {ledger.simulators[-1]}, and {label} {difference}")
            ledger.add(simulator=label)
        if n > len(ledger.sites):
            sites = new_sites(joint, design, runner.seed, ledger.sizes, n)
            ledger.add(sites={"first": len(ledger.sites), "x": sites.tolist()})
        is_settled = ledger.has_succeeded if retry_failed else ledger.outcomes.__contains__
        jobs = [job for job in ledger.jobs(n, replications) if not all(map(is_settled, job.runs()))]
        total = sum(job.size for job in ledger.jobs(n, replications))
        with progress_bar(total, "Simulating", progress, initial=total - sum(job.size for job in jobs)) as bar:
            _run(jobs, runner, ledger, executor, bar.update)

    if failed := [run for run in failed_runs(ledger) if run.site < n and run.replication < replications]:
        warnings.warn(warning_about(failed, n, replications, is_stored=store is not None), stacklevel=2)
    outcomes = (ledger.outcomes[site, replication] for site in range(n) for replication in range(replications))
    y = np.array([np.nan if isinstance(outcome, str) else outcome for outcome in outcomes])
    return np.repeat(ledger.sites[:n], replications, axis=0), y


def _as_function(simulator: Any) -> Callable[..., Any]:
    if isinstance(simulator, Simulator):
        return simulator.run
    if isinstance(simulator, type) or not callable(simulator):
        raise DataError(f"simulator must be a function of (x, rng) or a Simulator instance, but got {simulator!r:.80}.")
    return simulator


def _run(jobs: list[Job], runner: Runner, ledger: Ledger, executor: Any, progress: Callable[[int], Any]) -> None:
    if executor is None:
        run_serially(jobs, runner, ledger, progress)
    elif jobs:
        Dispatcher(jobs, Workers(executor, runner), ledger, progress).run()


def _replay(runner: Runner, ledger: Ledger, executor: Any) -> str | None:
    """How a simulator with an unknown label departs from a few stored runs, if it does.

    A label cannot tell a renamed or wrapped simulator from another one, but its outputs can.
    """
    succeeded = {run: outcome for run, outcome in ledger.outcomes.items() if isinstance(outcome, float)}
    if not succeeded:
        return None
    # Runs with distinct outputs, since different simulators easily agree on a common one such as 0.
    chosen = list({outcome: run for run, outcome in succeeded.items()}.values())[:_REPLAYS]
    jobs = {ledger.job_of(run) for run in chosen}
    trial = Ledger()
    trial.add(campaign=ledger.identity.record())
    trial.sites, trial.sizes = ledger.sites, ledger.sizes
    _run(sorted(jobs), runner, trial, executor, lambda count: None)
    for run in chosen:
        stored, again = succeeded[run], trial.outcomes[run]
        if isinstance(again, str) or abs(again - stored) > 1e-9 * abs(stored):
            gave = again if isinstance(again, str) else f"gave {again}"
            return f"does not reproduce it: at x = {ledger.sites[run[0]]} it {gave}, where {stored} is stored"
    return None


def _another_campaign(store: Any, difference: str) -> FileFormatError:
    return FileFormatError(
        f"The run store {store} belongs to a different campaign: {difference}. "
        "It was left as it is. Use another path for a new campaign."
    )
