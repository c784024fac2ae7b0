"""What was observed of one series of a run, and how likely that is for curves that the run may have taken."""

from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np

from glamkit.core.fitting.noise import MOST_SCORE, Noise, persistence
from glamkit.core.support.arrays import TINY, Array

_STRAY = 1e-4  # the chance that a value is a slip, so that one such value does not rule the posterior
_TABLED_SCORES = np.arange(-3.0, 4.0)  # of an error, between which the true value is interpolated


@attrs.frozen(eq=False)
class Measurements:
    """The measurements of one series, under the settings of the noise that go with each of n points.

    Its methods take curves of shape (N, T), and the `rows` of their points. The constructor is not public.

    Attributes:
        observed: A value for each time up to the run's last observation of any series, with NaN where there is none.
        times: All T times of the series.
        noise: The `Noise` with which the series was measured.
        settings: The settings of the noise by name, each with one row or T, and with one column or n.
        correlation_time: The correlation time of the errors: one number, or one for each point.
        is_exact: Whether the measurement at each of the T times has no error.
    """

    observed: Array
    times: Array
    noise: Noise
    settings: Mapping[str, Array]
    correlation_time: Array
    is_exact: Array

    def __len__(self) -> int:
        return len(self.observed)

    def __getitem__(self, rows: Array) -> "Measurements":
        """Those that go with some of the points."""
        settings = {name: own[:, rows] if own.shape[1] > 1 else own for name, own in self.settings.items()}
        correlation_time = _of_points(self.correlation_time, rows)
        return attrs.evolve(self, settings=settings, correlation_time=correlation_time)

    @cached_property
    def seen(self) -> Array:
        """The indices of the times at which there is an observation."""
        return np.flatnonzero(~np.isnan(self.observed))

    @cached_property
    def persistences(self) -> Array:
        """The correlation of each observation's error with the error before it, with a row for each observation."""
        return persistence(np.diff(self.times[self.seen], prepend=-np.inf)[:, None], self.correlation_time)

    def totals(self, curves: Array, index: int) -> Array:
        """Return each curve's true value that is measured at the time with this index, of shape (N,)."""
        return curves[:, max(index + 1 - self.noise.window, 0) : index + 1].sum(axis=-1)

    def true_values(self, scores: Array) -> Array:
        """Return the true values at which the errors have these scores, of shape (scores, observations, 1 or n)."""
        observed, settings = self.observed[self.seen, None], self._settings_at(self.seen)
        with np.errstate(all="ignore"):
            found = self.noise.true_values(observed, scores[:, None, None], **settings)
        return np.where(self.is_exact[self.seen, None], observed, found)

    def likely_totals(self, index: int, rows: Array, last_scores: Array) -> tuple[Array, Array]:
        """Return the true values one deviation below and above the likeliest, given the score of the error before."""
        place = np.searchsorted(self.seen, index)
        table, kept = self._table[:, place], _of_points(self.persistences[place], rows)
        if not kept.any():
            return _of_points(table[len(table) // 2 + 1], rows), _of_points(table[len(table) // 2 - 1], rows)
        expected, deviation = kept * last_scores, np.sqrt(1 - kept**2)
        columns = _of_points(np.arange(table.shape[1]), rows)
        return _interpolated(table, columns, expected + deviation), _interpolated(table, columns, expected - deviation)

    def weigh(self, index: int, totals: Array, rows: Array, last_scores: Array) -> tuple[Array, Array]:
        """Return the (N,) log densities of one inexact observation, and its errors' scores for the next one."""
        place, observed = np.searchsorted(self.seen, index), self.observed[index]
        settings = {name: _of_points(own, rows) for name, own in self._settings_at(index).items()}
        logs, scores = self.noise.log_density(observed, totals, **settings), last_scores
        if self.correlation_time.any():
            scores = np.clip(np.nan_to_num(self.noise.scores(observed, totals, **settings)), -MOST_SCORE, MOST_SCORE)
            kept = _of_points(self.persistences[place], rows)
            new_share = 1 - kept**2
            logs = logs + (scores**2 - (scores - kept * last_scores) ** 2 / new_share - np.log(new_share)) / 2
        # A slip follows Student's distribution with two degrees of freedom, so heavy that a far one hardly pulls.
        centre, width, log_height = (_of_points(own[place], rows) for own in self._slips)
        slips = log_height - 1.5 * np.log1p(((totals - centre) / width) ** 2 / 2)
        return np.logaddexp(np.fmax(logs, -np.inf), slips), scores

    def log_likelihood(self, curves: Array, rows: Array) -> Array:
        """Return each curve's log density of all the observations that are not exact, of shape (N,)."""
        total, scores = np.zeros((2, len(curves)))
        for index in self.seen[~self.is_exact[self.seen]]:
            logs, scores = self.weigh(index, self.totals(curves, index), rows, scores)
            total += logs
        return total

    def measure(self, curves: Array, rng: np.random.Generator) -> Array:
        """Return the (n, T) reports of a curve at each point. Observations stay, and later errors depend on them."""
        reports, scores, rows = np.empty(curves.shape), np.zeros(len(curves)), np.arange(len(curves))
        persistences = persistence(np.diff(self.times, prepend=-np.inf)[:, None], self.correlation_time)
        for index, kept in enumerate(persistences):
            totals, settings = self.totals(curves, index), self._settings_at(index)
            scores = kept * scores + np.sqrt(1 - kept**2) * rng.standard_normal(len(scores))
            if index < len(self) and not np.isnan(self.observed[index]):
                reports[:, index] = self.observed[index]
                if not self.is_exact[index]:
                    scores = self.weigh(index, totals, rows, scores)[1]
            else:
                reports[:, index] = totals if self.is_exact[index] else self.noise.measure(totals, scores, **settings)
        return reports

    def _settings_at(self, indices: Array | int) -> dict[str, Array]:
        return {name: own[indices if len(own) > 1 else 0] for name, own in self.settings.items()}

    @cached_property
    def _table(self) -> Array:
        return self.true_values(_TABLED_SCORES)

    @cached_property
    def _slips(self) -> tuple[Array, Array, Array]:
        """For each observation: the likeliest true value, its deviation, and the log density of a slip there."""
        higher, centre, lower = self._table[len(self._table) // 2 - 1 :][:3]
        log_height = self.noise.log_density(self.observed[self.seen, None], centre, **self._settings_at(self.seen))
        return centre, (higher - lower) / 2 + TINY, np.fmax(log_height, np.log(TINY)) + np.log(_STRAY)


def _of_points(values: Array, rows: Array) -> Array:
    """Those of some points, from a vector with a value for each point, or with one for all."""
    return values[rows] if len(values) > 1 else values


def _interpolated(table: Array, columns: Array, scores: Array) -> Array:
    """A value for each score, from a table with a row for each of the tabled ones. It goes straight on beyond them."""
    places = scores - _TABLED_SCORES[0]
    rows = np.clip(places, 0, len(table) - 2).astype(int)
    before, after = table[rows, columns], table[rows + 1, columns]
    return before + (places - rows) * (after - before)
