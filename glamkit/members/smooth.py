"""The member "glam": one GLaM whose predictors are smooth in the inputs. Other members start from its fit."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Warp
from glamkit.core.expansions.expansion import Expansion
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.contracts import Parts, StackMember
from glamkit.core.fitting.family import has_role, takes_any_number
from glamkit.core.fitting.member import Candidate
from glamkit.core.fitting.runs import Runs
from glamkit.core.fitting.stack_task import StackTask
from glamkit.core.fitting.standardise import Standardised, standardise
from glamkit.core.support.settings import one_of
from glamkit.estimators.pilot import pilot_fit
from glamkit.members.estimation import Fitted
from glamkit.members.glam import Glam, fit_glam
from glamkit.members.held_out import candidate_of

SEED = 0  # the searches are repeatable, and depend neither on the user's generator nor on the other members
_FAR_CLOSER = 0.8  # times the pilot fit's mean residual


@attrs.frozen(eq=False)
class SmoothFit:
    """A smooth GLaM, as its fit and as a candidate."""

    fitted: Fitted
    candidate: Candidate


@attrs.frozen(kw_only=True)
class GlamMember(StackMember):
    """What the members that are GLaMs have in common.

    Attributes:
        own_scale: Whether to fit on y's own scale too, where the stack's warp is in doubt.
    """

    own_scale: bool = attrs.field(default=True, validator=one_of(True, False))

    heeds = ("censored", "groups")

    def _smooth_fits(self, task: StackTask) -> list[SmoothFit]:
        fits = task.shared(on_stacks_scale), task.shared(on_own_scale) if self.own_scale else None
        return [fit for fit in fits if fit is not None]


@attrs.frozen(kw_only=True)
class SmoothMember(GlamMember):
    """A GLaM of the stack's parts on the stack's scale, with the bounds and the step in its likelihood."""

    def stack_candidates(self, task: StackTask, rng: np.random.Generator) -> Iterator[Candidate]:
        return (smooth.candidate for smooth in self._smooth_fits(task))


def on_stacks_scale(task: StackTask) -> SmoothFit:
    """A family that is discrete or bounded, or that describes log y, has a scale of its own."""
    is_warped = task.warp is not None and takes_any_number(task.parts.family) and not task.parts.family.log_output
    return _smooth_fit(task, task.warp, task.reach) if is_warped else _smooth_fit(task, None, (-np.inf, np.inf))


def on_own_scale(task: StackTask) -> SmoothFit | None:
    """The fit without the warp, if the stack chose one and may have done so for a wrong reason."""
    warped = task.shared(on_stacks_scale).fitted
    if warped.glam.warp is None or "warp" in task.named_parts or not _is_beyond_the_pilot(warped):
        return None
    return _smooth_fit(task, None, (-np.inf, np.inf))


def fit_plain(parts: Parts, runs: Runs, functions: tuple[Functions, ...]) -> Fitted:
    """The GLaM of y at face value: with no warp, no bounds and no step."""
    standardised = standardise(runs, parts.family, functions, None, Observation())
    return fit_glam(attrs.evolve(parts, warp=None), functions, standardised, np.random.default_rng(SEED))


def fitted_like(
    task: StackTask, model: Glam, standardised: Standardised, start: Sequence[Expansion], rounds: int
) -> Fitted:
    """A fit with all of the model but its coefficients, from a start that needs only so many rounds."""
    estimator = task.parts.estimator.warm_started(rounds)
    parts = attrs.evolve(task.parts, family=model.family, warp=model.warp, estimator=estimator)
    fitted = fit_glam(parts, model.functions, standardised, np.random.default_rng(SEED), start)
    return attrs.evolve(fitted, glam=attrs.evolve(model, coefficients=fitted.glam.coefficients))


def _smooth_fit(task: StackTask, warp: Warp | None, reach: tuple[float, float]) -> SmoothFit:
    standardised = standardise(task.runs, task.parts.family, task.functions, warp, task.observation)
    fitted = fit_glam(attrs.evolve(task.parts, warp=warp), task.functions, standardised, np.random.default_rng(SEED))
    fitted = attrs.evolve(fitted, glam=attrs.evolve(fitted.glam, reach=reach))
    return SmoothFit(fitted, candidate_of(fitted, task.scored, task.units))


def _is_beyond_the_pilot(fitted: Fitted) -> bool:
    """Whether a fit follows the runs far more closely than a pilot fit does.

    The pilot fit's residuals were then its own lack of fit, and it may have chosen a warp only to make up for that.
    """
    data, location = fitted.standardised.data, has_role(fitted.glam.family, "location").argmax()
    centres = fitted.predictors[location], data.values(pilot_fit(data).expansions[0])
    own, of_pilot = (data.weights @ np.abs(data.y - centre) for centre in centres)
    return bool(own < _FAR_CLOSER * of_pilot)
