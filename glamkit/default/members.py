"""The default's smooth members: plain, on another scale of y, and in stretched inputs."""

import attrs
import numpy as np

from glamkit.core.fitting.data import on_inputs
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.runs import Runs, sides_of
from glamkit.core.fitting.standardise import standardise
from glamkit.core.laws.distribution import spread
from glamkit.core.laws.warped import Warp, latent_values
from glamkit.default.candidates import Candidate, Task, fitted_like, significant
from glamkit.default.stretching import stretched_functions
from glamkit.pipeline import fit_member

_WARP_REACH = 0.5  # of the runs' range, beyond either end of it
_WARM_ROUNDS = 6  # of the estimator, from the terms of another member


def plain_member(task: Task) -> Candidate:
    """The GLD of y at face value, as `family="gld"` fits it."""
    standardised = standardise(task.runs, task.parts.family, task.functions)
    return Candidate.of(task, fit_member(task.parts, task.functions, standardised, task.rng))


def warped_member(task: Task, warp: Warp | None) -> Candidate:
    """A GLD on this scale, with the bounds and steps in its likelihood."""
    standardised = standardise(task.runs, task.parts.family, task.functions, warp, task.observation)
    fitted = fit_member(attrs.evolve(task.parts, warp=warp), task.functions, standardised, task.rng)
    if warp is not None:
        fitted = attrs.evolve(fitted, glam=attrs.evolve(fitted.glam, reach=_reach(task.runs, warp)))
    return Candidate.of(task, fitted)


def stretched_member(task: Task, like: Candidate, family: Family) -> Candidate | None:
    """A member on the same scale, in stretched inputs; None if it would be just like `like`."""
    glam, standardised = like.fitted.glam, like.fitted.standardised
    functions = stretched_functions(like, task.runs.inputs)
    if functions == glam.functions and family == glam.family:
        return None
    data = on_inputs(standardised.data, standardised.points, functions)

    # The start is the other member's law, as nearly as these terms and this family can give it.
    targets = like.predictors
    if family != glam.family:
        targets = family.predictors(family.start(like.latent_law.median(), spread(like.latent_law) ** 2))
    start = [
        data.with_output(target).regress(expansion.terms[data.admits(expansion.terms)])
        for target, expansion in zip(targets, significant(like.fitted), strict=False)
    ]
    model = attrs.evolve(glam, family=family, functions=functions)
    fitted = fitted_like(task, model, attrs.evolve(standardised, data=data), start, _WARM_ROUNDS)
    choices = sum(new is not own for new, own in zip(functions, glam.functions, strict=True))
    return attrs.evolve(Candidate.of(task, fitted), choices=choices)


def _reach(runs: Runs, warp: Warp) -> tuple[float, float]:
    """How far to trust a warp that was chosen for the runs. An exponential blows up any error far beyond them."""
    margin, sides = _WARP_REACH * np.ptp(runs.y), sides_of(runs)
    lower = -np.inf if (sides < 0).any() else runs.y.min() - margin  # censored runs may lie any distance further
    upper = np.inf if (sides > 0).any() else runs.y.max() + margin
    first, last = latent_values(warp, np.array([lower, upper])).tolist()
    return first, last
