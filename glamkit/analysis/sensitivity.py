"""Sobol' indices of any quantity of the predicted law."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from scipy import stats

from glamkit.analysis.law_of_inputs import InputLaw
from glamkit.analysis.recalibration import MomentCorrection, left_out
from glamkit.analysis.slices import conditional_correlation, normal_scores, points_given
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed, latent_and_observation, roughly
from glamkit.core.distributions.quantities import Quantity, Statistic
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import TINY, Array, Seed, as_count, as_generator, frozen
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError
from glamkit.core.support.parallel import SOON, with_progress
from glamkit.core.support.shown import Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.pickles import Portable

_REPLICATES = 8  # independent scramblings; their spread is the sampling error, which a bootstrap overstates
_ROUNDING = 1e-13
_FIRST_POINTS, _MOST_POINTS = 1024, 8192  # the first give the noise's variance, and try the rough moments
_ROUGH_ERROR = 0.01  # of a quantity's standard deviation over the inputs, by which rough moments may vary about it
_SMALL_ERROR = 0.2  # in an index, times the root of the number of runs; the emulator's own error is several times that
_AT_ONCE = 2048  # points, whose moments take some hundred values each
_LARGE_ERROR = 0.03


@attrs.frozen(eq=False, repr=False, kw_only=True)
class SobolIndices(Portable, Result):
    """Shares of a quantity's variance over the inputs. Each array has one value an input. Print it for a table.

    Attributes:
        names: The inputs' names.
        quantity: What was analysed, in words.
        first: The share that each input explains alone.
        total: The share that it takes part in, interactions included.
        first_error: The standard error of `first` from sampling the inputs.
        total_error: That of `total`.
        classical: Var(E[Y | Xᵢ]) / Var(Y), whatever the quantity. Var(Y) includes the noise.
        noise_share: E[Var(Y | X)] / Var(Y). It and `classical` are NaN if Y has no mean. The variances in both are
            corrected by the default emulator's held-out predictions.
        notes: On anything that weakens the result.
    """

    names: tuple[str, ...]
    quantity: str
    first: Array = attrs.field(converter=frozen)
    total: Array = attrs.field(converter=frozen)
    first_error: Array = attrs.field(converter=frozen)
    total_error: Array = attrs.field(converter=frozen)
    classical: Array = attrs.field(converter=frozen)
    noise_share: float
    notes: tuple[Diagnostic, ...]

    def _shown_as(self) -> View:
        records = [
            {
                "input": self.names[j],
                "first": f"{self.first[j]:.3f} ± {self.first_error[j]:.3f}",
                "total": f"{self.total[j]:.3f} ± {self.total_error[j]:.3f}",
                "classical": f"{self.classical[j]:.3f}".replace("nan", "-"),
            }
            for j in np.argsort(-self.total, kind="stable")
        ]
        noise = f"Noise is {self.noise_share:.1%} of the output's variance." if np.isfinite(self.noise_share) else ""
        title = f"Sobol' indices of the {self.quantity}"
        errors = "± is the sampling error alone. The emulator's own error is usually larger."
        return View(title, [Table.of_records(records), errors, noise, Remarks("Notes", self.notes)])

    def _framed_as(self) -> Table:
        columns = ("first", "total", "first_error", "total_error", "classical")
        return Table({name: getattr(self, name) for name in columns}, {"input": self.names})


def sobol(
    emulator: Any,
    of: Quantity = "mean",
    *,
    output: str | None = None,
    rng: Seed = None,
    n: int | None = None,
    inputs: Any = None,
    at: Mapping[str, Any] | None = None,
) -> SobolIndices:
    """First-order and total Sobol' indices of a quantity of the predicted distribution, for independent inputs.

    Args:
        of: The quantity, as in `Emulator.band`: "mean", "variance", "entropy", ("quantile", level),
            ("superquantile", level), … or a function that gives a value for each of an array of distributions.
        rng: A seed or generator for the sample of the inputs.
        n: The size of that sample, rounded up to a power of 2. The cost is n (m + 2) predictions. By default it
            doubles from 1,024 to at most 8,192, until the sampling error is small beside the emulator's own.
        inputs: Marginals to use in place of the emulator's own.
        at: Values at which to hold some inputs, whose indices are then 0.
        output: Which output of several, or which reading of a curve, such as "peak beds".
    """
    model = ModelAdapter.of(emulator, "sobol", output)
    size = -(-as_count(_MOST_POINTS if n is None else n, "n", 16 * _REPLICATES) // _REPLICATES)
    generator, tolerance = (
        as_generator(rng),
        _SMALL_ERROR / np.sqrt(model.n_runs) if n is None and model.n_runs else 0.0,
    )
    statistic, over = Statistic.of(of), InputLaw.holding(model.of_all_runs, inputs, at)
    joint, fixed, notes = over.joint, over.fixed, list(over.notes)
    if len(fixed) == len(joint):
        raise DataError("at holds every input fixed, so none is left to have a Sobol' index.")
    if np.abs(np.triu(conditional_correlation(joint, list(fixed))[1], 1)).max() > _ROUNDING:
        raise DataError(
            "Sobol' indices need independent inputs, and these are dependent: with a correlation, an input's "
            "share of the variance is not defined. To ask what they would be without it, pass independent "
            "marginals as inputs=."
        )
    values, means, variances = _pick_and_freeze(model, statistic, joint, fixed, size, tolerance, generator)
    quantity = statistic.describe(model.output)
    if not np.isfinite(values).all():
        raise DataError(
            f"The {quantity} is infinite or undefined at {np.mean(~np.isfinite(values)):.2%} of the inputs, so it "
            'has no Sobol\' indices. Tails that heavy still have quantiles: try of="median" or ("quantile", 0.9).'
        )
    some = points_given(joint, fixed, normal_scores(size, over.n_random, np.random.default_rng(0)))
    crashing = model.crash_probability(some).mean()
    # Weighted by the chance of finishing, the inputs would be dependent, and would have no indices.
    notes += left_out(
        crashing, "The inputs keep their whole distribution, so where no run finishes the quantity is a guess."
    )
    if fixed:
        held = ", ".join(joint.names[column] for column in fixed)
        notes.append(Diagnostic("held-inputs", f"Held fixed, and so with indices of 0: {held}."))
    if _is_constant(values):
        finding = f"The {quantity} does not depend on the inputs, so every index is 0."
        notes.append(Diagnostic("constant-quantity", finding))
    (first, total), (first_error, total_error) = _indices(values)
    if max(first_error.max(), total_error.max()) > _LARGE_ERROR:
        advice = "Raise n, or analyse a quantity with lighter tails, such as its log."
        notes.append(Diagnostic("sampling-error", "The sampling error is large.", advice))

    classical, noise_share = np.full(len(joint), np.nan), np.nan
    if np.isfinite(means).all():
        correction = MomentCorrection.of(model.record.weighted_by, over.is_as_run and not crashing)
        with np.errstate(over="ignore", invalid="ignore"):
            of_means, of_noise = correction.of_means * means[:2].var(), correction.of_noise * variances.mean()
            noise_share = float(1 / (1 + of_means / max(of_noise, TINY)))
        classical = _indices(means)[0][0] * (1 - noise_share)
    else:
        finding = f"{model.output} has no finite mean at some inputs, so it has no classical indices."
        notes.append(Diagnostic("no-mean", finding))
    return SobolIndices(
        names=joint.names,
        quantity=quantity,
        first=first,
        total=total,
        first_error=first_error,
        total_error=total_error,
        classical=classical,
        noise_share=noise_share,
        notes=tuple(notes),
    )


def _pick_and_freeze(
    model: ModelAdapter,
    of: Statistic,
    joint: Inputs,
    fixed: Mapping[int, float],
    size: int,
    tolerance: float,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    """The quantity and the mean on two samples A and B, then on A with each column from B; and some variances.

    The samples double until the indices' errors are below the tolerance. Their replicates stand one after the other.
    """
    scores = np.array([normal_scores(size, 2 * (len(joint) - len(fixed)), rng) for _ in range(_REPLICATES)])
    a, b = (points_given(joint, fixed, half).reshape(*scores.shape[:2], -1) for half in np.hsplit(_in_a_row(scores), 2))
    from_b = np.vstack([np.zeros(len(joint)), np.ones(len(joint)), np.eye(len(joint))]).astype(bool)
    start, stop = 0, min(_FIRST_POINTS // _REPLICATES, scores.shape[1])
    first = model.law(_in_a_row(a[:, :stop]))
    effort = _least_effort(of, first)
    found = np.empty((2, len(from_b), *scores.shape[:2]))
    while True:
        for sample, columns in enumerate(with_progress(from_b, len(from_b), "Sobol' indices", SOON)):
            points = _in_a_row(np.where(columns, b[:, start:stop], a[:, start:stop]))
            blocks = np.array_split(points, -(-len(points) // _AT_ONCE))
            pairs = np.hstack([_quantity_and_mean(of, effort(model.law(block))) for block in blocks])
            found[:, sample, :, start:stop] = pairs.reshape(2, _REPLICATES, -1)
        values, means = found[..., :stop].reshape(2, len(from_b), -1)
        if stop == scores.shape[1] or not np.isfinite(values).all() or _indices(values)[1].max() < tolerance:
            return values, means, first.var()
        start, stop = stop, 2 * stop


def _in_a_row(replicates: Array) -> Array:
    return replicates.reshape(-1, replicates.shape[-1])


def _quantity_and_mean(of: Statistic, law: Distribution) -> Array:
    quantity = of.of_each(law)
    return np.array([quantity, quantity if of == Statistic.of("mean") else law.mean()])


def _least_effort(of: Statistic, law: Distribution) -> Callable[[Distribution], Distribution]:
    """What makes moments quickest, of the ways that change no index at these points."""
    if of.function is None:
        exact = _quantity_and_mean(of, law)
        for effort in (_roughly_unrounded, roughly):
            with np.errstate(invalid="ignore", over="ignore"):
                errors = (_quantity_and_mean(of, effort(law)) - exact).std(axis=1)
                if (errors <= _ROUGH_ERROR * exact.std(axis=1)).all():
                    return effort
    return lambda law: law


def _roughly_unrounded(law: Distribution) -> Distribution:
    latent, seen = latent_and_observation(law)
    return roughly(Observed(latent, Observation(seen.lower, seen.upper)))


def _is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= _ROUNDING * np.abs(values).max())


def _indices(values: Array) -> tuple[Array, Array]:
    """The first-order and total indices, of shape (2, m), and their standard errors."""
    m = len(values) - 2
    if _is_constant(values):
        return np.zeros((2, m)), np.zeros((2, m))
    scaled = (values / np.abs(values).max()).reshape(m + 2, _REPLICATES, -1)
    result = stats.sobol_indices(func={"f_A": scaled[0], "f_B": scaled[1], "f_AB": scaled[2:]}, n=scaled.shape[-1])
    replicates = np.array([result.first_order, result.total_order]).reshape(2, _REPLICATES, m)
    # Weighted by their variances, the replicates make one ratio of sums, with far less bias than a mean of ratios.
    weights = scaled[:2].var(axis=(0, 2))[:, None]
    weights /= weights.mean() or 1.0
    pooled = (weights * replicates).mean(axis=1)
    errors = (weights * (replicates - pooled[:, None])).std(axis=1, ddof=1) / np.sqrt(_REPLICATES)
    return np.clip(pooled, 0, 1), errors
