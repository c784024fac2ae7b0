"""Whether sampled outputs move together as the real ones do.

A real run and the runs that were sampled at its point are standardised together. Under a right model, two outputs then
have the same correlation in the runs as in the samples.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import attrs
import numpy as np
from scipy import stats

from glamkit.core.fitting.readings import READINGS
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.table import Table
from glamkit.pickles import Portable

FALSE_ALARMS = 1e-4  # for each test of a reading or of a pair of outputs, of which there are dozens
_LEAST_MISSED_CORRELATION = 0.15  # however many runs show a smaller gap, it would change no decision
_LINKED_READINGS = ("total", "peak", "peak time", "last")
_MOST_LAG = 50  # times, by which one series may follow another

Pair = tuple[str, str]
# By what is read, a (3, 2, runs) array: the two outputs' product and their squares, in a run and in its samples.
Products = dict[Pair, dict[str, Array]]


@attrs.frozen
class Link(Portable):
    """The correlation of two outputs at a given input, in the runs and in samples.

    Attributes:
        between: What is read from the curves, such as "total". It is the reading whose correlation the samples miss
            most if they miss any, and else that with the strongest.
    """

    first: str
    second: str
    between: str
    real: float
    sampled: float
    is_missed: bool

    @property
    def pair(self) -> str:
        return f"{self.first} and {self.second}" + f" ({self.between})" * bool(self.between)


def table_of_links(links: Sequence[Link]) -> Table:
    """A row for each pair."""
    records = [{"outputs": link.pair, "runs": link.real, "samples": link.sampled} for link in links]
    caption = "Correlations of the outputs' noise, in the runs and in samples"
    return Table.of_records(records, caption=caption, formats={"runs": "+.2f", "samples": "+.2f"})


def missed_links(links: Sequence[Link]) -> list[Diagnostic]:
    """A finding if the samples miss any."""
    missed = [f"{own.pair} have {own.sampled:+.2f}, and the runs {own.real:+.2f}" for own in links if own.is_missed]
    finding = f"Sampled outputs are not correlated as those of the runs are: {'; '.join(missed)}."
    advice = "Ask about a number that rests on both through reduce(), which fits it to the runs themselves."
    return [Diagnostic("missed-dependence", finding, advice)] if missed else []


def standardised(together: Array) -> Array:
    """Values in units of their spread along the first axis, and 0 where they have none."""
    deviations = together - together.mean(axis=0)
    return deviations / np.where(np.ptp(together, axis=0) > 0, deviations.std(axis=0), np.inf)


def real_and_sampled(together: Array) -> Array:
    """The first entry, which is the real run's, and the mean of the others."""
    return np.array([together[0], together[1:].mean(axis=0)])


def clearest_miss(real: Array, sampled: Array) -> int | None:
    """Of several correlations, the one that the samples miss most, if they clearly miss any. Runs are rows."""
    if len(real) < 2:
        return None
    gaps, errors = np.abs(np.mean(real - sampled, axis=0)), stats.sem(real - sampled)
    is_clear = gaps > stats.t.isf(FALSE_ALARMS / 2 / len(gaps), len(real) - 1) * errors
    at = int(np.argmax(gaps * is_clear))
    return at if is_clear[at] and gaps[at] >= _LEAST_MISSED_CORRELATION else None


def products_of(outputs: Mapping[str, Array], clocks: Mapping[str, Array]) -> Products:
    """For outputs of shape (1 + samples, runs, ...), with the real runs first. `clocks` are the times of the curves."""
    if len(outputs) < 2:
        return {}
    ranks = {name: _ranks(together, clocks.get(name)) for name, together in outputs.items()}
    courses: dict[tuple[str, bytes], _Course] = {}  # most series share their times, and so their courses

    def course(name: str, times: Array) -> _Course:
        if (name, times.tobytes()) not in courses:
            courses[name, times.tobytes()] = _Course.of(outputs[name], clocks[name], times)
        return courses[name, times.tobytes()]

    found: Products = {}
    for a, b in combinations(outputs, 2):
        # A number has the one reading "", which is paired with every reading of a curve.
        readings = [(i, j) for i in ranks[a] for j in ranks[b] if i == j or not (i and j)]
        found[a, b] = {i or j: _moments(ranks[a][i], ranks[b][j]) for i, j in readings}
        if a in clocks and b in clocks:
            times = min(clocks[a], clocks[b], key=lambda own: -np.diff(own).mean())
            found[a, b] |= _over_time(course(a, times), course(b, times))
    return found


def _ranks(together: Array, times: Array | None) -> dict[str, Array]:
    read = {"": together} if times is None else {name: READINGS[name](together, times) for name in _LINKED_READINGS}
    return {name: standardised(stats.rankdata(own, axis=0)) for name, own in read.items()}


def _moments(first: Array, second: Array) -> Array:
    return np.array([real_and_sampled(own) for own in (first * second, first**2, second**2)])


class _Course(NamedTuple):
    """A series at some times: its standardised values, and the spectrum and mean square of its standardised changes."""

    values: Array
    spectrum: Array
    square: Array

    @classmethod
    def of(cls, together: Array, own_times: Array, times: Array) -> "_Course":
        values = together[..., np.maximum(np.searchsorted(own_times, times, side="right") - 1, 0)]
        changes = standardised(np.diff(values))
        square = real_and_sampled(np.mean(changes**2, axis=-1))
        return cls(standardised(values), np.fft.rfft(changes, 2 * len(times)), square)


def _over_time(first: _Course, second: _Course) -> dict[str, Array]:
    """The moments of two courses' values, and of their changes at each lag."""
    sums = np.fft.irfft(real_and_sampled(first.spectrum * second.spectrum.conj()))
    n_changes = first.values.shape[-1] - 1
    found, most = {"values": _moments(first.values, second.values).mean(axis=-1)}, min(n_changes // 2, _MOST_LAG)
    for lag in sorted(range(-most, most + 1), key=abs):
        products = sums[..., lag] / (n_changes - abs(lag))
        found[f"changes at a lag of {-lag}" if lag else "changes"] = np.array([products, first.square, second.square])
    return found


def _correlations(moments: Array) -> Array:
    """A term for each run, whose mean is the correlation and whose spread gives its error, as by the delta method."""
    sizes = moments[1:].mean(axis=2, keepdims=True) + TINY
    products = moments[0] / np.sqrt(sizes.prod(axis=0))
    return products + products.mean(axis=1, keepdims=True) * (1 - np.mean(moments[1:] / sizes, axis=0))


def links_in(blocks: Sequence[Products]) -> tuple[Link, ...]:
    """One for each pair of outputs that vary, from the products of some blocks of runs."""
    links = []
    for pair, first in blocks[0].items():
        moments = np.concatenate([np.stack(list(block[pair].values()), axis=-1) for block in blocks], axis=2)
        real, sampled = _correlations(moments)
        if real.any() or sampled.any():
            missed = clearest_miss(real, sampled)
            at = int(np.abs(real.mean(axis=0)).argmax()) if missed is None else missed
            correlations = float(real[:, at].mean()), float(sampled[:, at].mean())
            links.append(Link(*pair, list(first)[at], *correlations, is_missed=missed is not None))
    return tuple(links)
