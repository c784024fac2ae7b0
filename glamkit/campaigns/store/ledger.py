"""What a campaign has done so far: the sum of its records, which a store keeps if there is one."""

import copy
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from glamkit.campaigns.curve import Layout, layout_of
from glamkit.campaigns.outcomes import (
    UNNAMED,
    Failure,
    Outcome,
    Outcomes,
    Trace,
    Traced,
    from_record,
    outputs_of,
    to_record,
)
from glamkit.campaigns.rounds import Round, round_from
from glamkit.campaigns.store.identity import Identity, inputs_from
from glamkit.campaigns.store.logfile import LogFile
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import FileFormatError
from glamkit.core.support.fingerprint import comparable
from glamkit.core.support.limits import MAX_VALUES, check_limit

Run: TypeAlias = tuple[int, int]  # site and replication
Shape: TypeAlias = tuple[tuple[str, Layout], ...]  # a run's outputs

BLOCK_SITES = 256  # in one call of a vectorised simulator; part of the store's format
DESIGN = "design"  # the series of the campaign's own design


class Job(NamedTuple):
    """One call of the simulator: one replication of the sites from `start` up to `stop`.

    `attempt` counts the new seeds that a failed run has been given. `seed` is a program's, and otherwise 0.
    """

    start: int
    stop: int
    replication: int
    attempt: int = 0
    seed: int = 0

    @property
    def key(self) -> Run:
        """The site and replication of its first run."""
        return self.start, self.replication

    @property
    def size(self) -> int:
        """The number of runs."""
        return self.stop - self.start

    def runs(self) -> Iterator[Run]:
        """The site and replication of each run."""
        return ((site, self.replication) for site in range(self.start, self.stop))


class Ledger:
    """A campaign's state. `add` writes each change to the store first, so the two cannot disagree.

    Attributes:
        inputs: Their distributions, which a store of format 1 lacks.
        simulators: Labels of the simulators known to belong to this campaign.
        files: A checksum of the program's files when it was last used.
        sites: Every point, in the order in which they were added.
        series: By name, the batches of sites that were added under it.
        outcomes: By site and replication.
        attempts: For each run that has been retried, how many new seeds it has had.
        seeds: Those of a program, by site, replication and attempt.
        traces: Of a program's runs, unless a text tells their success.
        strikes: By a job's key, how strongly it is suspected of killing its process.
        rounds: By a goal's label and the number of runs, its answer then.
        goal: The label of the goal that was answered last.
        as_received: Gives points as the simulator will get them, which is how they are stored.
    """

    identity: Identity
    sites: Array

    def __init__(self, log: LogFile | None = None) -> None:
        self.log = log
        self.inputs: Inputs | None = None
        self.simulators: list[str] = []
        self.files: str | None = None
        self.series = defaultdict[str, list[range]](list)
        self.outcomes: dict[Run, Outcome] = {}
        self.attempts: dict[Run, int] = {}
        self.seeds: dict[tuple[int, int, int], int] = {}
        self.traces: dict[Run, Trace] = {}
        self.as_received: Callable[[Array], Array] = np.asarray
        self.strikes: dict[Run, int] = {}
        self.rounds = defaultdict[str, dict[int, Round]](dict)
        self.goal = ""
        self._batch_edges = [0]
        self._reopened: set[Run] = set()
        self._shapes = Counter[Shape]()  # how many runs gave just these outputs
        self._longest = 1  # of any curve
        if log is not None:
            try:
                for record in log.records():
                    self._apply(record)
            except FileFormatError:
                raise
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                raise log.damaged() from error

    @property
    def is_new(self) -> bool:
        """Whether no campaign has been recorded yet."""
        return not hasattr(self, "identity")

    def add(self, **record: Any) -> None:
        """Store one record, then take it into account."""
        if self.log is not None:
            self.log.append_record(record)
        self._apply(record)

    def add_results(self, results: Iterable[tuple[Job, Outcomes]]) -> None:
        """Record finished jobs. When a block is run again, only the runs that were waiting for it change."""
        runs = [
            (*run, to_record(outcome.outcome), outcome.trace)
            if isinstance(outcome, Traced)
            else (*run, to_record(outcome))
            for job, outcomes in results
            for run, outcome in zip(job.runs(), outcomes, strict=True)
            if self.is_pending(run) and self.attempt_of(run) == job.attempt
        ]
        if runs:
            self.add(runs=runs)

    def reopen(self, runs: list[Run], *, new_seeds: bool) -> None:
        """Record that these runs are to be made again. Each keeps its outcome until it has a new one."""
        if runs:
            self.add(retries=[(*run, self.attempt_of(run) + new_seeds) for run in runs])

    def set_strikes(self, counts: dict[Job, int]) -> None:
        """Record the suspicion on some jobs."""
        if counts:
            self.add(strikes=[(*job.key, count) for job, count in counts.items()])

    def without_outcomes(self) -> "Ledger":
        """A ledger in memory with these sites and seeds, for making runs again that are not to be stored."""
        blank = copy.copy(self)
        vars(blank).update(log=None, outcomes={}, traces={}, strikes={}, _reopened=set(), _shapes=Counter())
        return blank

    def is_pending(self, run: Run) -> bool:
        """Whether this site and replication is still to be run."""
        return run not in self.outcomes or run in self._reopened

    def attempt_of(self, run: Run) -> int:
        """How many new seeds it has had."""
        return self.attempts.get(run, 0)

    def seed_of(self, run: Run) -> int:
        """The one that a program is given for it; 0 if none is recorded."""
        return self.seeds.get((*run, self.attempt_of(run)), 0)

    def usual_outputs(self) -> list[str]:
        """The names of the outputs that most runs gave, of those that gave any."""
        givers = self._shapes.total() - self._shapes[()]
        return sorted(name for name, count in self.output_counts().items() if 2 * count >= givers)

    def output_counts(self) -> Counter[str]:
        """How many runs gave each output."""
        counts = Counter[str]()
        for shape, count in (+self._shapes).items():
            counts.update({name: count for name, _ in shape})
        return counts

    def usual_layouts(self) -> dict[str, Layout]:
        """The commonest of each output. The longest wins a tie, so that the order of the runs does not matter."""
        counts = Counter[tuple[str, Layout]]()
        for shape, count in (+self._shapes).items():
            counts.update(dict.fromkeys(shape, count))
        return dict(sorted(counts, key=lambda output: (counts[output], output)))

    def check_room(self, n_runs: int) -> None:
        """Refuse so many runs if their curves would be more than a table can hold."""
        if n_runs * self._longest > MAX_VALUES:
            size = max((layout.size for layout in self.usual_layouts().values()), default=1)
            check_limit(n_runs * size, MAX_VALUES, "values (runs × times)", "Return fewer times, or make fewer runs.")

    def failures(self) -> dict[Run, Failure]:
        """The failed runs in order, among them those whose outputs are unlike those of most runs."""
        usual, layouts, failed = self.usual_outputs(), self.usual_layouts(), {}
        faults = {shape: fault for shape in +self._shapes if shape and (fault := _fault(shape, usual, layouts))}
        for run, outcome in self.outcomes.items():
            if isinstance(outcome, Failure):
                failed[run] = outcome
            elif faults and (fault := faults.get(_shape_of(outcome), "")):
                failed[run] = Failure(fault)
        return dict(sorted(failed.items()))

    def last_rounds(self) -> tuple[Round, ...]:
        """The rounds of the goal that was answered last, in order."""
        return tuple(stage for _, stage in sorted(self.rounds[self.goal].items()))

    def sites_of(self, series: str) -> list[int]:
        """The sites that were added under this name, in order."""
        return [site for batch in self.series[series] for site in batch]

    def from_design(self, runs: Iterable[Run]) -> NDArray[np.bool_]:
        """Which runs came from the design, and so follow the inputs' distribution. Added and chosen ones do not."""
        return np.isin([site for site, _ in runs], self.sites_of(DESIGN))

    def job_of(self, run: Run) -> Job:
        """The job that does a run. No block spans two batches of sites, so blocks never change."""
        site, replication = run
        attempt = self.attempt_of(run)
        if attempt or not self.identity.vectorized:
            return Job(site, site + 1, replication, attempt, self.seed_of(run))
        batch = bisect_right(self._batch_edges, site)
        start = site - (site - self._batch_edges[batch - 1]) % BLOCK_SITES
        return Job(start, min(start + BLOCK_SITES, self._batch_edges[batch]), replication)

    def jobs_of(self, runs: Iterable[Run]) -> list[Job]:
        """The jobs that do these runs, each once."""
        jobs: dict[Job, None] = {}
        latest: dict[int, Job] = {}  # by replication; it spares a search for each run of a block
        for site, replication in runs:
            job = latest.get(replication)
            if job is None or not job.start <= site < job.stop or (site, replication) in self.attempts:
                job = latest[replication] = self.job_of((site, replication))
                jobs[job] = None
        return list(jobs)

    def _apply(self, record: dict[str, Any]) -> None:
        ((kind, content),) = record.items()
        if (kind == "campaign") != self.is_new:
            raise ValueError("The campaign's record comes first, and once.")
        if kind == "campaign":
            self.identity = Identity(**content)
            self.sites = np.empty((0, len(self.identity.names)))
        elif kind == "laws":
            self.inputs = inputs_from(content, self.identity.names, self.identity.correlation)
        elif kind == "simulator":
            self.simulators.append(content)
        elif kind == "files":
            self.files = content
        elif kind == "sites" and content["first"] == len(self.sites):
            self.sites = np.vstack([self.sites, np.array(content["x"], float)])
            self.series[content.get("series", DESIGN)].append(range(content["first"], len(self.sites)))
            self._batch_edges.append(len(self.sites))
        elif kind == "runs":
            for site, replication, outcome, *trace in content:
                self._settle((site, replication), from_record(outcome))
                if trace:
                    self.traces[site, replication] = Trace(*trace[0])
        elif kind == "seeds":
            self.seeds.update({(site, replication, attempt): int(seed) for site, replication, attempt, seed in content})
        elif kind == "retries":
            self.attempts.update({(site, replication): int(count) for site, replication, count in content})
            self._reopened.update((site, replication) for site, replication, _ in content)
        elif kind == "strikes":
            self.strikes.update({(site, replication): int(count) for site, replication, count in content})
        elif kind == "round":
            self.goal, stage = comparable(content["goal"]), round_from(content)
            self.rounds[self.goal][stage.runs] = stage
        else:
            raise ValueError(f"Unexpected record {kind!r}.")

    def _settle(self, run: Run, outcome: Outcome) -> None:
        if not 0 <= run[0] < len(self.sites):
            raise ValueError("A run needs a site.")
        if run in self.outcomes:
            self._shapes[_shape_of(self.outcomes[run])] -= 1
        shape = _shape_of(outcome)
        self._shapes[shape] += 1
        self._longest = max([self._longest, *(layout.size for _, layout in shape)])
        self.outcomes[run] = outcome
        self.traces.pop(run, None)
        self._reopened.discard(run)
        if self.strikes:
            self.strikes.pop(self.job_of(run).key, None)


def _shape_of(outcome: Outcome) -> Shape:
    return tuple((name, layout_of(value)) for name, value in outputs_of(outcome).items())


def _fault(shape: Shape, usual: list[str], layouts: dict[str, Layout]) -> str:
    """How these outputs depart from those of most runs, if they do."""
    own = dict(shape)
    if lacking := [name for name in usual if name not in own]:
        bare = "bare number" if layouts.get(UNNAMED) == Layout() else "bare curve"
        return f"gave no {bare if UNNAMED in lacking else ', '.join(map(repr, lacking))}, as most runs do"
    for name in own:
        if own[name] != layouts[name]:
            return f"gave {f'for {name!r} ' if name else ''}{own[name].unlike(layouts[name])}"
    return ""


@contextmanager
def open_ledger(store: Any, *, writable: bool = True) -> Iterator[Ledger]:
    """The ledger in a file, or for None one in memory alone."""
    if store is None:
        yield Ledger()
        return
    with closing(LogFile(store, writable=writable)) as log:
        yield Ledger(log)
