"""Reasons not to trust a posterior."""

from collections.abc import Mapping

import numpy as np
from scipy import special, stats

from glamkit.analysis.calibration.observations import Observations
from glamkit.analysis.calibration.prior import Prior
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.categorical import Categorical, decode
from glamkit.core.inputs.joint import Inputs, points_at
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import ROW, Diagnostic

_LEVEL = 1e-3  # of the test that some value explains the observations
MOST_COUNTED = 4.0  # of a score, so that one stray among many observations does not fail that test
_ALLOWED_SHIFT, ALLOWED_SCATTER = 0.1, 1.15  # of the scores: what any emulator may be off by
_STRAY = 5.0  # a score that one observation in two million has
_FEW_VALUES = 6  # of a known input; one with more is split into thirds
_LISTED = 5  # rows
_PILE = 0.2  # of the posterior
_EMPTY_RUNS = 20  # a gap between runs is empty if the inputs' law would have put so many there
_EDGE = 0.025  # of the prior, at each end
_PRESSED = 1.25  # the mean distance from an end, in deviations: 1.32 for a normal law that is cut at its mode
FEWEST_IN_TIME = 10  # observations, to show a correlation
ALLOWED_CORRELATION = 0.1  # of neighbouring scores, which an emulator's smooth error may cause

NOT_TO_BE_TRUSTED = "So the posterior is not to be trusted. Check their units, the known inputs and the prior's range."
IF_TOO_LARGE = (
    "To infer the size of the errors, give a noise such as gk.noise.Normal(sd=gk.Range(low, high)), or "
    "gk.noise.Counts(dispersion=gk.Range(1, 100, log=True))."
)
IF_OFF_IN_SCALE = "If only a share is reported, give a noise such as gk.noise.Counts(share=gk.Range(0.1, 1))."


def correlated_errors(output: str, correlation: float) -> Diagnostic:
    """The doubt that an output's errors persist in time, although its noise says that they do not."""
    finding = (
        f"The residuals of {output} are correlated in time ({correlation:.2f} between neighbours), so the posterior "
        "is too narrow. The gauge drifts, or the simulator is not quite right."
    )
    advice = "To allow for either, give a noise such as gk.noise.Normal(sd, correlation_time=gk.Range(low, high))."
    return Diagnostic("correlated-residuals", finding, advice)


def persistent_residuals(residuals: Array, observations: Observations) -> list[Diagnostic]:
    """From (candidates, N, outputs) normal scores: the outputs in which neighbours in time go together."""
    doubts, order = [], np.argsort(observations.times, kind="stable")
    for (name, y), scores in zip(observations.values.items(), np.moveaxis(residuals, -1, 0), strict=True):
        rows = order[~np.isnan(y[order])]
        is_sorted = not any(map(np.ptp, observations.known.values())) and _is_monotonic(y[rows])
        if len(rows) >= FEWEST_IN_TIME and not is_sorted:  # values that were sorted have lost their order in time
            correlation = np.median(neighbours_correlation(scores[:, rows].clip(-MOST_COUNTED, MOST_COUNTED)))
            if correlation > ALLOWED_CORRELATION - special.ndtri(_LEVEL) / np.sqrt(len(rows)):
                doubts.append(correlated_errors(name, float(correlation)))
    return doubts


def neighbours_correlation(series: Array) -> Array:
    """The correlation of each value with the next, along the last axis."""
    centred = series - series.mean(axis=-1, keepdims=True)
    return np.sum(centred[..., 1:] * centred[..., :-1], axis=-1) / (np.sum(centred**2, axis=-1) + TINY)


def _is_monotonic(y: Array) -> bool:
    return bool((np.diff(y) >= 0).all() or (np.diff(y) <= 0).all())


def impossible_values(models: Mapping[str, ModelAdapter], observations: Observations) -> list[Diagnostic]:
    """Exact observations that an output's bounds or step rule out."""
    doubts = []
    for name, model in models.items():
        y = observations.values[name]
        seen = latent_and_observation(model.law(points_at(model.inputs, np.zeros((1, len(model.inputs))))))[1]
        if (rows := np.flatnonzero(~seen.is_possible(y) & ~np.isnan(y) & observations.noise[name].is_exact)).size:
            finding = (
                f"No input can explain {name} = {y[rows[0]]:g} at {_listed(rows)}: the output's bounds or step rule it "
                "out."
            )
            advice = "If it was measured with an error, give that noise."
            doubts.append(Diagnostic("unexplained-observations", finding, advice, rows))
    return doubts


def dependence(model: ModelAdapter, observations: Observations) -> list[Diagnostic]:
    """A doubt if the model's runs came in groups, as several observations may too."""
    if len(observations) < 2 or not model.reported("n_groups", 0):
        return []
    finding = (
        f"The emulator's runs share their noise in groups, but the {len(observations):,} observations are taken to be "
        "independent. If some are of one group, as the steps of one series are, the posterior is too narrow."
    )
    return [Diagnostic("dependent-observations", finding, "Calibrate to one value of each group.")]


def misfit(residuals: Array, observations: Observations, inputs: Inputs) -> list[Diagnostic]:
    """From (candidates, N, outputs) normal scores: whether even the best candidate fails, or else leaves strays."""
    counted = np.clip(residuals, -MOST_COUNTED, MOST_COUNTED)
    tests = {}
    for name, scores in zip(observations.values, np.moveaxis(counted, -1, 0), strict=True):
        is_measured = ~np.isnan(observations.values[name])
        for where, is_inside in _parts(observations, inputs).items():
            if count := np.sum(is_inside & is_measured):
                z = scores[:, is_inside & is_measured].mean(axis=1) / np.sqrt(1 / count + _ALLOWED_SHIFT**2)
                side = "above" if np.median(z) > 0 else "below"
                tests[f"{name} lies {side} the predictions{where}"] = 2 * special.ndtr(-np.abs(z))
    chances = np.array(list(tests.values())) * len(tests)
    count = np.sum(~np.isnan(counted[0]))
    scatter = stats.chi2.sf(np.nansum(counted**2, axis=(1, 2)) / ALLOWED_SCATTER**2, count)
    chances = np.vstack([chances, scatter])
    best = chances.min(axis=0).argmax()
    if chances[:, best].min() < _LEVEL:
        reason = [*tests, "they scatter more than predicted"][chances[:, best].argmin()]
        finding = f"No input can explain the observations: even at the best values, {reason}."
        remedy = IF_TOO_LARGE if chances[:, best].argmin() == len(tests) else IF_OFF_IN_SCALE
        return [Diagnostic("unexplained-observations", finding, f"{NOT_TO_BE_TRUSTED} {remedy}")]
    rows = np.flatnonzero((np.abs(residuals) > _STRAY).any(axis=2).all(axis=0))
    if not rows.size:
        return []
    finding = f"No input that suits the other observations can explain {_listed(rows)}, which counts for little."
    return [Diagnostic("stray-observation", finding, rows=rows)]


def extrapolation(model: ModelAdapter, prior: Prior, values: Array, rng: np.random.Generator) -> list[Diagnostic]:
    """Where the posterior's sample `values`, or the known inputs, lie beyond the runs or press against the prior."""
    doubts, names, n_inputs = [], prior.joint.names, len(model.inputs)
    for column, x in prior.known.items():
        lower, upper = model.ranges[column]
        is_beyond = (x < lower) | (x > upper)
        if isinstance(model.inputs.marginals[column], Categorical):
            is_beyond = _is_unrun(model, column, x)
        if (rows := np.flatnonzero(is_beyond)).size:
            finding = f"There were no runs at the {names[column]} of {_listed(rows)}, so the emulator extrapolates."
            doubts.append(Diagnostic("extrapolation", finding, rows=rows))
    for column, x in zip(prior.unknown, values.T, strict=True):
        if column < n_inputs and (share := _is_unrun(model, column, x).mean()) > _PILE:
            finding = (
                f"{share:.0%} of the posterior of {names[column]} lies where there were no runs, so it rests on "
                "extrapolation."
            )
            doubts.append(Diagnostic("beyond-runs", finding, "Add runs there."))
        elif end := _pressed_end(prior.joint.marginals[column], x):
            finding = f"The posterior of {names[column]} piles up at the {end} end of its prior."
            runs = ", and add runs where there were no runs" if column < n_inputs else ""
            advice = f"The true value may lie beyond: widen the prior{runs}."
            doubts.append(Diagnostic("posterior-at-edge", finding, advice))
    if doubts or model.support is None:
        return doubts
    points = np.empty((len(values), len(names)))
    points[:, prior.unknown] = values
    if prior.known:
        points[:, list(prior.known)] = rng.choice(np.column_stack(list(prior.known.values())), len(values))
    if (share := model.support.far_off(points[:, :n_inputs]).mean()) > _PILE:
        finding = f"{share:.0%} of the posterior lies at combinations of inputs where there were no runs."
        return [Diagnostic("beyond-runs", finding, "Add runs there.")]
    return []


def _parts(observations: Observations, inputs: Inputs) -> dict[str, Array]:
    """All the observations, and those with like values of each known input, by a clause that describes them."""
    parts = {"": np.ones(len(observations), bool)}
    for column, x in observations.known.items():
        name, marginal, distinct = inputs.names[column], inputs.marginals[column], np.unique(x)
        if len(distinct) == 1:
            continue
        if isinstance(marginal, Categorical):
            parts |= {f" where {name} is {decode(marginal, value)}": x == value for value in distinct}
        else:
            for values in np.array_split(distinct, len(distinct) if len(distinct) <= _FEW_VALUES else 3):
                span = " to ".join(dict.fromkeys(f"{end:.4g}" for end in values[[0, -1]]))
                parts[f" where {name} is {span}"] = np.isin(x, values)
    return parts


def _is_unrun(model: ModelAdapter, column: int, x: Array) -> Array:
    """Which values lie beyond the runs, or in a wide gap between them."""
    if model.support is None:
        return (x < model.ranges[column, 0]) | (x > model.ranges[column, 1])
    runs, marginal = np.unique(model.support.points[:, column]), model.inputs.marginals[column]
    gaps = marginal.cdf(np.nextafter(runs[1:], -np.inf)) - marginal.cdf(runs[:-1])
    is_empty = np.concatenate([[True], gaps * model.support.n_independent > _EMPTY_RUNS, [True]])
    return ~np.isin(x, runs) & (is_empty[np.searchsorted(runs, x)] | isinstance(marginal, Categorical))


def _pressed_end(marginal: Marginal, x: Array) -> str | None:
    """The end of a bounded prior towards which the posterior's density still rises, if most of it lies there."""
    is_sample = type(marginal) is DiscreteMarginal and marginal.is_sample
    if (marginal.is_discrete and not is_sample) or not np.isfinite(marginal.support()).all():
        return None
    for end, beyond in (("lower", marginal.cdf(np.nextafter(x, -np.inf))), ("upper", marginal.sf(x))):
        if np.median(beyond) < _EDGE and beyond.mean() <= _PRESSED * beyond.std():
            return end
    return None


def _listed(rows: Array) -> str:
    more = f" and {len(rows) - _LISTED:,} more" if len(rows) > _LISTED else ""
    return ", ".join(ROW for _ in rows[:_LISTED]) + more
