"""Point masses in the figure of one law: a stem on each step, or on each bound beside a density."""

from typing import Any

import numpy as np
from scipy import ndimage

from glamkit.core.laws.distribution import Distribution, probability_between
from glamkit.core.laws.observation import Observation
from glamkit.core.laws.observed import latent_and_observation
from glamkit.core.support.arrays import Array

_MOST_STEMS = 80  # more would merge, and read better as a density
_LEAST_MASS = 1e-3  # figures leave out tails of this size too
_MOST_PEAKS = 6  # a density with more is ragged, as a free-form law's is between its knots
_BLUR = 0.012  # of the grid's span; about the distance between two such knots
_TALLEST = 0.9  # of the axes' height, for a mass of 1 beside a density; its label needs the rest


def shown_steps(seen: Observation, lower: float, upper: float) -> Array:
    """The possible outputs from a step below `lower` to one above `upper`; none if they are too many for stems."""
    if not seen.step or not upper - lower < _MOST_STEMS * seen.step:
        return np.empty(0)
    first, last = np.round(seen.position(np.array([lower, upper])))
    values = seen.value(np.arange(first - 1, last + 2))
    return values[seen.is_possible(values)]


def step_probabilities(law: Distribution, steps: Array, seen: Observation) -> Array:
    """The probability that rounds to each of the steps, under any law."""
    return probability_between(law, steps - seen.step / 2, steps + seen.step / 2)


def density_without_masses(law: Distribution, grid: Array) -> Array:
    """The density without the masses on the bounds, and with those on steps spread out."""
    latent, seen = latent_and_observation(law)
    return np.where((grid > seen.lower) & (grid < seen.upper), latent.pdf(grid), 0.0)


def readable_density(law: Distribution, grid: Array) -> Array:
    """That density of one law, averaged over short stretches if it is ragged."""
    heights = density_without_masses(law, grid)
    if np.sum((heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])) <= _MOST_PEAKS:
        return heights
    latent, seen = latent_and_observation(law)
    inside = (grid > seen.lower) & (grid < seen.upper)
    # Slopes of the cdf, since the grid may miss a spike of the density, or hit it.
    slopes = np.gradient(latent.cdf(grid[inside]), grid[inside])
    heights[inside] = ndimage.gaussian_filter1d(slopes, _BLUR * len(grid), mode="nearest")
    return heights


def heavy_bounds(law: Distribution) -> Array:
    """The bounds of one law that hold a mass worth drawing."""
    seen = latent_and_observation(law)[1]
    return np.array([end for end in (seen.lower, seen.upper) if np.isfinite(end) and law.pmf(end) >= _LEAST_MASS])


def draw_stems(ax: Any, values: Array, heights: Array, *, label: str | None = None, **style: Any) -> None:
    """Lines from 0, with a dot on each."""
    ax.vlines(values, 0, heights, linewidth=2, **style)
    ax.plot(values, heights, "o", markersize=5, label=label, **style)


def draw_bound_masses(ax: Any, law: Distribution, colour: str) -> None:
    """A stem on each heavy bound. A probability is no density, so it is written out and scaled to the axes' height."""
    for bound in heavy_bounds(law):
        mass = float(law.pmf(bound))
        mark_mass(ax, bound, mass, "o", color=colour, markersize=5)
        ax.vlines(bound, 0, _TALLEST * mass, linewidth=3, color=colour, transform=ax.get_xaxis_transform())
        is_lower = bound == latent_and_observation(law)[1].lower
        ax.annotate(
            f"{mass:.1%} at {bound:g}",
            (bound, _TALLEST * mass),
            xycoords=ax.get_xaxis_transform(),
            xytext=(6 if is_lower else -6, 6),
            textcoords="offset points",
            ha="left" if is_lower else "right",
            fontsize="small",
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
        )


def mark_mass(ax: Any, bound: float, masses: Array | float, shape: str, **style: Any) -> None:
    """Marks on the scale of the stem at this bound."""
    heights = _TALLEST * np.atleast_1d(masses)
    ax.plot(np.full(len(heights), bound), heights, shape, transform=ax.get_xaxis_transform(), **style)
