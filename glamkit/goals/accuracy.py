"""Runs for the whole law of the output, at all inputs."""

import attrs
import numpy as np
from scipy import special
from scipy.stats import qmc

from glamkit.analysis.slices import normal_scores
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.goal import Answer, Goal
from glamkit.core.fitting.model import Model
from glamkit.core.inputs.joint import points_at
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import Diagnostic

_DRAWS = 96
_LEAST_CANDIDATES, _CANDIDATES_A_POINT = 512, 8
_MOST_STEPS = 64  # a larger batch takes several points a step
_LEVELS = np.array([0.05, 0.3, 0.7, 0.95])[:, None]  # a normal law's quantiles there have about its own spread
_RUN_VARIANCES = np.array([1.0, 0.5])[:, None]  # of what one normal run tells about the centre, and about the width
_EVEN_SHARE = 0.3  # of a batch; a model cannot doubt a feature that it has not seen


@attrs.frozen
class Accuracy(Goal):
    """The output's distribution at every input, weighted by the inputs' distribution.

    Each new point is the candidate that would most reduce the error left by those before it. Part of each batch
    is a Latin hypercube. The answer is the model's own estimate of its error, which is also its precision:
    the mean distance between its quantiles and those of a draw, in standard deviations of the output at that input.

    Attributes:
        output: The output's name, if there are several.
    """

    output: str | None = attrs.field(default=None, kw_only=True)

    def propose(self, model: Model, n: int, rng: np.random.Generator) -> Array:
        adapter = ModelAdapter(model)
        scores = normal_scores(max(_LEAST_CANDIDATES, _CANDIDATES_A_POINT * n), len(adapter.inputs), rng)
        even = special.ndtri(qmc.LatinHypercube(len(adapter.inputs), rng=rng).random(int(_EVEN_SHARE * n)))
        candidates = points_at(adapter.inputs, np.vstack([even, scores]))
        return candidates[rng.permutation(_most_telling(_errors(adapter, candidates, rng), len(even), n))]

    def answer(self, model: Model, rng: np.random.Generator) -> Answer:
        adapter = ModelAdapter(model)
        points = points_at(adapter.inputs, normal_scores(_LEAST_CANDIDATES, len(adapter.inputs), rng))
        distances = np.linalg.norm(_errors(adapter, points, rng), axis=0).mean(axis=0)
        lower, value, upper = np.quantile(distances, [0.025, 0.5, 0.975])
        return Answer(
            question=f"error of the distribution of {adapter.output}",
            value=value,
            interval=(lower, upper),
            precision=value,
            notes=[
                Diagnostic(
                    "model-error",
                    "This error leaves out what the model cannot represent.",
                    "gk.analysis.check looks for that.",
                )
            ],
        )


def _errors(adapter: ModelAdapter, points: Array, rng: np.random.Generator) -> Array:
    """How far each draw's centre and width lie from the usual ones, in widths: shape (2, points, draws)."""
    laws = (latent_and_observation(drawn.law(points))[0] for drawn in adapter.draws(_DRAWS, rng))
    quantiles = np.stack([law.ppf(_LEVELS) for law in laws], axis=-1)
    features = np.array([quantiles.mean(axis=0), quantiles.std(axis=0)])
    usual = np.median(features, axis=-1, keepdims=True)
    # A law of counts may have no width at all in places.
    width = np.where(usual[1] > 0, usual[1], usual[1].max() + TINY)
    return (features - usual) / width


def _most_telling(errors: Array, n_taken: int, n: int) -> Array:
    """n rows that begin with the first `n_taken`. Each next one most reduces the mean error at all the rows.

    The draws' errors F span a Gaussian with the covariance F S Fᵀ, where S starts as the identity. A run at row j
    lowers S by g gᵀ / t, with g = S fⱼ and t = noise + g · fⱼ. The weighted sum of variances then falls by gᵀ M g / t.
    """
    F = (errors - errors.mean(axis=-1, keepdims=True)) / np.sqrt(errors.shape[-1])
    weights = 1 / (np.linalg.norm(F, axis=(0, 2)) + TINY)  # the slope of a distance in its square
    F, sizes = _in_principal_axes(F, weights)  # so M is diagonal, with these entries
    G, rows = F.copy(), list(range(n_taken))
    step = -(-n // _MOST_STEPS)
    for start in range(0, n, step):
        totals = _RUN_VARIANCES + np.einsum("kpd,kpd->kp", G, F)
        gains = np.sum(np.einsum("kpd,kpd,kd->kp", G, G, sizes) / totals, axis=0)
        gains[rows] = -1
        rows += np.argsort(-gains)[: max(min(start + step, n) - len(rows), 0)].tolist()
        chosen = rows[start : start + step]
        covariances = G @ F[:, chosen].swapaxes(1, 2)
        of_runs = covariances[:, chosen] + _RUN_VARIANCES[..., None] * np.eye(len(chosen))
        G -= covariances @ np.linalg.solve(of_runs, G[:, chosen])
    return np.array(rows)


def _in_principal_axes(F: Array, weights: Array) -> tuple[Array, Array]:
    sizes, axes = np.linalg.eigh(F.swapaxes(1, 2) @ (F * weights[:, None]))
    return F @ axes, sizes
