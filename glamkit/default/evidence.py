"""The members' weights, from the CRPS of their held-out laws.

The CRPS judges them because a likelihood can be won by collapsing onto a point mass. The constants were set on
random simulators and on real ones.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import stats

from glamkit.agreement import missed_tails
from glamkit.core.fitting.groups import independent_rows
from glamkit.core.fitting.intervals import drawn_levels
from glamkit.core.fitting.runs import Runs, select, sides_of
from glamkit.core.laws.distribution import Distribution, spread
from glamkit.core.laws.observed import Observed
from glamkit.core.support.arrays import TINY, Array
from glamkit.default.candidates import Candidate, Task
from glamkit.default.yardstick import Yardstick
from glamkit.families.curve import CurveFamily

_CURVE_PESSIMISM = 0.5  # a curve's one step away from its fit overstates its error, by this share of its coefficients
_CHANCE = 1.5  # a member that is behind by so many standard errors has 1/e of the leader's weight
_DOUBT = 0.8  # of the allowances for optimism, which are averages over many problems
_MOST_DOUBT = 0.04  # of the CRPS; a member far behind that is kept for doubt would bring its wild tails along
_MOST_DIFFERENCE = 5.0  # in mean losses; one wild run must not pass for doubt about a member
_CHOICE_COST = 0.3  # in coefficients, for each stretch
_CHANCE_OVERSHOOT = 1.0  # runs; a right law expects about so many beyond the greatest one
_LEAST_WEIGHT = 0.08  # a lighter member would only slow predictions
_PRICE_OF_SOUNDNESS = 0.05  # of the CRPS, which hardly sees tails: worth paying for a fit that converged and holds them
_PIT_EDGES = np.sin(np.linspace(0, np.pi / 2, 13)) ** 2  # of bins that are finer in the tails
_WIDTH_GROUPS = 3
_MISSHAPEN = 0.002  # the chance of so uneven a PIT under the right shape


@attrs.frozen(eq=False)
class Standing:
    """A candidate with its held-out scores.

    Attributes:
        losses: One for each judged run.
        shares: Their weights, which sum to 1.
        units: Labels that are equal for those of one group.
        optimism: How far the log of their mean is expected to lie below that on new runs.
        misses_tail: Whether several runs lie where it gives them almost no chance.
        is_misshapen: Whether its PIT is uneven.
        overshoot: How many runs it expects beyond the runs' range.
    """

    candidate: Candidate
    losses: Array
    shares: Array
    units: Array
    optimism: float
    misses_tail: bool
    is_misshapen: bool
    overshoot: float

    @classmethod
    def of(cls, task: Task, candidate: Candidate, yardstick: Yardstick) -> "Standing":
        runs, law = select(task.runs, task.judged), candidate.held_out
        shares = runs.weights / runs.weights.sum()
        pit = drawn_levels(law, runs.y, runs.censored, task.rng)
        # Among like runs too, since two modes that part only here and there even out over all the runs.
        tested = independent_rows(runs.groups, runs.X, pit)
        by_width = np.array_split(tested[np.argsort(spread(law)[tested])], _WIDTH_GROUPS)
        is_misshapen = min(_evenness(pit[rows], shares[rows]) for rows in (tested, *by_width)) < _MISSHAPEN
        # Not held out: beside a sharp end, the one step away from the fit would itself put runs outside.
        fitted = Observed(candidate.fitted.glam.law(runs.X[tested]), task.observation)
        misses_tail = bool(missed_tails(fitted, select(runs, tested)))
        losses = yardstick.losses(law)
        units = np.arange(len(pit)) if runs.groups is None else runs.groups
        overshoot = _overshoot(law, runs) * len(tested) / len(pit)
        return cls(candidate, losses, shares, units, _optimism(candidate), misses_tail, bool(is_misshapen), overshoot)

    @property
    def loss(self) -> float:
        """The log of the mean CRPS that new runs are expected to have."""
        return float(np.log(self.shares @ self.losses + TINY) + self.optimism)


def weights_of(standings: Sequence[Standing], plain_odds: float) -> list[float]:
    """Weights that fall with each member's distance behind the leader, in units of that distance's uncertainty.

    The first member's is multiplied by `plain_odds`.
    """
    eligible = np.isfinite([standing.loss for standing in standings])
    for is_sound in (
        [standing.candidate.converged for standing in standings],
        [not standing.misses_tail for standing in standings],
    ):
        eligible = _narrowed(eligible, np.array(is_sound), standings)
    if not eligible.any():
        return [1.0] + [0.0] * (len(standings) - 1)
    leader = min(
        (standing for standing, ok in zip(standings, eligible, strict=True) if ok), key=lambda standing: standing.loss
    )
    weights = np.array(
        [_odds(standing, leader) if ok else 0.0 for standing, ok in zip(standings, eligible, strict=True)]
    )
    weights[0] *= plain_odds
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return (weights / weights.sum()).tolist()


def _evenness(pit: Array, weights: Array) -> float:
    """The chance that uniform levels would fill the bins at least so unevenly."""
    shares, expected = weights / weights.sum(), np.diff(_PIT_EDGES)
    unevenness = np.sum((np.histogram(pit, _PIT_EDGES, weights=shares)[0] - expected) ** 2 / expected)
    return float(stats.chi2.sf(unevenness / (shares @ shares), len(expected) - 1))


def _narrowed(eligible: Array, is_sound: Array, standings: Sequence[Standing]) -> Array:
    """The sound ones among the eligible, unless all of those are clearly worse than an unsound one."""
    losses = np.array([standing.loss for standing in standings])
    if (
        not (eligible & is_sound).any()
        or losses[eligible & is_sound].min() > losses[eligible].min() + _PRICE_OF_SOUNDNESS
    ):
        return eligible
    return eligible & is_sound


def _odds(standing: Standing, leader: Standing) -> float:
    """Against the leader. The second term is the log of the chance that no run shows a member's longer reach."""
    longer_reach = max(standing.overshoot - leader.overshoot - _CHANCE_OVERSHOOT, 0.0)
    return float(np.exp(-_behind(standing, leader) - longer_reach))


def _behind(standing: Standing, leader: Standing) -> float:
    differences = (standing.losses - leader.losses) / (leader.shares @ leader.losses + TINY)
    differences = np.clip(differences, -_MOST_DIFFERENCE, _MOST_DIFFERENCE)
    variance = np.sum(np.bincount(standing.units, standing.shares * (differences - standing.shares @ differences)) ** 2)
    doubt = min(_DOUBT * abs(standing.optimism - leader.optimism), _MOST_DOUBT)
    uncertainty = np.hypot(_CHANCE * np.sqrt(variance), doubt)
    return (standing.loss - leader.loss) / (uncertainty + TINY)


def _overshoot(law: Distribution, runs: Runs) -> float:
    """A side on which runs are censored does not count, since its end is unknown."""
    sides = sides_of(runs)
    below = 0.0 if (sides < 0).any() else law.cdf(np.nextafter(runs.y.min(), -np.inf)).sum()
    above = 0.0 if (sides > 0).any() else law.sf(runs.y.max()).sum()
    return float(below + above)


def _optimism(candidate: Candidate) -> float:
    fitted = candidate.fitted
    uncounted = _CHOICE_COST * candidate.choices
    if isinstance(fitted.glam.family, CurveFamily):
        uncounted -= _CURVE_PESSIMISM * fitted.degrees_of_freedom
    searched = 0.0 if candidate.feature is None else candidate.feature.optimism
    return fitted.runs_as_one * (searched + uncounted / fitted.likelihood.data.weights.sum())
