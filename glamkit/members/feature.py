"""The member "feature", which follows kinks and jumps: a GLaM with a learned feature as one more input."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from glamkit.bases.smoothed import SmoothedBasis
from glamkit.core.expansions.functions import Functions, TensorBasis
from glamkit.core.fitting.data import on_inputs
from glamkit.core.fitting.family import takes_any_number
from glamkit.core.fitting.intervals import imputed
from glamkit.core.fitting.member import Candidate
from glamkit.core.fitting.predictive import plug_in_law
from glamkit.core.fitting.stack_task import StackTask
from glamkit.core.fitting.standardise import Standardised
from glamkit.core.inputs.marginal import observed_marginal
from glamkit.core.support.arrays import Array, thinned
from glamkit.core.support.limits import MAX_FEATURE_UNITS
from glamkit.core.support.settings import between
from glamkit.members.estimation import Fitted
from glamkit.members.feature_search import find_network
from glamkit.members.held_out import candidate_of, held_out_predictors
from glamkit.members.smooth import SEED, GlamMember, fitted_like

_ROUNDS = 8  # of the estimator; the feature leaves few terms to find
_DEGREE = 6  # in the feature, enough to bend it into a link
_OPTIMISM_ALONE = 1.6  # a network's error on new sites exceeds its held-out one by so many times its mean leverage
_SEARCH_COST = 0.6  # of a parameter of the units or a degree of freedom, in the CRPS of one run
_WORTH_TRYING = 1.02  # of the smooth member's error; a feature that is nearly as good still helps in a mixture


@attrs.frozen(kw_only=True)
class FeatureMember(GlamMember):
    """The smooth GLaM again, with a sum of steps, kinks and peaks as a further input.

    Attributes:
        most_units: The most steps, kinks and peaks. It is seldom reached, but bounds the time on runs without noise.
    """

    most_units: int = attrs.field(default=14, validator=between(1, MAX_FEATURE_UNITS, whole=True))

    def stack_candidates(self, task: StackTask, rng: np.random.Generator) -> Iterator[Candidate]:
        found = (_with_learned_feature(task, smooth.fitted, self.most_units) for smooth in self._smooth_fits(task))
        return filter(None, found)


def _with_learned_feature(task: StackTask, like: Fitted, most_units: int) -> Candidate | None:
    """A member on the same scale as `like`, with a feature; None if no feature promises a gain."""
    standardised = like.standardised
    data = standardised.data
    latent_law = plug_in_law(like.glam.family, like.predictors)
    exact = attrs.evolve(data, y=imputed(latent_law, data, 0.5), intervals=None)
    # Replications share the network's lack of fit, so each site counts once; and less where groups share their noise.
    sites, first_rows = exact.by_site(), np.unique(data.sites, return_index=True)[1]
    sites = sites.with_output(sites.y, weights=sites.weights / sites.weights.mean() / like.runs_as_one)
    points, searched = standardised.points[first_rows], thinned(len(first_rows))
    basis, rng = TensorBasis(task.functions, points[searched]), np.random.default_rng(SEED)
    found = find_network(sites.subset(searched), basis, like.relevances[0], most_units, rng)
    if found is None:
        return None

    network, leverage = found.network, np.zeros(len(points))
    leverage[searched] = found.leverage
    feature = network.values(task.functions, points)
    residuals = sites.y - feature
    error = sites.weights[searched] @ np.abs(residuals / (1 - leverage))[searched]
    smooth_error = sites.weights[searched] @ np.abs(sites.y[searched] - _held_out_medians(like, first_rows[searched]))
    error *= np.exp(_OPTIMISM_ALONE * like.runs_as_one * found.leverage.mean())
    if error > _WORTH_TRYING * smooth_error:
        return None

    # The network has taken the share `leverage` out of each squared residual, and the fit gets that back.
    restored = (residuals * (1 / np.sqrt(1 - leverage) - 1))[data.sites]
    if not takes_any_number(like.glam.family):
        restored = np.zeros(len(restored))
    functions = (*task.functions, SmoothedBasis(degree=_DEGREE).functions(observed_marginal(feature)))
    standardised = _with_feature(standardised, functions, feature[data.sites], restored)
    plausible = standardised.data.with_output(exact.y + restored)
    start = task.parts.initializer.initialize(plausible, task.parts.family, task.parts.selector)
    fitted = fitted_like(
        task, attrs.evolve(like.glam, functions=functions, network=network), standardised, start, _ROUNDS
    )

    # The search flatters the sites' means, which is only a part of a run's error where there are replications.
    share = min(np.mean(residuals**2) / np.mean((exact.y - feature[data.sites]) ** 2), 1.0)
    searched_for = found.leverage.sum() + sum(len(unit.parameters) for unit in network.units)
    search_optimism = _SEARCH_COST * fitted.runs_as_one * share * searched_for / len(searched)

    # A held-out run also loses its pull on the feature.
    candidate, rows = candidate_of(fitted, task.scored, task.units), standardised.row_of_run[task.scored]
    with_run = standardised.points[rows]
    without = with_run.copy()
    without[:, -1] -= (residuals * leverage / (1 - leverage))[data.sites[rows]]
    held_out = candidate.held_out + fitted.glam.predictors_at(without) - fitted.glam.predictors_at(with_run)
    degrees_of_freedom = fitted.degrees_of_freedom + leverage.sum()
    optimism = candidate.optimism + float(search_optimism)
    return attrs.evolve(candidate, held_out=held_out, optimism=optimism, degrees_of_freedom=degrees_of_freedom)


def _with_feature(
    standardised: Standardised, functions: Sequence[Functions], feature: Array, moves: Array
) -> Standardised:
    """The data with one more input, and with its outputs moved."""
    data, points = standardised.data, np.column_stack([standardised.points, feature])
    intervals = None if data.intervals is None else data.intervals + moves
    wider = attrs.evolve(on_inputs(data, points, functions), y=data.y + moves, intervals=intervals)
    return attrs.evolve(standardised, data=wider, points=points, exact_y=wider.y)


def _held_out_medians(fitted: Fitted, rows: Array) -> Array:
    return fitted.glam.family.law(held_out_predictors(fitted, rows)).median()
