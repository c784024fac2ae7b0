"""How likely the observations are under one model, with their measurement noise, for many values of the unknowns.

Under a plain normal noise, the integral over Y is a sum of pieces. A point mass is one piece. Elsewhere the normal
score Φ⁻¹(F(Y)) is taken as linear between nodes, which gives each cell a closed form, and is exact for a normal law.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from glamkit.analysis.calibration.measured_numbers import Cells, Gauge, new_in_time
from glamkit.analysis.calibration.observations import Observations, distinct_rows
from glamkit.analysis.calibration.stated_noise import CORRELATION_TIME, StatedNoise
from glamkit.core.distributions.distribution import NORMAL_IQR, Distribution
from glamkit.core.distributions.expectations import parts_of
from glamkit.core.distributions.observation import ROUNDING_VARIANCE, Observation
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.noise import MOST_SCORE
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.errors import muted
from glamkit.joint.copula import log_copula
from glamkit.joint.normal import FARTHEST, score_ends, truncated_moments, within

_ROWS_AT_ONCE = 16_384
_LEAST_DOUBT = 1e-12  # the chance of a stray under a model without runs, which is taken at its word
_LEAST_CARRIED = 1e-4  # of a score's variance, by a very noisy measurement
_NOISE_GRID = np.linspace(-6, 6, 49)[:, None]  # in deviations, for the rough cdf of a measurement

_NODES = np.array([-4, -2.6, -1.6, -0.75, 0, 0.75, 1.6, 2.6, 4])[:, None]  # in deviations of Y given y
_STEPS = np.arange(-5, 6)[:, None]  # that are summed one by one, about the likeliest
_BLURRED = 1.3  # steps; if Y given y has a larger deviation, it outgrows those, and the rounding acts as more noise
_LEAST_WIDTH = 1e-3  # of the noise; keeps the nodes apart


class _Output(NamedTuple):
    """One output, for each pair of a value of the unknowns and an observation. If not measured, `y` is `centre`.

    Attributes:
        noise: The deviation of a plain normal error. Under any other noise, which has a `gauge`, it is only rough.
    """

    law: Distribution
    centre: Array
    width: Array
    y: Array
    noise: Array
    is_measured: Array
    gauge: Gauge | None

    def at(self, rows: Array) -> "_Output":
        if len(rows) == len(self.y):
            return self
        return _Output(*(None if part is None else part[rows] for part in self))  # type: ignore[arg-type]


class _Density(NamedTuple):
    """Of one output's measurements. The other parts are filled in only where some errors or outputs go together.

    Attributes:
        ends, carried: The two ends of a measurement's normal score, and its correlation with that of the output.
        scores: The measurement's own normal score.
    """

    logs: Array
    ends: Array
    carried: Array
    scores: Array


class Likelihood:
    """Π over the observations of (1 − ε) · the model's density + ε · a wide tail, with ε = 1 / (runs + 1).

    One run in n + 1 is more extreme than all of n earlier ones. So an observation beyond a bounded law's end
    costs a factor near ε, and does not rule a value out. Errors that are correlated in time have a joint density
    instead, in which a normal copula joins the measurements.

    Its methods take rows of `values` of the unknown inputs, and the unknown `settings` of the noises for each row.
    """

    def __init__(self, observations: Observations, unknown: list[int], n_runs: int) -> None:
        settings = [own for noise in observations.noise.values() for own in noise.known.values() if own.ndim]
        columns = [*observations.known.values(), *observations.values.values(), *settings]
        firsts, self._sets = distinct_rows(columns, len(observations))
        self._distinct, self._counts, self._times = observations[firsts], np.bincount(self._sets), observations.times
        sites, self._site_of = distinct_rows(list(self._distinct.known.values()), len(firsts))
        self._sites = np.zeros((len(sites), len(unknown) + len(observations.known)))
        for column, values in self._distinct.known.items():
            self._sites[:, column] = values[sites]
        self._unknown = unknown
        self._doubt = 1 / (n_runs + 1) if n_runs else _LEAST_DOUBT

    def __len__(self) -> int:
        """How many densities one value of the unknowns takes."""
        return len(self._counts)

    def log(self, model: ModelAdapter, values: Array, settings: Mapping[str, Array]) -> Array:
        """The log-likelihood of each row, given that the runs finished."""
        blocks = np.array_split(np.arange(len(values)), min(len(values), 1 + len(values) * len(self) // _ROWS_AT_ONCE))
        with np.errstate(all="ignore"):
            terms = [self._log(model, values[rows], {name: x[rows] for name, x in settings.items()}) for rows in blocks]
        return np.nan_to_num(np.concatenate(terms), nan=-np.inf, neginf=-np.inf, posinf=-np.inf)

    def log_finishing(self, model: ModelAdapter, values: Array) -> Array:
        """For each row, the log of the probability that none of the runs crashed."""
        if model.has_record and model.record.crashes is None:
            return np.zeros(len(values))
        blocks = np.array_split(values, min(len(values), 1 + len(values) * len(self) // _ROWS_AT_ONCE))
        crashing = np.concatenate([model.crash_probability(self._points(block)) for block in blocks])
        return np.log(np.maximum(1 - crashing, self._doubt)).reshape(len(values), -1)[:, self._site_of] @ self._counts

    def residuals(self, model: ModelAdapter, values: Array, settings: Mapping[str, Array]) -> Array:
        """Normal scores of shape (values, N, outputs), about independent if the model holds; NaN if not measured."""
        with np.errstate(all="ignore"):
            outputs, correlation = self._predicted(model, values, settings)
            scores = np.stack([_rough_score(output) for output in outputs], axis=-1)
            if correlation is not None:
                carried = np.stack([_density(output, with_scores=True).carried for output in outputs], axis=-1)
                scores = np.linalg.solve(np.linalg.cholesky(_weakened(correlation, carried)), scores[..., None])[..., 0]
            is_measured = np.stack([output.is_measured for output in outputs], axis=-1)
            scores = np.where(is_measured, scores, np.nan).reshape(len(values), len(self), -1)[:, self._sets]
            for position, output in enumerate(outputs):
                if _is_correlated(output):
                    rows, _, found, _ = self._in_time(output, _density(output, with_scores=False))
                    scores[:, rows, position] = found.T
        return scores

    def _points(self, values: Array) -> Array:
        """Each row of values under each of the known conditions."""
        points = np.tile(self._sites, (len(values), 1))
        points[:, self._unknown] = np.repeat(values, len(self._sites), axis=0)
        return points

    def _log(self, model: ModelAdapter, values: Array, settings: Mapping[str, Array]) -> Array:
        outputs, correlation = self._predicted(model, values, settings)
        densities = [_density(output, correlation is not None) for output in outputs]
        logs = np.sum([own.logs for own in densities], axis=0)
        if correlation is not None:
            rows, ends = np.isfinite(logs), np.stack([own.ends for own in densities], axis=-1)
            weakened = _weakened(correlation, np.stack([own.carried for own in densities], axis=-1))
            logs[rows] += log_copula(within(ends[:, rows], FARTHEST), weakened[rows])
        total, doubt = np.zeros(len(values)), self._doubt
        for output, density in zip(outputs, densities, strict=True):
            if _is_correlated(output):
                _, scores, found, deviations = self._in_time(output, density)
                total += np.sum((scores**2 - found**2) / 2 - np.log(deviations), axis=0)
                doubt = 0.0  # a stray would keep the copula's reward for a far error, and escape its cost
        stray = np.sum([np.where(output.is_measured, _log_tail(output), 0) for output in outputs], axis=0)
        logs = np.logaddexp(np.log1p(-doubt) + np.fmax(logs, -np.inf), np.log(doubt) + stray)
        return total + logs.reshape(len(values), -1) @ self._counts

    def _in_time(self, output: _Output, density: _Density) -> tuple[Array, Array, Array, Array]:
        """The output's observations that have errors; and in a row for each, its scores, innovations and deviations."""
        rows = np.flatnonzero((output.is_measured & (output.noise > 0))[self._sets])
        with_error = output.noise / np.hypot(output.noise, output.width)  # the correlation, if all were normal
        scores, carried = (own.reshape(-1, len(self)).T[self._sets[rows]] for own in (density.scores, with_error))
        correlation_time = output.gauge.correlation_time[:: len(self)] if output.gauge else np.zeros(1)
        return rows, scores, *new_in_time(scores, carried, self._times[rows], correlation_time)

    def _predicted(
        self, model: ModelAdapter, values: Array, settings: Mapping[str, Array]
    ) -> tuple[list[_Output], Array | None]:
        """Each output, and their correlations if there are several. Equal conditions share one prediction."""
        points = self._points(values)
        rows: Any = slice(None)  # the sites are sorted as the observations are
        if len(self._sites) < len(self):
            rows = (len(self._sites) * np.arange(len(values))[:, None] + self._site_of).ravel()
        names, correlation = list(self._distinct.values), None
        if len(names) == 1:
            laws = [model.law(points)]
        else:
            with muted():
                joint = model.model.predict(points)
            laws, kept = [joint[name] for name in names], [joint.outputs.index(name) for name in names]
            correlation = joint.correlation[:, kept][:, :, kept][rows]
        outputs = []
        for name, law in zip(names, laws, strict=True):
            centre, width = (each[rows] for each in _centre_and_width(law))
            y = np.tile(self._distinct.values[name], len(values))
            is_measured = ~np.isnan(y)
            y = np.where(is_measured, y, centre)
            noise, gauge = self._errors(self._distinct.noise[name], settings, y)
            each = law if isinstance(rows, slice) else law[rows]
            outputs.append(_Output(each, centre, width, y, noise, is_measured, gauge))
        return outputs, correlation

    def _errors(self, stated: StatedNoise, unknown: Mapping[str, Array], y: Array) -> tuple[Array, Gauge | None]:
        """The `noise` and the `gauge` of an output."""
        if stated.plain_sd is not None:
            return np.resize(stated.plain_sd, len(y)), None
        settings = {name: np.resize(own, len(y)) for name, own in stated.known.items()}
        settings |= {name: own.repeat(len(self)) for name, own in stated.inferred(unknown).items()}
        correlation_time = settings.pop(CORRELATION_TIME)
        gauge = Gauge(stated.noise, settings, correlation_time)
        return np.where(np.resize(stated.is_exact, len(y)), 0, gauge.rough_error(y)[1]), gauge


def _is_correlated(output: _Output) -> bool:
    return output.gauge is not None and bool(output.gauge.correlation_time.any())


def _centre_and_width(law: Distribution) -> tuple[Array, Array]:
    """From the latent quartiles. A mixture's own would need a search, so its parts' are combined."""
    parts = [(weight, part.ppf(0.25), part.ppf(0.75)) for weight, part in parts_of(latent_and_observation(law)[0])]
    centre = np.sum([weight * (low + high) / 2 for weight, low, high in parts], axis=0)
    squares = [w * (((high - low) / NORMAL_IQR) ** 2 + ((low + high) / 2 - centre) ** 2) for w, low, high in parts]
    return centre, np.sqrt(np.sum(squares, axis=0))


def _density(output: _Output, with_scores: bool) -> _Density:
    """`with_scores` asks for what a copula of several outputs needs."""
    count = len(output.y)
    found = _Density(np.zeros(count), np.zeros((2, count)), output.is_measured.astype(float), np.zeros(count))
    for is_noisy in (False, True):
        rows = np.flatnonzero(output.is_measured & ((output.noise > 0) == is_noisy))
        if not rows.size:
            continue
        law, centre, width, y, noise, _, gauge = output.at(rows)
        if not is_noisy:
            found.logs[rows] = law.logpdf(y)
            if with_scores:
                found.ends[:, rows] = score_ends(law, y)
            continue
        if gauge is None:
            density, *moments = noisy_density(law, y, noise, centre, width, with_scores)
            found.logs[rows] = np.log(density)
        else:
            cells = Cells.of(law, y, gauge, centre, width)
            found.logs[rows], weights = cells.weighed()
            moments = list(cells.moments(weights)) if with_scores else []
            if _is_correlated(output):
                found.scores[rows] = cells.score()
        if with_scores:
            # A score with this mean and variance is what a normal measurement of it would leave.
            mean, variance = moments
            found.carried[rows] = np.sqrt(np.clip(1 - variance, _LEAST_CARRIED + mean**2 / FARTHEST**2, 1))
            found.ends[:, rows] = mean / found.carried[rows]
    return found


def _weakened(correlation: Array, carried: Array) -> Array:
    """The correlations of the measurements' scores."""
    return np.where(np.eye(carried.shape[1], dtype=bool), 1.0, correlation * carried[:, None] * carried[:, :, None])


def _log_tail(output: _Output) -> Array:
    """Student's law with two degrees of freedom, so heavy that a far stray hardly pulls. A point mass gets a mass."""
    seen = latent_and_observation(output.law)[1]
    scale = np.maximum(np.sqrt(output.width**2 + output.noise**2 + seen.step**2), TINY)
    is_exact, likeliest, log_slopes = output.noise == 0, output.y, np.zeros(len(scale))
    if (gauge := output.gauge) is not None:  # a measurement may have another scale than the value, as a share has
        likeliest = np.where(is_exact, output.y, gauge.rough_error(output.y)[0])
        heights = gauge.noise.log_density(output.y, likeliest, **gauge.settings)
        log_slopes = np.where(is_exact, 0, heights + np.log(np.sqrt(2 * np.pi) * output.noise))
    t = (likeliest - output.centre) / scale
    logs = -1.5 * np.log(2 + t**2) - np.log(scale) + log_slopes
    if seen.step:
        logs[is_exact] += np.log(seen.step)
    for bound, side in ((seen.lower, 1), (seen.upper, -1)):
        on_bound = is_exact & (output.y == bound)
        logs[on_bound] = np.log(special.stdtr(2, side * t[on_bound]))
    return logs


def _rough_score(output: _Output) -> Array:
    """The measurement's normal score; the mean of the scores that it spans if it is a point mass."""
    exact = truncated_moments(*within(score_ends(output.law, output.y), FARTHEST))[0]
    if not output.noise.any():
        return exact
    if output.gauge is not None:
        cells = Cells.of(output.law, output.y, output.gauge, output.centre, output.width)
        return np.where(output.noise > 0, cells.score(), exact)
    levels = np.average(output.law.cdf(output.y + output.noise * _NOISE_GRID), 0, np.exp(-(_NOISE_GRID[:, 0] ** 2) / 2))
    return np.where(output.noise > 0, np.clip(special.ndtri(np.minimum(levels, 1)), -FARTHEST, FARTHEST), exact)


class _Pieces(NamedTuple):
    """On each, along the first axis, Y's score is offset + scale · Z for a standard normal Z between the two ends."""

    density: Array
    lower: Array
    upper: Array
    offset: Array | float = 0.0
    scale: Array | float = 1.0


def noisy_density(
    law: Distribution, y: Array, sd: Array, centre: Array, width: Array, with_moments: bool
) -> tuple[Array, Array, Array]:
    """For n laws: the density at y, and the mean and the variance of Y's normal score given y, if they are asked for.

    `centre` and `width` describe the latent laws roughly, and only place the nodes.
    """
    latent, seen = latent_and_observation(law)
    width = np.maximum(width, _LEAST_WIDTH * sd)
    trust = 1 / (1 + (sd / width) ** 2)  # in the measurement, as against the law
    likeliest, deviation = np.clip(centre + trust * (y - centre), seen.lower, seen.upper), sd * np.sqrt(trust)
    is_stepped = deviation < _BLURRED * seen.step
    sums = np.zeros((3, len(y)))
    for rows, are_steps in ((np.flatnonzero(is_stepped), True), (np.flatnonzero(~is_stepped), False)):
        if not rows.size:
            continue
        part = latent if len(rows) == len(y) else latent[rows]
        if are_steps:
            pieces = [_steps(part, seen, y[rows], sd[rows], likeliest[rows])]
        else:
            nodes = likeliest[rows] + deviation[rows] * _NODES
            pieces = [_cells(part, seen, y[rows], sd[rows], nodes), *_bounds(part, seen, y[rows], sd[rows])]
        for each in pieces:
            sums[0, rows] += each.density.sum(axis=0)
            if with_moments:
                sums[1:, rows] += _weighted_moments(each)
    mean, square = sums[1:] / np.maximum(sums[0], TINY)
    return sums[0], mean, square - mean**2


def _cells(latent: Distribution, seen: Observation, y: Array, sd: Array, nodes: Array) -> _Pieces:
    """∫ g φ(s + g σ v) φ(v) dv on each cell, where v = (Y − y) / σ, and the score has the slope g and is s at y."""
    sd = np.sqrt(sd**2 + ROUNDING_VARIANCE * seen.step**2)
    scores = _scores(latent, nodes)
    g = np.maximum(np.diff(scores, axis=0), 0) / np.maximum(np.diff(nodes, axis=0), TINY)
    s = scores[:-1] + g * (y - nodes[:-1])
    ratio = g * sd
    root = np.sqrt(1 + ratio**2)
    edges = nodes.copy()
    edges[0], edges[-1] = -np.inf, np.inf
    v = (np.clip(edges, seen.lower + seen.step / 2, seen.upper - seen.step / 2) - y) / sd
    shift = ratio * s / root
    lower, upper = root * v[:-1] + shift, root * v[1:] + shift
    return _Pieces(g / root * _normal(s / root) * _mass(lower, upper), lower, upper, s / root**2, ratio / root)


def _bounds(latent: Distribution, seen: Observation, y: Array, sd: Array) -> list[_Pieces]:
    pieces = []
    for bound, side in ((seen.lower, -1), (seen.upper, 1)):
        if np.isfinite(bound):
            inner = _scores(latent, np.full((1, len(y)), bound - side * seen.step / 2))
            ends = (inner, np.full(inner.shape, side * np.inf))[::side]
            pieces.append(_Pieces(_mass(*ends) * _normal((y - bound) / sd) / sd, *ends))
    return pieces


def _steps(latent: Distribution, seen: Observation, y: Array, sd: Array, likeliest: Array) -> _Pieces:
    values = seen.origin + (np.round(seen.position(likeliest)) + _STEPS) * seen.step
    edges = np.concatenate([values[:1] - seen.step / 2, values + seen.step / 2])
    scores = np.select([edges <= seen.lower, edges >= seen.upper], [-np.inf, np.inf], _scores(latent, edges))
    lower, upper = scores[:-1], scores[1:]
    return _Pieces(_mass(lower, upper) * _normal((y - values) / sd) / sd, lower, upper)


def _weighted_moments(pieces: _Pieces) -> Array:
    """The score's first two moments on the pieces, summed with their densities as weights."""
    mean, variance = truncated_moments(pieces.lower, pieces.upper)
    with np.errstate(invalid="ignore"):
        mean = pieces.offset + pieces.scale * mean
        terms = pieces.density * np.stack([mean, mean**2 + pieces.scale**2 * variance])
    return np.where(pieces.density > 0, terms, 0).sum(axis=1)


def _scores(latent: Distribution, values: Array) -> Array:
    return np.clip(special.ndtri(latent.cdf(values)), -MOST_SCORE, MOST_SCORE)


def _mass(lower: Array, upper: Array) -> Array:
    """P(lower < Z ≤ upper), from the nearer tail."""
    sign = np.where(lower > 0, -1.0, 1.0)
    return np.abs(special.ndtr(sign * upper) - special.ndtr(sign * lower))


def _normal(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
