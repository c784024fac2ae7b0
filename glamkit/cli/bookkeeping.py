"""Columns in which a simulation tool keeps track of its runs. Only a name and its values together tell one."""

import re
from collections.abc import Sequence

import attrs

from glamkit.cli.stores import StoreTable
from glamkit.core.support.limits import MIN_GROUPS
from glamkit.curves.containers import is_named_for_times
from glamkit.io.tables import Table
from glamkit.io.tables.cells import as_number

# These match a name's letters and digits, so that "[run number]", "RunId" and "%eval_id" need no case of their own.
_SUFFIX = r"(id|no|nr|num|number|index)"
_RUN = re.compile(rf"run{_SUFFIX}?|(eval|evaluation|sim|simulation){_SUFFIX}")
_AGENT = re.compile(r"agentid")
_REPEAT = re.compile(rf"(iteration|rep|replicate|replication|repetition|trial){_SUFFIX}?")
_SEED = re.compile(r"(random|rng|run)?seed|rng|randomstate")
_STEP = re.compile(r"step|ticks?")
_INTERFACE = re.compile(r"interface")  # Dakota's name for the simulator that it called
_RESPONSE = re.compile(r"objfn\d*|(responsefn|leastsqterm|nlnineqcon|nlneqcon)\d+")  # and for unnamed outputs
_BEFORE_REPORTERS = "[step]"  # in BehaviorSpace's table, the settings stand before it and the outputs after

_LEAST_FILLED = 0.5  # of the whole numbers between a counter's ends; runs may have been left out
_MOST_SETTINGS = 30  # a sweep seldom tries more neighbouring values, so a longer count may start anywhere
_LEAST_SEED = 100  # a few smaller numbers with gaps between them may be a setting, such as the first infections


@attrs.frozen
class Bookkeeping:
    """The columns of a table that are no inputs, unless they are asked for.

    Attributes:
        reasons: For each that is no output either, a phrase such as "numbers the runs".
        results: The columns that the tool marks as outputs.
        series: The column of run numbers, if each run has a row for each of its steps or agents.
        run: That column in any case.
        time: A column that is named as a time, and tells the rows of each run apart.
    """

    reasons: dict[str, str]
    results: Sequence[str] = ()
    series: str | None = None
    run: str | None = None
    time: str | None = None

    @classmethod
    def of(cls, table: Table) -> "Bookkeeping":
        """A store has no such columns, whatever its own are called."""
        if isinstance(table, StoreTable):
            return cls({})
        runs, agents, repeats = (_counters(table, pattern) for pattern in (_RUN, _AGENT, _REPEAT))
        seeds = [name for name in _named(table, _SEED) if _are_seeds(_whole_numbers(table, name))]
        reasons = dict.fromkeys(runs + repeats, "numbers the runs")
        reasons |= dict.fromkeys(agents, "numbers the agents")
        reasons |= dict.fromkeys(seeds, "holds the runs' seeds")
        if not runs:
            return cls(reasons)
        interfaces = [name for name in _named(table, _INTERFACE) if _count_distinct(table, name) == 1]
        reasons |= dict.fromkeys(interfaces, "is the same in every run")
        run, n_runs = runs[0], _count_distinct(table, runs[0])
        steps = [name for name in _named(table, _STEP) if _whole_numbers(table, name)]
        reporters: Sequence[str] = ()
        if _BEFORE_REPORTERS in steps:  # a setting or a reporter may be called ticks too
            steps, reporters = [_BEFORE_REPORTERS], table.names[table.names.index(_BEFORE_REPORTERS) + 1 :]
        # Such a step is a result of its run, and would give the target away, unless it is the target.
        last_steps = [name for name in steps if _count_distinct(table, run, name) == n_runs]
        stopping_times = [name for name in last_steps if _is_reported(table, name)]
        reasons |= {name: "holds each run's last step" for name in last_steps if name not in stopping_times}
        n_rows = len(table.labels(run))
        # Numbers of replications repeat too, but then step and agent do not tell a number's rows apart.
        is_series = MIN_GROUPS <= n_runs < n_rows == _count_distinct(table, run, *steps, *agents)
        named_times = (name for name in table.names if is_named_for_times(name) and table.names.count(name) == 1)
        times = (name for name in named_times if n_runs < n_rows == _count_distinct(table, run, name))
        results = [*reporters, *_named(table, _RESPONSE), *stopping_times]
        return cls(reasons, results, run if is_series else None, run, next(times, None))


def _named(table: Table, pattern: re.Pattern[str]) -> list[str]:
    found = [name for name in table.names if pattern.fullmatch(re.sub(r"[\W_]", "", name.casefold()))]
    return [name for name in found if found.count(name) == 1]  # a name that stands twice is refused when it is used


def _is_reported(table: Table, step: str) -> bool:
    """Whether NetLogo's count of ticks varies and stands last, as the output does. It then tells when runs ended."""
    is_netlogos = step == _BEFORE_REPORTERS or step.casefold() == "ticks"
    return is_netlogos and step == table.names[-1] and _count_distinct(table, step) > 1


def _counters(table: Table, pattern: re.Pattern[str]) -> list[str]:
    return [name for name in _named(table, pattern) if _is_count(_whole_numbers(table, name))]


def _whole_numbers(table: Table, name: str) -> set[float]:
    """A column's distinct values, or none unless all are whole. Empty cells do not count."""
    values = {as_number(label) for label in set(table.labels(name)) - {None}}
    whole = {value for value in values if value is not None and value.is_integer()}
    return whole if whole == values else set()


def _is_dense(values: set[float]) -> bool:
    return bool(values) and len(values) >= _LEAST_FILLED * (max(values) - min(values) + 1)


def _is_count(values: set[float]) -> bool:
    """In any order, since runs in parallel end in any."""
    return _is_dense(values) and (min(values) in (0, 1) or len(values) > _MOST_SETTINGS)


def _are_seeds(values: set[float]) -> bool:
    return _is_dense(values) or max(map(abs, values), default=0) >= _LEAST_SEED


def _count_distinct(table: Table, *names: str) -> int:
    return len(set(zip(*map(table.labels, names), strict=True)))
