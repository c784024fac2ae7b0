"""The features φ of a term, from which the term prior predicts its size; and the prior of their weights θ."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core import Parameter
from glamkit.core.support.arrays import Array

# The prior mean and standard deviation of each weight, in units of log-variance. They were set on synthetic problems.
_LEVEL = {"location": (-3.0, 3.0), "scale": (-4.5, 1.5), "inverse-scale": (-4.5, 1.5), "shape": (-4.0, 1.5)}
_COSTS = (
    (-3.5, 1.5),  # each further interacting input
    (-3.0, 1.5),  # Σ log degree: algebraic decay
    (-0.3, 0.4),  # Σ (degree − 1): geometric decay
    (-0.5, 1.0),  # not being linear
)
_OWN_RELEVANCE = (0.0, 0.6)  # of an input to one predictor: it seldom departs far from the shared relevance
_OWN_DECAY = (0.0, 0.8)  # how much rougher than the others one input may be
_OWN_INTERACTION = (0.0, 2.0)  # in its place for a category, whose many products would else speak for all inputs
_SHARED_RELEVANCE_SD = 2.2  # inputs' effects commonly differ threefold
_FEW_INPUTS = 4  # beyond these, each input matters less on average
_RELEVANCE_SD_GROWTH = 0.8  # and they differ more, by this much for each factor e in their number


@attrs.frozen(eq=False)
class TermFeatures:
    """The first weights are the inputs' shared relevances; the rest belong to one predictor each.

    Attributes:
        varies: A flag for each input.
        contrasts: How many functions of degree 1 each input has.
        leading: Flags for the inputs that have weights of their own in each predictor.
    """

    parameters: Sequence[Parameter]
    varies: Array
    contrasts: Array
    leading: Array

    @property
    def relevance_sd(self) -> float:
        """That of the prior of the shared relevances."""
        return _SHARED_RELEVANCE_SD + _RELEVANCE_SD_GROWTH * self._crowding

    @property
    def _crowding(self) -> float:
        return float(np.log(max(self.varies.sum() / _FEW_INPUTS, 1)))

    def prior(self) -> Array:
        """The means and the standard deviations of θ."""
        # A category's contrasts share the variance that one term of another input has.
        priors = [(-np.log(count), self.relevance_sd) for count in self.contrasts]
        roughness = [_OWN_INTERACTION if count > 1 else _OWN_DECAY for count in self.contrasts[self.leading]]
        for parameter in self.parameters:
            mean, sd = _LEVEL[parameter.role]
            if parameter.role == "shape":
                mean += 2 * np.log(parameter.prior_sd)
            priors.append((mean - self._crowding, sd))
            priors += [*_COSTS, *[_OWN_RELEVANCE] * len(roughness), *roughness]
        return np.transpose(priors)

    def of(self, block: int, terms: Array) -> Array:
        """φ for terms of the predictor at position `block`. The other predictors' weights get 0."""
        holds, is_category = terms > 0, self.contrasts > 1
        degrees = np.where(is_category, holds, terms)
        log_degrees = np.log(np.maximum(degrees, 1).astype(float))
        count, degree = holds.sum(axis=1), degrees.sum(axis=1)
        roughness = np.where(is_category, holds & (count > 1)[:, None], log_degrees)
        costs = [count - 1, log_degrees.sum(axis=1), degree - count, degree > 1]
        own = np.column_stack([count > 0, *costs, holds[:, self.leading], roughness[:, self.leading]])
        by_predictor = np.zeros((len(terms), len(self.parameters), own.shape[1]))
        by_predictor[:, block] = own
        return np.hstack([holds, by_predictor.reshape(len(terms), len(self.parameters) * own.shape[1])])
