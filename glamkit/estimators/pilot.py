"""The pilot fit: a quick normal model on a few fixed terms. It compares warps, and guesses at censored runs."""

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, union
from glamkit.core.fitting.data import Data, count_sites, lowest_terms, with_moved
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.intervals import imputed
from glamkit.core.fitting.likelihood import Likelihood, Penalty
from glamkit.core.fitting.standardise import NOISE_FLOOR
from glamkit.core.support.arrays import Array
from glamkit.core.support.linalg import inverse_root
from glamkit.estimators.descent import descend
from glamkit.families.normal import NormalFamily

_MOST_SITES = 2000  # a pilot fit gains nothing from more
_MEAN_TERMS, _SCALE_TERMS = 40, 10
_SITES_A_TERM = 8
_Q_NORM = 0.7
_MEAN_SD, _SCALE_SD = 1.0, 0.3  # of a linear term's coefficient; y is standardised
_DECAY = 3.0  # of the prior variance with a term's degree, as a power
_VAGUE_SD = 10.0  # of a constant
_STEPS = 8
_SETTLED = 0.5  # in log-likelihood; warps that close are as good as each other


@attrs.frozen(eq=False)
class PilotFit:
    """The expansions of the mean and the log of the deviation; and the log posterior of the pilot fit's runs."""

    expansions: tuple[Expansion, ...]
    log_posterior: float


def pilot_runs(data: Data) -> Array:
    """Which runs a pilot fit looks at."""
    return data.sites % (1 + count_sites(data) // _MOST_SITES) == 0


def pilot_fit(data: Data) -> PilotFit:
    """A few steps of Fisher scoring under a fixed prior."""
    data = data if pilot_runs(data).all() else data.subset(pilot_runs(data))
    room = max(count_sites(data) // _SITES_A_TERM, 1)
    counts = min(_MEAN_TERMS, room), min(_SCALE_TERMS, max(room // 2, 1))
    terms = [lowest_terms(data, count, _Q_NORM) for count in counts]
    terms = [union(terms[0], data.terms(1)) if len(data.terms(1)) < 2 * room else terms[0], terms[1]]
    sds = np.concatenate(
        [_prior_sd(data.degrees(own), sd) for own, sd in zip(terms, (_MEAN_SD, _SCALE_SD), strict=True)]
    )
    penalty = Penalty(np.zeros(len(sds)), np.diag(sds**-2))
    likelihood = Likelihood(data, NormalFamily(), terms, penalty)

    mean = data.regress(terms[0])
    x = np.append(mean.coefficients, np.zeros(len(terms[1])))
    x[len(terms[0])] = np.log(np.std(data.y - data.values(mean)) + NOISE_FLOOR)
    for _ in range(_STEPS):
        information = likelihood.information(x)
        x, gain = descend(likelihood, x, information, inverse_root(information + penalty.precision))
        if not gain > _SETTLED:
            break
    return PilotFit(likelihood.expansions(x), -likelihood.value(x))


def with_plausible_outputs(data: Data, family: Family) -> Data:
    """The data for a start, with each clipped or censored run drawn from a pilot fit's law beyond its bound.

    On the bound itself such runs would suggest a flat mean and no spread.
    """
    is_unbounded = family.log_output or family.output_range == (-np.inf, np.inf)
    if data.intervals is None or np.isfinite(data.intervals).all() or not is_unbounded:
        return data
    law = NormalFamily().law(np.array([data.values(expansion) for expansion in pilot_fit(data).expansions]))
    return with_moved(data, imputed(law, data, np.random.default_rng(0).random(len(data.y))))


def _prior_sd(terms: Array, linear: float) -> Array:
    degrees = terms.sum(axis=1)
    return np.where(degrees > 0, linear * np.maximum(degrees, 1) ** (-_DECAY / 2), _VAGUE_SD)
