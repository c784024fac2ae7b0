"""The member whose polynomials are stretched at the end of an input's range where the response bends most.

Many responses go as a logarithm or a power of an input. They are steep at one end, and then take fewer terms in a
stretched input. A member on such inputs also errs differently from one on plain inputs, so their mixture gains.
An input that spans decades starts out stretched, and may be better off with less of that, or none.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from glamkit.bases.smoothed import smoothed_polynomials
from glamkit.bases.stieltjes import Measure
from glamkit.core.distributions.distribution import spread
from glamkit.core.expansions.expansion import Expansion, blocks, constant_positions
from glamkit.core.expansions.functions import Functions, Polynomials
from glamkit.core.fitting.data import least_squares, on_inputs
from glamkit.core.fitting.intervals import run_derivatives
from glamkit.core.fitting.member import Candidate
from glamkit.core.fitting.predictive import plug_in_law
from glamkit.core.fitting.stack_task import StackTask
from glamkit.core.inputs.decades import logarithmic_from
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import observed_marginal
from glamkit.core.support.arrays import TINY, Array
from glamkit.estimators.candidates import leading_inputs
from glamkit.families.gld import GLDFamily
from glamkit.families.normal import NormalFamily
from glamkit.members.estimation import Fitted
from glamkit.members.held_out import candidate_of
from glamkit.members.smooth import GlamMember, fitted_like

_WIDTHS = 0.05, 0.3  # of the input's range, for a strong stretch and a mild one; further off it is logarithmic
_LEAST_GAIN = 5.0  # in χ² over a straight line; a needless stretch also bends the input's products with others
_LINE_COST = 3.0  # in χ², of needing a straight line beside the stretched one
_FEWEST_LEVELS = 12  # of an input; on fewer, polynomials of any variable span the same functions too soon
_DEGREE = 30
_NORMAL_SHAPE, _NEAR_NORMAL = 0.14, 0.1  # a GLD whose shapes lie so near that is worth trying as a normal law
_WITHIN_REACH = 1.03  # times the best held-out CRPS; stretching a GLaM seldom gains more
_WARM_ROUNDS = 6  # of the estimator, from the terms of another member


@attrs.frozen(kw_only=True)
class StretchedMember(GlamMember):
    """The smooth GLaM again, in stretched inputs. A GLD that is nearly normal is replaced by a normal distribution."""

    def stack_candidates(self, task: StackTask, rng: np.random.Generator) -> Iterator[Candidate]:
        for smooth in self._smooth_fits(task):
            if task.relative_loss(smooth.candidate) <= _WITHIN_REACH and (found := _stretched(task, smooth.fitted)):
                yield found


def _stretched(task: StackTask, like: Fitted) -> Candidate | None:
    """A member on the same scale, in stretched inputs or with a normal law; None if it would be just like `like`."""
    glam, standardised, targets = like.glam, like.standardised, like.predictors
    is_gld = isinstance(glam.family, GLDFamily) and not glam.family.log_output
    is_near_normal = is_gld and np.abs(targets[2:].mean(axis=1) - _NORMAL_SHAPE).max() < _NEAR_NORMAL
    family, functions = NormalFamily() if is_near_normal else glam.family, _stretched_functions(like, task.runs.inputs)
    if functions == glam.functions and not is_near_normal:
        return None
    data = on_inputs(standardised.data, standardised.points, functions)

    # The start is the other member's law, as nearly as these terms and this family can give it.
    if is_near_normal:
        law = plug_in_law(glam.family, targets)
        targets = family.predictors(family.start(law.median(), spread(law) ** 2))
    start = [
        data.with_output(target).regress(terms[data.admits(terms)])
        for target, terms in zip(targets, _significant_terms(like), strict=False)
    ]
    model = attrs.evolve(glam, family=family, functions=functions)
    fitted = fitted_like(task, model, attrs.evolve(standardised, data=data), start, _WARM_ROUNDS)
    return candidate_of(fitted, task.scored, task.units)


def _significant_terms(fitted: Fitted) -> list[Array]:
    """Each predictor's, without those whose coefficients lie within a standard error of 0."""
    standard = fitted.standard
    stands_out = np.abs(standard.values) > np.sqrt(np.diag(fitted.covariance))
    stands_out[constant_positions(standard.terms)] = True
    return [terms[stands_out[at]] for terms, at in zip(standard.terms, blocks(standard.terms), strict=True)]


def _stretched_functions(fitted: Fitted, inputs: Inputs) -> tuple[Functions, ...]:
    """The member's functions, with those of each input replaced where a stretch follows its effect better."""
    likelihood, points = fitted.likelihood, fitted.standardised.points
    data, x = likelihood.data, fitted.standard.values
    information = np.einsum("iin->in", likelihood.run_information(x))[:2]
    residuals = run_derivatives(likelihood.family, data, fitted.predictors)[1][:2] / np.maximum(information, TINY)
    expansions = likelihood.expansions(x)[:2]
    functions, weights = list(fitted.glam.functions), information * data.weights / fitted.runs_as_one
    leading = leading_inputs(data, likelihood.family, likelihood.expansions(x))
    for column in np.flatnonzero(leading & (data.input_degrees >= _FEWEST_LEVELS)).tolist():
        own = functions[column]
        if isinstance(own, Polynomials) and (own.warp == "identity" or logarithmic_from(inputs.marginals[column])):
            effects = residuals + [data.values(_main_effect(expansion, column)) for expansion in expansions]
            functions[column] = _best_stretch(own, points[:, column], effects, weights) or own
    return tuple(functions)


def _main_effect(expansion: Expansion, column: int) -> Expansion:
    alone = expansion.terms.sum(axis=1) == expansion.terms[:, column]
    return expansion.on(expansion.terms[alone])


def _best_stretch(own: Polynomials, x: Array, effects: Array, weights: Array) -> Polynomials | None:
    """The stretch that best explains noisy observations of the input's effect on the location and on the scale."""
    position = (x - x.min()) / np.ptp(x)

    def misfit(*columns: Array) -> float:
        matrix = np.column_stack([np.ones(len(x)), *columns])
        return sum(w @ (y - matrix @ least_squares(matrix, y, w)) ** 2 for y, w in zip(effects, weights, strict=True))

    options = [(end, width) for end in (0, 1) for width in _WIDTHS] + [(0, 0.0)] * (own.warp != "identity")
    curves = [np.arcsinh((position - end) / width) if width else position for end, width in options]
    misfits = [min(misfit(curve), misfit(curve, position) + _LINE_COST) for curve in curves]
    if min(misfits) > misfit(own.values(x, 1)[1]) - _LEAST_GAIN:
        return None
    end, width = options[int(np.argmin(misfits))]
    measure = Measure.of(observed_marginal(x))
    first, last = measure.nodes[[0, -1]]
    return smoothed_polynomials(measure, _DEGREE, last if end else first, width * (last - first) or None)
