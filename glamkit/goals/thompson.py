"""Thompson sampling: run where draws of the model have their best settings, and a little further out."""

from collections.abc import Callable

import numpy as np
from scipy import spatial, special

from glamkit.analysis.controls import Controls, cloud_of_law, shadow
from glamkit.analysis.dials import Span
from glamkit.analysis.slices import normal_scores
from glamkit.analysis.targets import Target
from glamkit.core.support.arrays import Array

_DRAWS, _CANDIDATES = 32, 512  # the candidates of each pass
_DRAWS_IF_MIXED, _CANDIDATES_IF_MIXED = 16, 64  # where each candidate costs a mixture over the random inputs
_SCENARIOS = 16
_STEPS = (0.2, 0.05)  # of a range: how far from the winners so far the candidates of each further pass lie
_MOVED = 2  # inputs that change in a step, on average
_LEAST_SCATTER = 0.02  # of a range; runs at one point would never show a slope that the model has missed
_EXPLORED = 0.1  # the share of a batch that goes anywhere, in case the model is sure and wrong


def thompson_batch(target: Target, sign: int, n: int, rng: np.random.Generator) -> Array:
    """n points for making sign × target least. The random inputs follow their law given each setting."""
    controls = target.controls
    is_usable = _usable(target)
    spread = special.ndtr(normal_scores(max(n, _CANDIDATES), len(controls.dials), rng))
    earlier = _earlier_runs(target, rng)
    anywhere = np.vstack([spread[is_usable(spread)], earlier])
    winners = _winners(target, sign, anywhere, earlier, is_usable, rng)

    chosen = np.resize(np.arange(len(winners)), n)
    positions = _scattered(controls, winners, chosen, rng)
    positions = np.where(is_usable(positions)[:, None], positions, winners[chosen])
    n_explored = int(_EXPLORED * n + rng.random())
    positions[:n_explored] = np.resize(anywhere, (n_explored, len(controls.dials)))
    scores = rng.permutation(np.resize(normal_scores(n, controls.n_random, rng), (n, controls.n_random)))
    return controls.points(controls.settings(positions), scores[:, None])[:, 0]


def _usable(target: Target) -> Callable[[Array], Array]:
    """The test of positions for being combinations that the inputs' law allows, or else that the runs have."""
    controls, columns = target.controls, sorted(target.controls.dials)
    cloud = shadow(cloud_of_law(controls.inputs) or target.model.cloud, controls.inputs, columns)
    if cloud is None:
        return lambda positions: np.ones(len(positions), bool)
    return lambda positions: ~cloud.far_off(controls.points(controls.settings(positions))[:, 0, columns])


def _earlier_runs(target: Target, rng: np.random.Generator) -> Array:
    """Their positions, in random order; or those of points of the inputs' law, if the model keeps none."""
    controls, cloud = target.controls, target.model.cloud
    points = controls.inputs.read(controls.inputs.sample(_CANDIDATES, rng=rng)) if cloud is None else cloud.points
    return controls.positions(rng.permutation(points)[:, list(controls.dials)])


def _winners(
    target: Target,
    sign: int,
    anywhere: Array,
    earlier: Array,
    is_usable: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Array:
    """The position of each draw's best setting. The draws share their candidates, which is far quicker."""
    controls, scenarios = target.controls, target.scenarios(_SCENARIOS, rng)
    n_draws, size = (_DRAWS_IF_MIXED, _CANDIDATES_IF_MIXED) if controls.n_random else (_DRAWS, _CANDIDATES)
    draws = target.model.draws(n_draws, rng)
    winners, least = np.tile(anywhere[0], (len(draws), 1)), np.full(len(draws), np.inf)
    # Earlier rounds ran at good settings, so that a search in many inputs goes on from where they had got to.
    candidates = np.vstack([anywhere[:size], earlier[: size // 2]])
    for step in (None, *_STEPS):
        if step is not None:
            candidates = _stepped(controls, np.resize(winners, (size, winners.shape[1])), step, rng)
            candidates = candidates[is_usable(candidates)]
        if not len(candidates):
            continue
        settings = controls.settings(candidates)
        costs = np.array([sign * target.ranking(settings, scenarios, drawn) for drawn in draws])
        order = rng.permuted(np.indices(costs.shape)[1], axis=1)  # so that ties fall at random
        costs = np.take_along_axis(np.where(np.isnan(costs), np.inf, costs), order, axis=1)
        is_better = costs.min(axis=1) <= least
        best = order[np.arange(len(draws)), costs.argmin(axis=1)]
        winners[is_better], least[is_better] = candidates[best[is_better]], costs.min(axis=1)[is_better]
    return winners


def _stepped(controls: Controls, positions: Array, step: float, rng: np.random.Generator) -> Array:
    """Neighbours of the positions, in which a few inputs have moved. One with levels takes any of them."""
    is_moved = rng.random(positions.shape) < _MOVED / (len(controls.dials) + 1)
    moved = np.where(_is_span(controls), rng.normal(positions, step), rng.random(positions.shape))
    return np.where(is_moved, moved, positions).clip(0, 1)


def _scattered(controls: Controls, winners: Array, chosen: Array, rng: np.random.Generator) -> Array:
    """The chosen winners, each pushed away from one of its nearer fellows, so never towards another valley.

    A slope shows best on the flanks of a valley: runs at its very bottom tell its depth, and not its place.
    """
    nearest = spatial.distance.cdist(winners, winners).argsort(axis=1)
    fellows = nearest[chosen, rng.integers(len(winners) // 2, size=len(chosen))]
    pushes = (winners[chosen] - winners[fellows]) * rng.exponential(size=(len(chosen), 1))
    return (winners[chosen] + _is_span(controls) * rng.normal(pushes, _LEAST_SCATTER)).clip(0, 1)


def _is_span(controls: Controls) -> Array:
    return np.array([isinstance(dial, Span) for dial in controls.dials.values()])
