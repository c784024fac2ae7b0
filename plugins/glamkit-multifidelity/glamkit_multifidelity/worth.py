"""What the cheap runs are worth: whether they resemble the costly ones at all, and what they gained."""

from enum import IntEnum

import numpy as np
from scipy import linalg, stats

import glamkit as gk
from glamkit import core
from glamkit_multifidelity.quantiles import LEVELS, MASSES, Array, crps_of, table_of
from glamkit_multifidelity.terms import Units, categories_in, has_noise, standardised

_NEAR = 1.5  # times the CRPS of the costly runs alone; an unrelated simulator seldom comes so near uncorrected
_NEAR_FLAT = 1.25  # times the CRPS without inputs, which an unrelated trend exceeds even where noise prevails
_NEAR_IF_RISING = 2.0  # in place of both, if the costly runs also rise with its mean
_NEAR_IN_OTHER_UNITS = 1.3  # times the CRPS alone, once a shift and a factor have been fitted
_WITHOUT_NOISE = np.sqrt(2)  # times the CRPS of a normal distribution, for a point mass at its very mean
_FALSE_ALARM = 0.002  # the chance that one correlation with an unrelated simulator passes for real
_RUNS_A_SLOPE = 3  # with fewer, a plane in the inputs would leave too little of the runs to correlate
_ROUNDING = 1e-9  # of a variable's size; if a plane leaves less of it, it is that plane
_MOST_SCORED = 2_000  # runs, which give a gain to about half a per cent


class Likeness(IntEnum):
    """A cheap simulator seldom falls where the costly one rises, so such a relation is more often chance."""

    NONE = 0
    POSSIBLE = 1
    PLAIN = 2


class Judge:
    """Compares predictions of a level's runs with the held-out ones of `alone`, a fit to those runs only."""

    def __init__(self, runs: core.Runs, alone: gk.Emulator) -> None:
        keys = [own for own in (runs.X, runs.y, runs.censored, runs.groups) if own is not None]
        _, firsts, copies = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
        self._taken = firsts[:: 1 + (len(firsts) - 1) // _MOST_SCORED]
        self._runs, self._weights = runs, np.bincount(copies.ravel(), runs.weights)[copies.ravel()[self._taken]]
        self.points, self.y = runs.X[self._taken], runs.y[self._taken]
        self._alone = self._held_out_losses(alone)

    def likeness_of(self, cheap: gk.Emulator) -> Likeness:
        """How surely a cheap emulator has anything to do with the costly simulator.

        A stack's weights cannot settle that, since a few runs give some weight to any member that is not far behind.
        The emulator must either come near the runs as it is, or follow them in a way that no plane in the inputs does.
        """
        table = table_of(cheap.predict(self.points))
        means, units, alone = table @ MASSES, Units.of(table, self.y), self._mean(self._alone)
        constant = np.ones((len(self.y), 1))
        excuse = 1.0 if has_noise(table) else _WITHOUT_NOISE
        is_correlated = _correlate(means, self.y, constant)
        rises_with = is_correlated and np.cov(means, self.y)[0, 1] > 0
        flat = self._mean(self._flat_losses())
        near = _NEAR_IF_RISING * alone if rises_with else min(_NEAR * alone, _NEAR_FLAT * flat)
        if self._mean(self._losses(table)) < excuse * near:
            return Likeness.PLAIN
        if_found = Likeness.PLAIN if rises_with else Likeness.POSSIBLE
        converted = np.sort(units.offset + units.factor * table)
        if is_correlated and self._mean(self._losses(converted)) < excuse * _NEAR_IN_OTHER_UNITS * alone:
            return if_found
        slopes = standardised(self.points, self.points, categories_in(self._runs.inputs))
        plane = np.hstack([constant, slopes]) if len(self.y) >= _RUNS_A_SLOPE * slopes.shape[1] else constant
        pairs = (means, self.y), ((means - means.mean()) ** 2, self.y), (stats.rankdata(means), stats.rankdata(self.y))
        return if_found if any(_correlate(first, second, plane) for first, second in pairs) else Likeness.NONE

    def has_skill(self) -> bool:
        """Whether `alone` has learned anything of the inputs: it must beat the distribution of all the outputs."""
        gain, error = self._gain_of(self._flat_losses())
        return gain < -error

    def is_worse(self, helped: gk.Emulator) -> bool:
        """Whether an emulator's held-out CRPS lies above that of `alone` by more than a standard error."""
        gain, error = self._gain_of(self._held_out_losses(helped))
        return gain < -error

    def note_on(self, helped: gk.Emulator, n_cheap: int) -> gk.Diagnostic:
        """An emulator's gain, with its standard error, and in costly runs.

        Most of a CRPS is the simulator's own noise. The rest is the emulator's error, which falls as 1 / runs, and is
        about the gap between its held-out CRPS and that of the runs which it has seen.
        """
        n_costly, losses, alone = len(self._runs.y), self._held_out_losses(helped), self._mean(self._alone)
        gain, error = self._gain_of(losses)
        amount = f"{gain / alone:.1%} ± {error / alone:.1%}"
        if gain <= 0:
            finding = f"The cheap runs did not help on held-out costly runs: the gain in CRPS is {amount}."
            advice = "They are still used, since they resemble the costly runs, and the loss may be chance."
            return gk.Diagnostic("unhelpful-runs", finding, advice)
        seen = self._mean(self._losses(table_of(helped.predict(self.points))))
        own_error = max(self._mean(losses) - seen, self._mean(losses) / n_costly)  # at least that of one fitted number
        worth = float(f"{np.clip(n_costly * gain / own_error, 1, n_cheap):.1g}")
        finding = (
            f"The {n_cheap:,} cheap runs lower the held-out CRPS of the {n_costly:,} costly runs by "
            f"{amount}. That is worth about {worth:,.0f} more costly runs, give or take a factor of two or three."
        )
        doubt = "The gain is within its standard error, so the cheap runs may not have helped." if gain < error else ""
        return gk.Diagnostic("helpful-runs", finding, doubt)

    def _gain_of(self, losses: Array) -> tuple[float, float]:
        """How far these losses lie below those of `alone` on average, and the standard error of that."""
        gains = self._alone - losses
        gain = self._mean(gains)
        return gain, float(np.linalg.norm(self._weights * (gains - gain)) / self._weights.sum())

    def _flat_losses(self) -> Array:
        """Those of the distribution of all the outputs, which ignores the inputs."""
        return self._losses(np.tile(np.quantile(self.y, LEVELS), (len(self.y), 1)))

    def _held_out_losses(self, emulator: gk.Emulator) -> Array:
        return self._losses(table_of(core.held_out_law(emulator, self._runs.rows[self._taken])))

    def _losses(self, table: Array) -> Array:
        """The CRPS at each run. A prediction beyond a censored run is no fault."""
        if self._runs.censored is not None:
            is_beyond = self._runs.censored[self._taken, None] * (table - self.y[:, None]) > 0
            table = np.where(is_beyond, self.y[:, None], table)
        return crps_of(table, self.y)

    def _mean(self, values: Array) -> float:
        return float(np.average(values, weights=self._weights))


def _correlate(first: Array, second: Array, known: Array) -> bool:
    """Whether two variables correlate beyond chance, once the known columns are taken out of both."""
    basis, both = linalg.orth(known), np.column_stack([first, second])
    rests = both - basis @ (basis.T @ both)
    sizes, freedom = np.linalg.norm(rests, axis=0), len(both) - basis.shape[1] - 1
    if freedom < 1 or (sizes <= _ROUNDING * np.linalg.norm(both, axis=0)).any():
        return False
    correlation = rests[:, 0] @ rests[:, 1] / sizes.prod()
    return bool(stats.beta.sf(correlation**2, 1 / 2, freedom / 2) < _FALSE_ALARM)
