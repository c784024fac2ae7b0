"""What the author of a component builds on."""

from glamkit.core.contracts import (
    Basis,
    Estimate,
    Estimator,
    Initializer,
    Method,
    Optimizer,
    Selection,
    Selector,
)
from glamkit.core.data import Data
from glamkit.core.distribution import Distribution
from glamkit.core.evaluation import Metric, Simulator
from glamkit.core.expansion import Expansion
from glamkit.core.family import Family, Parameter
from glamkit.core.likelihood import Likelihood, Penalty
from glamkit.core.marginal import Marginal
from glamkit.core.mixture import Mixture
from glamkit.core.objective import Objective, Optimum
from glamkit.core.polynomials import Polynomials
from glamkit.core.runs import Runs

__all__ = [
    "Basis",
    "Data",
    "Distribution",
    "Estimate",
    "Estimator",
    "Expansion",
    "Family",
    "Initializer",
    "Likelihood",
    "Marginal",
    "Method",
    "Metric",
    "Mixture",
    "Objective",
    "Optimizer",
    "Optimum",
    "Parameter",
    "Penalty",
    "Polynomials",
    "Runs",
    "Selection",
    "Selector",
    "Simulator",
]
