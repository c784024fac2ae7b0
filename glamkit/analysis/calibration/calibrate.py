"""`calibrate`, and the posterior that it gives.

p(θ | y) = the mean over the emulator's draws of prior(θ) · likelihood(y | θ, draw), each normalised on its own.

A draw's error is the same in all observations, so it does not average away. Weighting the draws by how well they
explain the observations would leave one draw of a few dozen, and with it none of that error.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from glamkit.analysis.calibration.doubts import extrapolation
from glamkit.analysis.calibration.filter_sampler import sample_each_by_filter
from glamkit.analysis.calibration.forecast import RunSoFar
from glamkit.analysis.calibration.observed_runs import ObservedRuns, evidence_of
from glamkit.analysis.calibration.observed_values import POINTS_A_DRAW, ObservedValues
from glamkit.analysis.calibration.posterior import Posterior, Samples
from glamkit.analysis.calibration.prior import Prior, completed, departure_from_copula, extended, in_one_copula
from glamkit.analysis.calibration.proposal import effective_size, resampled
from glamkit.analysis.calibration.sampler import Effort, Pool, joined, sample_each
from glamkit.analysis.calibration.stated_noise import priors_of
from glamkit.analysis.law_of_inputs import law_of_inputs
from glamkit.analysis.slices import as_written
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs, InputsLike, part_of
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal
from glamkit.core.support.argument_types import OutputsLike, TableLike
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, phrased, warned
from glamkit.core.support.linalg import one_blas_thread
from glamkit.curves.joint import dependence_of

_LEAST_DRAWS = 32
_REPEATS = 8  # of a model without draws, whose disagreement shows the sampler's error
_MOST_SHORT = 0.1  # of the draws may end with less than half the wanted points
_MOST_DISAGREEMENT = 0.05  # of the variance, between such repeats
_PATHS_A_SAMPLE = 25  # particles that the filter follows for each sample, which keeps its cost linear in the times
_SAMPLES_A_POINT = 2  # effective points from the filter are dear, so there may be fewer of them than of the samples
_FEWEST_EFFECTIVE = 100  # points from the filter, with which a posterior mean is right to a tenth of a deviation


def calibrate(
    emulator: ModelLike,
    observed: OutputsLike,
    *,
    output: str | None = None,
    at: TableLike | None = None,
    noise: Any = None,
    inputs: InputsLike | None = None,
    rng: Seed = None,
    n: int = 4000,
) -> Posterior:
    """Infer the inputs that `at` does not name, which have the same unknown values in all observations.

    Each observation counts as an independent run that did not crash. It warns when the sampler has not converged, when
    the residuals contradict the stated noise, and when the posterior piles up where there were no runs.

    Args:
        emulator: An `Emulator`, a `JointEmulator`, a `CurveEmulator`, or any model with `inputs` and `predict`.
        observed: One value of the output or many; or a mapping or frame of some outputs by name, with NaN where one
            of several was not measured. A curve is a vector at all the emulator's times with NaN in the gaps, or a
            series or `Curves` with its own times. An array of curves holds several runs.
        output: The output that was observed, or a reading of a curve such as "peak beds", if `observed` has no names.
        at: The known inputs by name, each with one value or one for each observation.
        noise: How the output was measured, such as `gk.noise.Counts(share=0.5)`; or the standard deviation of a normal
            error, which may be one for each value. For several outputs it is a mapping of these by name. By default
            the observations are exact.
        inputs: A prior in place of the emulator's own distribution: marginals or `Inputs`, for all inputs or some by
            name; or an earlier posterior.
        rng: A seed or generator for the emulator's draws and the sampler.
        n: The number of samples. The work grows in proportion.

    Returns:
        A `Posterior`, with n samples of each unknown input and of each unknown setting of a noise.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> posterior = gk.analysis.calibrate(emulator, [1.4, 1.6, 1.5], at={"age": 0.5}, rng=0, n=500)
        >>> round(float(posterior.samples["load"].mean()), 1)
        0.5
    """
    n, generator = as_count(n, "n"), as_generator(rng)
    evidence = evidence_of(emulator, observed, at, noise, output)
    joint, notes = _joint_prior(evidence, inputs)
    prior, model = Prior(in_one_copula(joint), evidence.known), evidence.model
    departure = departure_from_copula(joint, evidence.known, generator)
    is_estimated = evidence.is_estimated(prior)
    n_draws = _LEAST_DRAWS if is_estimated else max(-(-n // evidence.points_a_draw), _LEAST_DRAWS)
    draws = model.draws(n_draws, generator)
    if not draws:
        finding = "This model does not know its own error, so the posterior leaves it out and may be too narrow."
        notes.append(Diagnostic("unknown-uncertainty", finding))
    plausible = draws or [model] * _REPEATS

    def log_likelihood(drawn: ModelAdapter, scores: Array, effort: Effort) -> tuple[Array, Array]:
        values = prior.values_at(scores)
        logs, hidden = evidence.log_likelihood(drawn, prior, values, effort, generator)
        return logs + departure(prior.points_of(values)), hidden

    likelihoods, n_each = [partial(log_likelihood, drawn) for drawn in plausible], -(-n // len(plausible))
    with one_blas_thread():
        if is_estimated:
            central, wanted = partial(log_likelihood, model), max(n_each // _SAMPLES_A_POINT, POINTS_A_DRAW)
            n_paths = round(_PATHS_A_SAMPLE * n_each / np.sqrt(len(evidence)))  # each path goes through every run
            pools = sample_each_by_filter(central, likelihoods, prior.is_boxed, wanted, n_paths, generator)
            is_short = effective_size(joined(pools)[1]) < min(_FEWEST_EFFECTIVE, n)
        else:
            wanted = evidence.points_a_draw if draws else max(n_each, POINTS_A_DRAW * _REPEATS)
            pools = sample_each(likelihoods, len(prior.is_boxed), wanted, evidence.cost, generator)
            is_short = float(np.mean([pool.size < wanted / 2 for pool in pools])) > _MOST_SHORT
    scores, weights = joined(pools)
    tried, rows = prior.values_at(scores), generator.permutation(resampled(weights, n, generator))
    reported, columns = _reported(evidence, prior, tried)
    between = np.array([_share_between(pools, law, x) for law, x in zip(reported.marginals, columns, strict=True)])
    by_chance = np.mean([1 / pool.size for pool in pools])  # that share if all had the same posterior
    emulator_share = dict(zip(reported.names, np.maximum(between - by_chance, 0).tolist(), strict=True))

    converged = not is_short and (bool(draws) or bool(between.max() < _MOST_DISAGREEMENT + by_chance))
    finding = "The sampler has not converged, so the samples are not to be trusted."
    remedies = phrased("Ask for more samples, fix some inputs", "Raise --samples, fix some inputs with --at")
    advice = f"{remedies}, narrow the prior, or allow for more measurement noise."
    doubts = [] if converged else [Diagnostic("not-converged", finding, advice)]
    with one_blas_thread():
        doubts += evidence.doubts(prior, plausible, pools, generator)
    doubts += extrapolation(evidence.first, prior, tried[rows], generator)
    samples = Samples(
        (name, as_written(law, x[rows]))
        for name, law, x in zip(reported.names, reported.marginals, columns, strict=True)
    )
    samples.prior = part_of(joint, range(len(evidence.first.inputs)))
    return Posterior(
        samples=samples,
        inputs=reported,
        outputs=evidence.outputs,
        n_observations=len(evidence),
        emulator_share=emulator_share if draws else {},
        converged=converged,
        effective_size=effective_size(weights),
        sampling_error=float(np.sqrt(between.max() / (len(pools) - 1))),
        notes=(*warned(doubts), *notes, *prior.notes()),
        emulator=emulator if ModelAdapter.of_first(emulator).has_record else None,
        run=_run_so_far(evidence, prior, plausible, pools, rows),
    )


def _joint_prior(evidence: ObservedValues | ObservedRuns, given: Any) -> tuple[Inputs, list[Diagnostic]]:
    """That of the model's inputs and of the noises' unknown settings, and notes on it."""
    model, known, n_inputs = evidence.first, evidence.known, len(evidence.first.inputs)
    joint = extended(model.inputs, priors_of(evidence.noises))
    if isinstance(earlier := getattr(given, "samples", given), Samples):
        if (learned := earlier.joint_of(joint)) is None:
            raise DataError(f"inputs is a posterior of {', '.join(earlier)}, but the emulator has no such input.")
        joint = completed(learned, joint, known)
    elif given is not None:
        joint = extended(completed(given, model.inputs, known), priors_of(evidence.noises))
    notes = law_of_inputs(model.of_all_runs, None if given is None else part_of(joint, range(n_inputs)), known)[1]
    from_runs = [
        name
        for column, (name, own) in enumerate(zip(model.inputs.names, model.inputs.marginals, strict=True))
        if column not in known and joint.marginals[column] is own and type(own) is DiscreteMarginal and own.is_sample
    ]
    if from_runs:
        finding = f"No prior was given for {', '.join(from_runs)}, so it is taken from the values in the runs."
        notes.append(Diagnostic("sample-marginals", finding, "Pass inputs= for another."))
    return joint, notes


def _reported(evidence: ObservedValues | ObservedRuns, prior: Prior, values: Array) -> tuple[Inputs, Array]:
    """What the posterior is of, and a row of values for each: the unknowns, and any input that the runs' start shows.

    If there is none of these, it is of the known inputs, since only the run itself was to be learned.
    """
    shown = [column for column, x in prior.known.items() if column not in evidence.given and not np.ptp(x)]
    columns = sorted([*prior.unknown, *shown]) or list(prior.known)
    return part_of(prior.joint, columns), prior.points_of(values).T[columns]


def _run_so_far(
    evidence: ObservedValues | ObservedRuns,
    prior: Prior,
    models: Sequence[ModelAdapter],
    pools: Sequence[Pool],
    rows: Array,
) -> RunSoFar | None:
    """The samples of the observed run, which are these rows of the joined pools; None unless there is one such run."""
    if not isinstance(evidence, ObservedRuns) or len(evidence) > 1:
        return None
    values, n_inputs = prior.values_at(joined(pools)[0][rows]), len(evidence.model.inputs)
    return RunSoFar(
        evidence=evidence,
        draws=[dependence_of(own.model) for own in models],
        taken=np.repeat(np.arange(len(pools)), [len(pool.points) for pool in pools])[rows],
        points=prior.points_of(values)[:, :n_inputs],
        settings=prior.split(values, n_inputs)[1],
        curves=evidence.curves_in(np.concatenate([pool.hidden for pool in pools])[rows]),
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
