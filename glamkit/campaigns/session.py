"""Opening a campaign: a simulator and its ledger, with the check on resuming that they belong together."""

import dataclasses
import inspect
import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from glamkit.campaigns.curve import Curve, layout_of
from glamkit.campaigns.execution.dispatch import Trial, Work, are_alike, pack
from glamkit.campaigns.execution.runner import Runner
from glamkit.campaigns.odd_runs import Sweeper, odd_runs
from glamkit.campaigns.outcomes import Failure, Outcome, Value, outputs_of
from glamkit.campaigns.program.launcher import SEED, Launcher
from glamkit.campaigns.program.simulator import Program, as_received, for_campaign, label_of, launcher_of
from glamkit.campaigns.store.identity import Identity, inputs_record
from glamkit.campaigns.store.ledger import Ledger, Run, open_ledger
from glamkit.campaigns.store.seeds import assign_seeds
from glamkit.campaigns.store.sites import DESIGNS
from glamkit.core.fitting.contracts import Simulator
from glamkit.core.inputs.joint import Inputs, labelled
from glamkit.core.support.arrays import Seed
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, FileFormatError, warn
from glamkit.core.support.limits import MAX_RUNS, MAX_VALUES, check_limit
from glamkit.core.support.parallel import is_dask, progress_bar, submitter
from glamkit.core.support.shown import quoted

_REPLAYS = 3
_TOLERANCE = 1e-9  # relative; the last digits differ between machines


@attrs.frozen(eq=False)
class Campaign:
    """What `open_campaign` gives. Points are added with the functions of `sites`, and then run, in any rounds."""

    inputs: Inputs
    ledger: Ledger
    runner: Runner
    executor: Any

    @property
    def launcher(self) -> Launcher | None:
        """The simulator's settings, if it is a program."""
        return launcher_of(self.runner.simulator) if isinstance(self.runner.simulator, Program) else None

    def sweeper(self, ledger: Ledger) -> Sweeper | None:
        """For the folders of runs that go into this ledger."""
        return Sweeper(ledger) if self.launcher and self.launcher.is_swept else None

    def retry(self, runs: Sequence[Run], *, new_seeds: bool) -> None:
        """Have `run` make those of these runs again that have failed."""
        failed = self.ledger.failures()
        self.ledger.reopen(
            [run for run in runs if run in failed and not self.ledger.is_pending(run)], new_seeds=new_seeds
        )

    def run(self, runs: Sequence[Run], *, stop_early: bool = True, progress: bool | None = None) -> bool:
        """Make those of these runs that are pending. False if it gave up, since the first all failed alike."""
        ledger = self.ledger
        has_success = not all(isinstance(outcome, Failure) for outcome in ledger.outcomes.values())
        if stop_early and not has_success and are_alike(ledger.outcomes.values()) and any(map(ledger.is_pending, runs)):
            self.retry(runs, new_seeds=False)  # it gave up last time, and has presumably been mended since
        pending = [run for run in runs if ledger.is_pending(run)]
        if self.launcher and SEED in self.launcher.names_used:
            assign_seeds(ledger, pending, self.launcher.largest_seed)
        jobs = ledger.jobs_of(pending)
        # Where other runs have succeeded, those that failed before are no fair test of the rest.
        trial = Trial(job for job in jobs if stop_early and not (has_success and job.key in ledger.outcomes))
        jobs = list(dict.fromkeys([*trial.jobs, *jobs]))
        done = len(runs) - len(pending)
        with progress_bar(done + sum(job.size for job in jobs), "Simulating", progress, initial=done) as bar:

            def advance(count: int) -> None:
                bar.update(count)
                ledger.check_room(len(runs))  # as soon as a curve's length is known, and not after all the runs

            points = labelled(self.inputs, ledger.sites)
            Work(jobs, points, ledger, trial, advance, self.sweeper(ledger)).do(self.runner, self.executor)
        return not (trial.is_hopeless and any(map(ledger.is_pending, pending)))


def runs_at(sites: Sequence[int], replications: int) -> list[Run]:
    """The runs at these sites, in the order of a table's rows."""
    return [(site, replication) for site in sites for replication in range(replications)]


def check_size(runs: int, inputs: Inputs) -> None:
    """Refuse a campaign that no fit could use."""
    check_limit(runs, MAX_RUNS, "runs", "Split the campaign into several.")
    check_limit(runs * len(inputs), MAX_VALUES, "values (runs × inputs)", "Split the campaign.")


@contextmanager
def open_campaign(
    simulator: Any, inputs: Inputs, *, design: str, vectorized: bool, rng: Seed, executor: Any, store: Any
) -> Iterator[Campaign]:
    """Begin or resume a campaign. Wrong arguments are refused before a store is made."""
    function, folders = _as_function(simulator), folders_beside(store)
    vectorized = bool(vectorized) or isinstance(simulator, Simulator)
    if isinstance(simulator, Program):
        if vectorized:
            raise DataError("A Program runs one point at a time, so it cannot be vectorized.")
        is_in_reach = folders is not None or not is_dask(executor)  # unlike another machine's temporary folder
        function = for_campaign(simulator, inputs, folders, is_in_reach and not launcher_of(simulator).keep_folders)
    if design not in DESIGNS:
        raise DataError(f"design must be one of {', '.join(map(repr, DESIGNS))}, but got {quoted(design)}.")
    if executor is not None:
        submitter(executor)
        pack(function, executor)
    call = Identity.of(inputs, design, vectorized, rng)

    with open_ledger(store) as ledger:
        if ledger.is_new:
            ledger.add(campaign=call.record())
        elif difference := ledger.identity.difference(call, any_seed=rng is None):
            raise _another_campaign(store, difference)
        campaign = Campaign(inputs, ledger, Runner(function, vectorized, ledger.identity.seed), executor)
        try:
            if store is not None:
                _check_simulator(simulator, campaign, store)
            if isinstance(function, Program):
                ledger.as_received = partial(as_received, function, inputs)
                if launcher_of(function).success:  # which now can tell whether they were whole
                    ledger.reopen(
                        [run for run in odd_runs(ledger.traces) if not ledger.is_pending(run)], new_seeds=False
                    )
            yield campaign
        finally:
            if isinstance(simulator, Program) and folders is not None:
                with suppress(OSError):  # it stays if it holds a run's folder
                    folders.rmdir()


def folders_beside(store: Any) -> Path | None:
    """What holds the folders of a program's runs."""
    is_path = isinstance(store, str | os.PathLike)
    return Path(f"{os.path.expanduser(store)}.folders").absolute() if is_path else None


def _as_function(simulator: Any) -> Callable[..., Any]:
    function: Any = simulator.run if isinstance(simulator, Simulator) else simulator
    if isinstance(function, type) or not callable(function):
        raise DataError(
            f"simulator must be a function of (x, rng) or a Simulator instance, but got {quoted(simulator):.80}."
        )
    # `inspect` misreads an object whose __call__ is a static method, and a decorator that supplies arguments.
    called = function if inspect.isroutine(function) or isinstance(function, partial) else function.__call__
    try:
        signature = inspect.signature(called, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled code need not have one
        return function
    try:
        signature.bind("x", "rng")
    except TypeError as error:
        raise DataError(
            f"The simulator is called as simulator(x, rng), with one point and a random generator, but it takes "
            f"{signature}: {error}. Unpack the inputs from x, and bind any settings with functools.partial."
        ) from None
    return function


def _check_simulator(simulator: Any, campaign: Campaign, store: Any) -> None:
    """Make sure that the simulator is the store's, and record what the store does not know yet."""
    ledger = campaign.ledger
    label = label_of(simulator, campaign.inputs) if isinstance(simulator, Program) else _simulator_label(simulator)
    is_known = label in ledger.simulators
    if not is_known:
        if difference := _replay(campaign):
            raise _another_campaign(store, f"it was made by {ledger.simulators[-1]}, and {label} {difference}")
        ledger.add(simulator=label)
    if ledger.inputs is None:
        ledger.add(laws=inputs_record(campaign.inputs))
    if isinstance(simulator, Program) and (files := launcher_of(simulator).checksum()) != ledger.files:
        if is_known and ledger.files and len(ledger.failures()) < len(ledger.outcomes):
            finding = f"The program's files have changed since the runs in {store} were made. Those runs are kept."
            advice = "If the model itself has changed, and not just a fault been mended, use a new store."
            warn(Diagnostic("changed-campaign", finding, advice))
        ledger.add(files=files)


def _simulator_label(simulator: Any) -> str:
    """A simulator's name and plain settings. Its module and body are left out, so that it may be moved or mended."""
    if isinstance(simulator, Program):
        return repr(simulator)
    if isinstance(simulator, partial):
        return _simulator_label(simulator.func) + _settings({**dict(enumerate(simulator.args)), **simulator.keywords})
    if inspect.ismethod(simulator):
        return f"{_simulator_label(simulator.__self__)}.{simulator.__name__}"
    name = getattr(simulator, "__name__", None)
    if name == "<lambda>":  # all share one name, so here the body has to tell them apart
        code = simulator.__code__
        body = repr((code.co_code, code.co_names, _settings(dict(enumerate(code.co_consts)))))
        return f"<lambda {zlib.crc32(body.encode()):08x}>"
    if isinstance(name, str):
        return name
    kind: Any = type(simulator)
    fields = attrs.fields(kind) if attrs.has(kind) else ()
    names = [field.name for field in (dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else fields)]
    return type(simulator).__name__ + _settings({name: getattr(simulator, name, None) for name in names})


def _settings(values: dict[Any, Any]) -> str:
    return "({})".format(", ".join(f"{key}={value}" for key, value in values.items() if _is_plain(value)))


def _is_plain(value: Any) -> bool:
    return all(map(_is_plain, value)) if isinstance(value, tuple) else isinstance(value, Real | str)


def _replay(campaign: Campaign) -> str | None:
    """How a simulator with an unknown label departs from a few stored runs, if it does.

    A label cannot tell a renamed or wrapped simulator from another one, but its outputs can.
    """
    ledger, odd = campaign.ledger, odd_runs(campaign.ledger.traces)
    points = labelled(campaign.inputs, ledger.sites)
    succeeded = {run: own for run, own in ledger.outcomes.items() if not (isinstance(own, Failure) or run in odd)}
    # Runs with distinct outputs, since different simulators easily agree on a common one such as 0.
    chosen = list({repr(outcome): run for run, outcome in succeeded.items()}.values())[:_REPLAYS]
    scratch = ledger.without_outcomes()
    Work(ledger.jobs_of(sorted(chosen)), points, scratch, sweeper=campaign.sweeper(scratch)).do(
        campaign.runner, campaign.executor
    )
    for run in chosen:
        stored, again = succeeded[run], scratch.outcomes[run]
        if not _reproduces(again, stored):
            gave = again.error if isinstance(again, Failure) else f"gave {again}"
            return f"does not reproduce it: at x = {points[run[0]]} it {gave}, where {stored} is stored"
    return None


def _another_campaign(store: Any, difference: str) -> FileFormatError:
    """The error for a store that belongs to another campaign."""
    return FileFormatError(
        f"The run store {store} belongs to a different campaign: {difference}. "
        "It was left as it is. Use another path for a new campaign."
    )


def _reproduces(again: Outcome, stored: Outcome) -> bool:
    new, old = outputs_of(again), outputs_of(stored)
    return new.keys() == old.keys() and all(_is_close(new[name], old[name]) for name in old)


def _is_close(new: Value, old: Value) -> bool:
    again, stored = (own.values if isinstance(own, Curve) else own for own in (new, old))
    return layout_of(new) == layout_of(old) and bool(np.abs(again - stored).max() <= _TOLERANCE * np.abs(stored).max())
