"""Points that sweep some inputs, while the others are fixed or drawn from their conditional law."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from glamkit.core.inputs.categorical import Categorical, decode, encode
from glamkit.core.inputs.decades import logarithmic_from
from glamkit.core.inputs.joint import Inputs, correlation_of, points_at
from glamkit.core.inputs.joint_sample import JointSample
from glamkit.core.inputs.marginal import Marginal, from_scores
from glamkit.core.support.arrays import Array, as_floats, for_qmc
from glamkit.core.support.errors import DataError, phrased
from glamkit.core.support.shown import quoted

FEW_LEVELS = 8  # between so few, a polynomial means nothing
_MOST_SCORE = 7.0
_RARE_TAIL = 0.002  # of an unbounded input, which is neither shown nor searched


def column_of(inputs: Inputs, name: str | int | None) -> int:
    """The position of an input, given by name or position. None means the only one."""
    if name is None and len(inputs) == 1:
        return 0
    if isinstance(name, str) and name in inputs.names:
        return inputs.names.index(name)
    if isinstance(name, Integral) and 0 <= name < len(inputs):
        return int(name)
    choices = ", ".join(map(repr, inputs.names)) + phrased(", or its position", "")
    raise DataError(f"Name one of the inputs {choices}; got {quoted(name)}.")


def sweep(inputs: Inputs, column: int, count: int, values: Any = None) -> Array:
    """The given values of an input; or else its levels, or up to `count` that span its range, evenly or in a ratio."""
    marginal = inputs.marginals[column]
    if isinstance(marginal, Categorical):
        return marginal.values if values is None else np.ravel(encode(marginal, values, inputs.names[column]))
    if values is not None:
        given = np.atleast_1d(as_floats(values, "values"))
        if given.ndim != 1 or not given.size or not np.isfinite(given).all():
            raise DataError("values must be a vector of finite numbers.")
        return given
    if marginal.is_discrete:
        levels = np.unique(marginal.ppf(np.linspace(1e-6, 1 - 1e-6, 2000)))
        if len(levels) <= FEW_LEVELS:
            return levels
    lower, upper = bulk(marginal)
    if lower > 0 and logarithmic_from(marginal):
        return np.geomspace(lower, upper, count)
    return np.linspace(lower, upper, count)


def bulk(marginal: Marginal) -> tuple[float, float]:
    """The ends of an input's law, or of all but its rare tails if it is unbounded."""
    lower, upper = marginal.support()
    if upper - lower == np.inf:
        lower, upper = marginal.ppf(np.array([_RARE_TAIL, 1 - _RARE_TAIL]))
    return lower, upper


def fixed_columns(inputs: Inputs, at: Mapping[Any, Any] | None, swept: tuple[int, ...]) -> dict[int, float]:
    """The user's `at`, by position."""
    if at is None:
        return {}
    refusal = f"at must map names of inputs to finite numbers, or to levels of categories, but got {quoted(at)}."
    if not isinstance(at, Mapping):
        raise DataError(refusal)
    fixed = {}
    for name, value in at.items():
        column = column_of(inputs, name)
        if isinstance(marginal := inputs.marginals[column], Categorical) and np.ndim(value) == 0:
            value = float(encode(marginal, value, inputs.names[column]))
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise DataError(refusal)
        fixed[column] = float(value)
    for column in fixed.keys() & swept:
        raise DataError(f"{inputs.names[column]!r} is swept, so it cannot be fixed too.")
    return fixed


def typical_value(marginal: Marginal) -> float:
    """An input's median, or a category's likeliest level."""
    if isinstance(marginal, Categorical):
        return float(marginal.values[marginal.probabilities.argmax()])
    return float(marginal.ppf(np.array(0.5)))


def as_written(marginal: Marginal, values: Any) -> Array:
    """An input's values as users write them: labels if it is a category."""
    return decode(marginal, values) if isinstance(marginal, Categorical) else values


def normal_scores(n: int, dimension: int, rng: np.random.Generator, *, centred: bool = False) -> Array:
    """Scrambled Sobol' points with standard normal marginals: at least n, in a power of 2.

    `centred` puts each in the middle of its stratum. A small sample is then more accurate, but not unbiased.
    """
    if dimension == 0:
        return np.empty((1, 0))
    cube = qmc.Sobol(dimension, rng=for_qmc(rng)).random_base2((n - 1).bit_length())
    cells = len(cube) if centred else 2**30
    return special.ndtri((np.floor(cube * cells) + 0.5) / cells)


def wide_scores(n: int, dimension: int, rng: np.random.Generator, *, centred: bool = False) -> tuple[Array, Array]:
    """Scores, and weights that make them standard normal. Half are spread wider, to reach rare inputs."""
    if dimension == 0:
        return np.empty((1, 0)), np.ones(1)
    widening = 1 + 1.5 / np.sqrt(dimension)
    scores = np.concatenate(
        [factor * normal_scores(n // 2, dimension, rng, centred=centred) for factor in (1, widening)]
    )
    log_ratio = np.sum(scores**2, axis=1) * (1 - widening**-2) / 2 - dimension * np.log(widening)
    weights = special.expit(-log_ratio)
    return np.clip(scores, -_MOST_SCORE, _MOST_SCORE), weights / weights.sum()


def points_given(inputs: Inputs, fixed: Mapping[int, float], scores: Array) -> Array:
    """A point for each row of scores, which has a column for each input that is not fixed."""
    return conditional_points(inputs, fixed, scores)[0] if fixed else points_at(inputs, scores)


def conditional_correlation(inputs: Inputs, known: Sequence[int]) -> tuple[Array, Array]:
    """How the other inputs' scores depend on those of the known ones: their slopes, and the covariance that is left."""
    free = [column for column in range(len(inputs)) if column not in known]
    correlation = correlation_of(inputs)
    between = correlation[np.ix_(known, free)]
    slopes = np.linalg.solve(correlation[np.ix_(known, known)], between)
    return slopes, correlation[np.ix_(free, free)] - between.T @ slopes


def conditional_points(inputs: Inputs, given: Mapping[int, Any], scores: Array | None = None) -> Array:
    """Points of shape (k, n, m): for each of k values of the given columns, the other inputs at n rows of scores.

    Under a copula or in a table, the others follow their law conditional on the given ones. Without scores, n is 1
    and they are at its medians. Scores of shape (k, n, ·) give each value its own rows.
    """
    known = list(given)
    free = [column for column in range(len(inputs)) if column not in given]
    values = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, given.values())))
    z = np.zeros((1, 1, len(free))) if scores is None else scores if scores.ndim == 3 else scores[None]
    points = np.empty((len(values), z.shape[1], len(inputs)))
    points[:, :, known] = values[:, None]
    if inputs.correlation is not None and free:
        slopes, covariance = conditional_correlation(inputs, known)
        root = np.linalg.cholesky(covariance)
        known_scores = np.column_stack([_score(inputs.marginals[j], x) for j, x in zip(known, values.T, strict=True)])
        z = (known_scores @ slopes)[:, None] + z @ root.T
    for position, column in enumerate(free):
        points[:, :, column] = from_scores(inputs.marginals[column], z[:, :, position])
    for sample in inputs.joint_samples:
        _fill_from_rows(sample, points, known, np.broadcast_to(z, (*points.shape[:2], len(free))))
    return points


def _fill_from_rows(sample: JointSample, points: Array, known: Sequence[int], scores: Array) -> None:
    """Give the sample's free inputs the values of its rows: of the nearest ones, if they depend on its known inputs."""
    given = [column for column in sample.columns if column in known]
    places = [place for place, column in enumerate(sample.columns) if column not in known]
    if not places:
        return
    columns = [sample.columns[place] for place in places]
    own_scores = scores[:, :, min(columns) - sum(column < min(columns) for column in known)]
    if not (given and sample.goes_with_rest(given)):
        points[:, :, columns] = sample.rows_at(own_scores)[..., places]
        return
    settings, which = np.unique(points[:, 0, given], axis=0, return_inverse=True)
    for number, setting in enumerate(settings):
        alike = np.flatnonzero(which.ravel() == number)
        rows = sample.rows_at(own_scores[alike], sample.nearest(given, setting))
        points[np.ix_(alike, np.arange(points.shape[1]), np.array(columns))] = rows[..., places]


def _score(marginal: Marginal, x: Array) -> Array:
    """The normal score of a value; that of the middle of its step if the input is discrete."""
    level = (marginal.cdf(x) + marginal.cdf(np.nextafter(x, -np.inf))) / 2
    return special.ndtri(np.clip(level, 1e-6, 1 - 1e-6))
