"""`calibrate`, and the posterior that it gives.

p(θ | y) = the mean over the emulator's draws of prior(θ) · likelihood(y | θ, draw), each normalised on its own.

A draw's error is the same in all observations, so it does not average away. Weighting the draws by how well they
explain the observations would leave one draw of a few dozen, and with it none of that error.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.calibration.doubts import extrapolation
from glamkit.analysis.calibration.evidence import POINTS_A_DRAW, evidence_of
from glamkit.analysis.calibration.prior import Prior, completed, in_one_copula
from glamkit.analysis.calibration.sampler import Pool, effective_size, joined, resampled, sample_each
from glamkit.analysis.law_of_inputs import law_of_inputs
from glamkit.analysis.slices import as_written
from glamkit.core.distributions.quantities import checked_confidence
from glamkit.core.inputs.categorical import Categorical, likeliest_levels
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warned
from glamkit.core.support.linalg import one_blas_thread
from glamkit.core.support.shown import Alarm, Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.pickles import Portable

_LEAST_DIGITS = 3

_LEAST_DRAWS = 32
_REPEATS = 8  # of a model without draws, whose disagreement shows the sampler's error
_MOST_SHORT = 0.1  # of the draws may end with less than half the wanted points
_MOST_DISAGREEMENT = 0.05  # of the variance, between such repeats


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Posterior(Portable, Result):
    """What observations say of the unknown inputs. Print it for a summary.

    Attributes:
        samples: For each unknown input by name, equally weighted values in random order; labels for a category.
            Those at one position belong together.
        inputs: The unknown inputs' names and prior.
        outputs: The names of the observed outputs.
        n_observations: How many observations there were.
        emulator_share: For each unknown input, the share of its variance that comes from the emulator's own error,
            which more runs would remove. It is empty if the model does not know its error.
        converged: Whether the sampler found enough points that agree. If not, the samples are not to be trusted.
        effective_size: How many independent points the weighted ones behind `samples` are worth.
        sampling_error: The largest standard error of a posterior mean, in posterior standard deviations.
        notes: On what the answer rests on, among them every warning.
    """

    samples: dict[str, Array]
    inputs: Inputs
    outputs: tuple[str, ...]
    n_observations: int
    emulator_share: dict[str, float]
    converged: bool
    effective_size: float
    sampling_error: float
    notes: tuple[Diagnostic, ...]

    def interval(self, name: str, confidence: float = 0.9) -> tuple[float, float]:
        """The central interval that holds an unknown input with this probability."""
        if name not in self.samples:
            raise DataError(f"The unknown inputs are {', '.join(map(repr, self.samples))}, but got {name!r}.")
        if self._is_category(name):
            raise DataError(f"{name!r} is a category, which has no interval. Count its labels in `samples`.")
        tail = (1 - checked_confidence(confidence)) / 2
        lower, upper = np.quantile(self.samples[name], [tail, 1 - tail], method="inverted_cdf")
        return float(lower), float(upper)

    def summary(self) -> str:
        """Each unknown input's posterior, the sampler's convergence and the notes, for reading."""
        return str(self)

    def _shown_as(self) -> View:
        given = f"{self.n_observations:,} observation{'s' * (self.n_observations > 1)} of {', '.join(self.outputs)}"
        numbers = Table.of_records([self._row(name) for name in self.samples if not self._is_category(name)])
        levels = Table.of_text((name, self._levels(name)) for name in self.samples if self._is_category(name))
        error = f"a sampling error of {self.sampling_error:.2f} std in the means"
        state = "converged" if self.converged else "has NOT converged"
        verdict = f"The sampler {state}: {self.effective_size:,.0f} effective points, and {error}."
        title = f"Posterior of {', '.join(self.samples)}, given {given}"
        return View(
            title, [numbers, levels, verdict if self.converged else Alarm(verdict), Remarks("Notes", self.notes)]
        )

    def _framed_as(self) -> Table:
        return Table(self.samples)

    def _is_category(self, name: str) -> bool:
        return isinstance(self.inputs.marginals[self.inputs.names.index(name)], Categorical)

    def _row(self, name: str) -> dict[str, str]:
        x = self.samples[name]
        mean, std = x.mean(), x.std()
        digits = _LEAST_DIGITS + (int(np.log10(max(abs(mean) / std, 1))) if np.ptp(x) else _LEAST_DIGITS)
        values = mean, np.quantile(x, 0.5, method="inverted_cdf"), *self.interval(name)
        centre, median, lower, upper = (f"{value:.{digits}g}" for value in values)
        spread = f"{std if np.ptp(x) else 0:.3g}"
        row = {"input": name, "mean": centre, "std": spread, "median": median, "90% interval": f"{lower} to {upper}"}
        return row | ({"emulator's share": f"{self.emulator_share[name]:.0%}"} if self.emulator_share else {})

    def _levels(self, name: str) -> str:
        labels, counts = np.unique(self.samples[name], return_counts=True)
        return likeliest_levels(labels, counts / counts.sum())


def calibrate(
    emulator: Any,
    observed: Any,
    *,
    output: str | None = None,
    at: Any = None,
    noise: Any = None,
    inputs: Any = None,
    rng: Seed = None,
    n: int = 4000,
) -> Posterior:
    """The posterior of the inputs that `at` does not name, which have the same unknown values in all observations.

    Each observation counts as an independent run that did not crash. It warns when the sampler has not converged, when
    no input can explain the observations, and when the posterior piles up where there were no runs.

    Args:
        emulator: An `Emulator`, a `JointEmulator`, a `CurveEmulator`, or any model with `inputs` and `predict`.
        observed: One value of the output or many; or a mapping or frame of some outputs by name, with NaN where one
            of several was not measured. For curves: one curve, an array of several, or `Curves` at some of the
            times, with NaN in any gap. Among several outputs, one series can be observed, by its name.
        output: The output that was observed, or a reading of a curve such as "peak beds", if `observed` has no names.
        at: The known inputs by name, each with one value or one for each observation.
        noise: The standard deviation of a normal measurement error: one, or one for each observation. For several
            outputs, a mapping of these by name. For curves: one, or one for each time or each value.
        inputs: A prior in place of the emulator's own distribution: marginals or `Inputs`, for all inputs or some by
            name.
        rng: A seed or generator for the emulator's draws and the sampler.
        n: The number of samples. The work grows in proportion.
    """
    n, generator = as_count(n, "n"), as_generator(rng)
    evidence = evidence_of(emulator, observed, at, noise, output)
    given = completed(inputs, evidence.first.inputs, evidence.known)
    joint, notes = law_of_inputs(evidence.first.of_all_runs, given, evidence.known)
    if joint.joint_samples:
        finding = "The prior has the marginals and the rank correlations of the table, and not its very rows."
        notes.append(Diagnostic("sample-marginals", finding))
    prior, model, wanted = Prior(in_one_copula(joint), evidence.known), evidence.model, evidence.points_a_draw
    draws = model.draws(max(-(-n // wanted), _LEAST_DRAWS), generator)
    if not draws:
        wanted = max(-(-n // _REPEATS), POINTS_A_DRAW * _REPEATS)
        finding = "This model does not know its own error, so the posterior leaves it out and may be too narrow."
        notes.append(Diagnostic("unknown-uncertainty", finding))
    plausible = draws or [model] * _REPEATS

    def log_likelihood(index: int, scores: Array) -> Array:
        return evidence.log_likelihood(plausible[index], prior.values_at(scores), seed=index)

    with one_blas_thread():
        likelihoods = [partial(log_likelihood, index) for index in range(len(plausible))]
        pools = sample_each(likelihoods, len(prior.unknown), wanted, evidence.cost, generator)
    scores, weights = joined(pools)
    tried, unknown = prior.values_at(scores), prior.inputs
    values = tried[generator.permutation(resampled(weights, n, generator))]
    between = np.array([_share_between(pools, law, x) for law, x in zip(unknown.marginals, tried.T, strict=True)])
    by_chance = np.mean([1 / pool.size for pool in pools])  # that share if all had the same posterior

    is_short = np.mean([pool.size < wanted / 2 for pool in pools]) > _MOST_SHORT
    converged = not is_short and (bool(draws) or bool(between.max() < _MOST_DISAGREEMENT))
    finding = "The sampler has not converged, so the samples are not to be trusted."
    advice = "Fix some inputs, narrow the prior, or give the measurement noise."
    doubts = [] if converged else [Diagnostic("not-converged", finding, advice)]
    doubts += evidence.doubts(prior, plausible, pools, generator)
    doubts += extrapolation(evidence.first, prior, values, generator)
    return Posterior(
        samples={
            name: as_written(law, x) for name, law, x in zip(unknown.names, unknown.marginals, values.T, strict=True)
        },
        inputs=unknown,
        outputs=evidence.outputs,
        n_observations=len(evidence),
        emulator_share=dict(zip(unknown.names, np.maximum(between - by_chance, 0).tolist(), strict=True))
        if draws
        else {},
        converged=converged,
        effective_size=effective_size(weights),
        sampling_error=float(np.sqrt(between.max() / (len(pools) - 1))),
        notes=(*warned(doubts), *notes, *prior.notes()),
    )


def _share_between(pools: Sequence[Pool], marginal: Marginal, x: Array) -> float:
    """The share of an input's variance that lies between the pools' means. `x` holds all their points in a row."""
    weights = joined(pools)[1]
    features = (x[:, None] == marginal.values if isinstance(marginal, Categorical) else x[:, None]).astype(float)
    features -= features[weights.argmax()].copy()  # so that a certain input is exactly 0
    features -= weights @ features
    starts = np.cumsum([0, *(len(pool.points) for pool in pools[:-1])])
    means = np.add.reduceat(weights[:, None] * features, starts) * len(pools)
    total = np.sum(weights @ features**2)
    return float(np.sum(means**2) / len(pools) / total) if total > 0 else 0.0
