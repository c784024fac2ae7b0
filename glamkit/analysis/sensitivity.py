"""Sobol' indices of any quantity of the predicted law."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import stats

from glamkit.analysis.integrate import DRAWS, REPLICATES
from glamkit.analysis.law_of_inputs import InputLaw
from glamkit.analysis.recalibration import MomentCorrection, left_out
from glamkit.analysis.slices import column_of, conditional_correlation, normal_scores, points_given
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed, latent_and_observation, roughly
from glamkit.core.distributions.quantities import Quantity, Statistic, checked_confidence, try_quantiles
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike
from glamkit.core.inputs.joint import Inputs, InputsLike
from glamkit.core.support.arrays import TINY, Array, Seed, as_count, as_generator, frozen
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, phrased
from glamkit.core.support.parallel import SOON, with_progress
from glamkit.core.support.shown import Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.pickles import Portable

_ROUNDING = 1e-13
_FIRST_POINTS, _MOST_POINTS = 1024, 8192  # the first give the noise's variance, and try the rough moments
_ROUGH_ERROR = 0.01  # of a quantity's standard deviation over the inputs, by which rough moments may vary about it
_SMALL_ERROR = 0.2  # in an index, times the root of the number of runs; the emulator's own error is several times that
_AT_ONCE = 2048  # points, whose moments take some hundred values each
_LARGE_ERROR = 0.03
_FOR_DRAWS = 256  # points; a draw's departure from the model needs few, since both use the same ones
_UNSEEN = 0.3  # of the variance of the emulator's error: the size of an effect that the fit may have left out


_NO_LIMITS = frozen(np.empty((0, 2)))


@attrs.frozen(eq=False, repr=False, kw_only=True)
class SobolIndices(Portable, Result):
    """Shares of a quantity's variance over the inputs. Each array has an entry for each of the m `names`.

    Print it for a table.

    Attributes:
        names: The names of any groups, and then of the inputs that are in no group.
        quantity: What was analysed, in words.
        first: The share that each input explains alone.
        total: The share that each input takes part in, interactions included.
        first_interval, total_interval: The lower and the upper limit of each index, of shape (m, 2). They include the
            emulator's own error.
        confidence: The level of those intervals.
        first_error: The standard error of `first` from sampling the inputs alone.
        total_error: The standard error of `total` from sampling the inputs alone.
        classical: Var(E[Y | Xᵢ]) / Var(Y), whatever the quantity. Var(Y) includes the noise.
        noise_share: E[Var(Y | X)] / Var(Y). It and `classical` are NaN if Y has no mean. The variances in both are
            corrected by the default emulator's held-out predictions.
        notes: Remarks on anything that weakens the result.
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
    first_interval: Array = _NO_LIMITS
    total_interval: Array = _NO_LIMITS
    confidence: float = 0.95

    def _shown_as(self) -> View:
        first, total = limits_of(self)
        records = [
            {
                "input": self.names[j],
                "first": "{:.3f} ({:.3f} to {:.3f})".format(self.first[j], *first[j]),
                "total": "{:.3f} ({:.3f} to {:.3f})".format(self.total[j], *total[j]),
                "classical": f"{self.classical[j]:.3f}".replace("nan", "-"),
            }
            for j in np.argsort(-self.total, kind="stable")
        ]
        noise = f"Noise is {self.noise_share:.1%} of the output's variance." if np.isfinite(self.noise_share) else ""
        title = f"Sobol' indices of the {self.quantity}"
        errors = f"In brackets are {100 * self.confidence:g}% intervals."
        return View(title, [Table.of_records(records), errors, noise, Remarks("Notes", self.notes)])

    def _framed_as(self) -> Table:
        columns = ("first", "total", "first_error", "total_error", "classical")
        ends = ("first_lower", "first_upper", "total_lower", "total_upper")
        limits = dict(zip(ends, np.hstack(limits_of(self)).T, strict=True))
        return Table({name: getattr(self, name) for name in columns} | limits, {"input": self.names})


def limits_of(indices: SobolIndices) -> tuple[Array, Array]:
    """The intervals of the first-order and of the total indices. They are NaN in the result of an older release."""
    if len(indices.first_interval):
        return indices.first_interval, indices.total_interval
    return np.full((len(indices.names), 2), np.nan), np.full((len(indices.names), 2), np.nan)


def sobol(
    emulator: ModelLike,
    of: Quantity = "mean",
    *,
    output: str | None = None,
    rng: Seed = None,
    n: int | None = None,
    inputs: InputsLike | None = None,
    at: Mapping[str, Any] | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    confidence: float = 0.95,
) -> SobolIndices:
    """Estimate the first-order and total Sobol' indices of a quantity of the prediction, for independent inputs.

    Args:
        of: The quantity, as in `Emulator.band`: "mean", "variance", "entropy", ("quantile", level),
            ("superquantile", level), … or a function that gives a value for each of an array of distributions.
        rng: A seed or generator for the sample of the inputs.
        n: The size of that sample, rounded up to a power of 2. The cost is n (m + 2) predictions. By default it
            doubles from 1,024 to at most 8,192, until the sampling error is small beside the emulator's own.
        inputs: `Inputs` or marginals by name, which replace the emulator's distribution of the named inputs.
        at: Values at which to hold some inputs, whose indices are then 0.
        groups: Inputs that get one index together, by the group's name. Within a group they may depend on each other.
        confidence: The level of the intervals.
        output: Which output of several, or which reading of a curve, such as "peak beds".

    Returns:
        `SobolIndices`, whose `first` and `total` have an entry for each of the m inputs or groups in `names`. Their
        intervals have the shape (m, 2).

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> gk.analysis.sobol(emulator, rng=0).first.round(1)
        array([0.8, 0.2])
    """
    model = ModelAdapter.of(emulator, "sobol", output)
    size = -(-as_count(_MOST_POINTS if n is None else n, "n", 16 * REPLICATES) // REPLICATES)
    generator, tolerance = (
        as_generator(rng),
        _SMALL_ERROR / np.sqrt(model.n_runs) if n is None and model.n_runs else 0.0,
    )
    statistic, over = Statistic.of(of), InputLaw.holding(model.of_all_runs, inputs, at)
    joint, fixed, notes = over.joint, over.fixed, list(over.notes)
    if len(fixed) == len(joint):
        raise DataError("With every input held fixed, none is left to have a Sobol' index.")
    blocks, confidence = _blocks(joint, groups), checked_confidence(confidence)
    _refuse_dependence(joint, fixed, list(blocks.values()))
    from_b = np.array([np.zeros(len(joint), bool), np.ones(len(joint), bool), *blocks.values()])
    values, means, variances, drawn = _pick_and_freeze(model, statistic, over, from_b, size, tolerance, generator)
    quantity = statistic.describe(model.output)
    some = points_given(joint, fixed, normal_scores(size, over.n_random, np.random.default_rng(0)))
    crashing = model.crash_probability(some).mean()
    # Weighted by the chance of finishing, the inputs would be dependent, and would have no indices.
    notes += left_out(
        crashing, "The inputs keep their whole distribution, so where no run finishes the quantity is a guess."
    )
    if fixed:
        held = ", ".join(joint.names[column] for column in fixed)
        notes.append(Diagnostic("held-inputs", f"Held fixed, and so with indices of 0: {held}."))
    if is_constant(values):
        finding = f"The {quantity} does not depend on the inputs, so every index is 0."
        notes.append(Diagnostic("constant-quantity", finding))
    shares, errors = _indices(values)
    own = values.reshape(len(values), REPLICATES, -1)[..., : _FOR_DRAWS // REPLICATES]
    limits, doubts = share_intervals(shares, errors, lambda each: _indices(each)[0], own, drawn, confidence)
    limits[:, [np.isin(np.flatnonzero(block), list(fixed)).all() for block in blocks.values()]] = 0
    (first, total), (first_error, total_error) = shares.clip(0, 1), errors
    notes += doubts
    if max(first_error.max(), total_error.max()) > _LARGE_ERROR:
        advice = "Raise n, or analyse a quantity with lighter tails, such as its log."
        notes.append(Diagnostic("sampling-error", "The sampling error is large.", advice))

    classical, noise_share = np.full(len(blocks), np.nan), np.nan
    if np.isfinite(means).all():
        correction = MomentCorrection.of(model.record.weighted_by, over.is_as_run and not crashing)
        with np.errstate(over="ignore", invalid="ignore"):
            of_means, of_noise = correction.of_means * means[:2].var(), correction.of_noise * variances.mean()
            noise_share = float(1 / (1 + of_means / max(of_noise, TINY)))
        classical = _indices(means)[0][0].clip(0, 1) * (1 - noise_share)
    else:
        finding = f"{model.output} has no finite mean at some inputs, so it has no classical indices."
        notes.append(Diagnostic("no-mean", finding))
    return SobolIndices(
        names=tuple(blocks),
        quantity=quantity,
        first=first,
        total=total,
        first_error=first_error,
        total_error=total_error,
        first_interval=frozen(limits[0]),
        total_interval=frozen(limits[1]),
        confidence=confidence,
        classical=classical,
        noise_share=noise_share,
        notes=tuple(notes),
    )


def _blocks(joint: Inputs, groups: Mapping[str, Sequence[str]] | None) -> dict[str, Array]:
    """A flag for each input, by the name of each group and then of each input that is in none."""
    if not isinstance(groups := {} if groups is None else groups, Mapping):
        raise DataError("groups must map each group's name to its inputs, as in {'soil': ['cohesion', 'friction']}.")
    blocks, columns = {}, np.arange(len(joint))
    for name, members in groups.items():
        listed = [members] if isinstance(members, str) else members
        blocks[str(name)] = np.isin(columns, [column_of(joint, member) for member in listed])
    counts = sum(blocks.values(), np.zeros(len(joint), int))
    others = {joint.names[column]: columns == column for column in np.flatnonzero(counts == 0)}
    if counts.max() > 1 or not all(block.any() for block in blocks.values()) or blocks.keys() & others.keys():
        raise DataError("Each group needs some inputs that are in no other, and a name that no input outside it has.")
    return blocks | others


def _refuse_dependence(joint: Inputs, fixed: Mapping[int, float], blocks: Sequence[Array]) -> None:
    """Inputs may depend on each other within a block, and on those that are held."""
    free, owners = np.delete(np.arange(len(joint)), list(fixed)), np.argmax(blocks, axis=0)
    is_across = owners[free, None] != owners[free]
    is_dependent = (np.abs(conditional_correlation(joint, list(fixed))[1]) * is_across).max() > _ROUNDING
    for sample in filter(None, (own.part({column: column for column in free.tolist()}) for own in joint.joint_samples)):
        is_dependent |= any(sample.goes_with_rest(np.flatnonzero(block).tolist()) for block in blocks)
    if is_dependent:
        raise DataError(
            "Sobol' indices need independent inputs, and these are dependent, so an input's share of the variance is "
            "not defined. Use shapley, which shares it out among dependent inputs, or put the inputs that go together "
            f"into one {phrased('group', '--group')}."
        )


def share_intervals(
    shares: Array,
    errors: Array,
    shares_of: Callable[[Array], Array],
    own: Array,
    drawn: Sequence[Array],
    confidence: float,
) -> tuple[Array, list[Diagnostic]]:
    """The limits of some shares of a variance, along a new last axis; and a note if they leave out the model's error.

    A share is a square, so an error in the emulator tends to raise a small one, and each draw raises it again. The
    interval therefore reaches as far down as the draws go up, and so includes 0 where the share may be all error.

    Args:
        errors: The standard errors from sampling the inputs.
        shares_of: It gives the shares for a quantity's values at a few points.
        own, drawn: Those values by the model, and by each of its draws.
    """
    tail = (1 - confidence) / 2
    reach = np.array([stats.t.isf(tail, REPLICATES - 1) * errors] * 2)
    finding = "This emulator does not know its own uncertainty, so the intervals are the sampling error alone."
    notes = [Diagnostic("unknown-uncertainty", finding)]
    if drawn := [values for values in drawn if np.isfinite(values).all()]:
        departures = np.array(list(map(shares_of, drawn))) - shares_of(own)
        reach, notes = np.hypot(reach, stats.t.isf(tail, len(drawn)) * np.sqrt(np.mean(departures**2, axis=0))), []
        unit = np.abs(own).max() or 1
        with np.errstate(over="ignore", invalid="ignore"):  # where there are no runs, a draw may be vast
            error_share = np.mean([np.var((values - own) / unit) for values in drawn]) / (np.var(own / unit) + TINY)
        reach[1] = np.hypot(reach[1], _UNSEEN * np.fmin(error_share, 1 / _UNSEEN))
    return np.stack([shares.clip(0, 1) - reach[0], shares.clip(0, 1) + reach[1]], axis=-1).clip(0, 1), notes


def finite_quantity(values: Array, quantity: str) -> Array:
    """The values, which are refused unless they have a variance to share."""
    if not np.isfinite(values).all():
        raise DataError(
            f"The {quantity} is infinite or undefined at {np.mean(~np.isfinite(values)):.2%} of the inputs, so it has "
            f"no variance to share. {try_quantiles()}"
        )
    return values


def values_at(
    model: ModelAdapter,
    of: Statistic,
    effort: Callable[[Distribution], Distribution],
    points: Array,
    with_mean: bool = False,
) -> Array:
    """The quantity, and perhaps the mean, along a new first axis. `points` have the inputs along their last."""
    blocks = np.array_split(_in_a_row(points), -(-points[..., 0].size // _AT_ONCE))
    laws = (effort(model.law(block)) for block in blocks)
    found = np.hstack([_quantity_and_mean(of, law) if with_mean else of.of_each(law)[None] for law in laws])
    return found.reshape(len(found), *points.shape[:-1])


def _pick_and_freeze(
    model: ModelAdapter,
    of: Statistic,
    over: InputLaw,
    from_b: Array,
    size: int,
    tolerance: float,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array, list[Array]]:
    """The quantity on samples that take some columns `from_b`, and the others from a second sample.

    The samples double until the indices' errors are below the tolerance. Their replicates stand one after the other.

    Returns:
        The quantity, the mean, some variances, and the quantity at the first points by each of the model's draws.
    """
    scores = np.array([normal_scores(size, 2 * over.n_random, rng) for _ in range(REPLICATES)])
    halves = np.hsplit(_in_a_row(scores), 2)
    a, b = (points_given(over.joint, over.fixed, half).reshape(*scores.shape[:2], -1) for half in halves)
    start, stop = 0, min(_FIRST_POINTS // REPLICATES, scores.shape[1])
    first = model.law(_in_a_row(a[:, :stop]))
    effort = least_effort(of, first)
    found = np.empty((2, len(from_b), *scores.shape[:2]))
    while True:
        for sample, columns in enumerate(with_progress(from_b, len(from_b), "Sobol' indices", SOON)):
            points = np.where(columns, b[:, start:stop], a[:, start:stop])
            found[:, sample, :, start:stop] = values_at(model, of, effort, points, with_mean=True)
        values, means = found[..., :stop].reshape(2, len(from_b), -1)
        finite_quantity(values, of.describe(model.output))
        if stop == scores.shape[1] or _indices(values)[1].max() < tolerance:
            break
        start, stop = stop, 2 * stop
    few = np.where(from_b[:, None, None], b[:, : _FOR_DRAWS // REPLICATES], a[:, : _FOR_DRAWS // REPLICATES])
    return values, means, first.var(), [values_at(drawn, of, effort, few)[0] for drawn in model.draws(DRAWS, rng)]


def _in_a_row(replicates: Array) -> Array:
    return replicates.reshape(-1, replicates.shape[-1])


def _quantity_and_mean(of: Statistic, law: Distribution) -> Array:
    quantity = of.of_each(law)
    return np.array([quantity, quantity if of == Statistic.of("mean") else law.mean()])


def least_effort(of: Statistic, law: Distribution) -> Callable[[Distribution], Distribution]:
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


def is_constant(values: Array) -> bool:
    """Whether they differ by no more than rounding."""
    return bool(np.ptp(values) <= _ROUNDING * np.abs(values).max())


def _indices(values: Array) -> tuple[Array, Array]:
    """The first-order and total indices, of shape (2, m), and their standard errors."""
    m = len(values) - 2
    if is_constant(values):
        return np.zeros((2, m)), np.zeros((2, m))
    scaled = (values / np.abs(values).max()).reshape(m + 2, REPLICATES, -1)
    result = stats.sobol_indices(func={"f_A": scaled[0], "f_B": scaled[1], "f_AB": scaled[2:]}, n=scaled.shape[-1])
    replicates = np.array([result.first_order, result.total_order]).reshape(2, REPLICATES, m)
    # Weighted by their variances, the replicates make one ratio of sums, with far less bias than a mean of ratios.
    weights = scaled[:2].var(axis=(0, 2))[:, None]
    weights /= weights.mean() or 1.0
    pooled = (weights * replicates).mean(axis=1)
    errors = (weights * (replicates - pooled[:, None])).std(axis=1, ddof=1) / np.sqrt(REPLICATES)
    return pooled, errors
