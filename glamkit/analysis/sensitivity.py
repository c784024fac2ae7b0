"""Sobol' indices of any quantity of the predicted law."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import stats

from glamkit.analysis.law_of_inputs import InputLaw
from glamkit.analysis.recalibration import MomentCorrection, left_out
from glamkit.analysis.slices import conditional_correlation, normal_scores, points_given
from glamkit.core.distributions.quantities import Quantity, Statistic
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.model import Model
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import BLOCK, TINY, Array, Seed, as_count, as_generator, frozen
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.pickles import Portable

_REPLICATES = 8  # independent scramblings; their spread is the sampling error, which a bootstrap overstates
_ROUNDING = 1e-13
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
        return View(title, [Table.of_records(records), noise, Remarks("Notes", self.notes)])

    def _framed_as(self) -> Table:
        columns = ("first", "total", "first_error", "total_error", "classical")
        return Table({name: getattr(self, name) for name in columns}, {"input": self.names})


def sobol(
    emulator: Model,
    of: Quantity = "mean",
    *,
    rng: Seed = None,
    n: int = 8192,
    inputs: Any = None,
    at: Mapping[str, Any] | None = None,
) -> SobolIndices:
    """First-order and total Sobol' indices of a quantity of the predicted law, for independent inputs.

    Args:
        of: The quantity, as in `Emulator.band`: "mean", "variance", "entropy", ("quantile", level),
            ("superquantile", level), … or a function that gives a value for each of an array of laws.
        rng: A seed or generator for the sample of the inputs.
        n: The size of that sample, rounded up to a power of 2. The cost is n (m + 2) predictions.
        inputs: Marginals to use in place of the emulator's own.
        at: Values at which to hold some inputs, whose indices are then 0.
    """
    model = ModelAdapter.of(emulator, "sobol")
    size, generator = -(-as_count(n, "n", 16 * _REPLICATES) // _REPLICATES), as_generator(rng)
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
    values, means, variances = _pick_and_freeze(model, statistic, joint, fixed, size, generator)
    quantity = statistic.describe(model.output)
    if not np.isfinite(values).all():
        raise DataError(
            f"The {quantity} is infinite or undefined at {np.mean(~np.isfinite(values)):.2%} of the inputs, so it "
            'has no Sobol\' indices. Tails that heavy still have quantiles: try of="median" or ("quantile", 0.9).'
        )
    some = points_given(joint, fixed, normal_scores(size, over.n_random, np.random.default_rng(0)))
    crashing = model.crash_probability(some).mean()
    # Weighted by the chance of finishing, the inputs would be dependent, and would have no indices.
    notes += left_out(crashing, "The inputs keep their whole law, so where no run finishes the quantity is a guess.")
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
        correction = MomentCorrection.of(model.record.held_out, over.is_as_run and not crashing)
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
    model: ModelAdapter, of: Statistic, joint: Inputs, fixed: Mapping[int, float], size: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The quantity and the mean on two samples A and B, then on A with each column from B; and the variance on A, B."""
    m = len(joint)
    scores = np.concatenate([normal_scores(size, 2 * (m - len(fixed)), rng) for _ in range(_REPLICATES)])
    a, b = (points_given(joint, fixed, half) for half in np.hsplit(scores, 2))
    values, means, variances = np.empty((m + 2, len(a))), np.empty((m + 2, len(a))), np.empty((2, len(a)))
    from_b = np.vstack([np.zeros(m), np.ones(m), np.eye(m)]).astype(bool)
    for sample, columns in enumerate(from_b):
        for start in range(0, len(a), BLOCK):
            rows = slice(start, start + BLOCK)
            law = model.law(np.where(columns, b[rows], a[rows]))
            values[sample, rows] = quantity = of.of_each(law)
            means[sample, rows] = quantity if of == Statistic.of("mean") else law.mean()
            if sample < 2:
                variances[sample, rows] = law.var()
    return values, means, variances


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
