"""What the author of a component builds on."""

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.mixture import Mixture
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.distributions.quantile_table import QuantileTable
from glamkit.core.distributions.warped import Warp
from glamkit.core.expansions.expansion import Expansion
from glamkit.core.expansions.functions import Functions, Polynomials
from glamkit.core.fitting.adapter import held_out_law
from glamkit.core.fitting.contracts import (
    Basis,
    Estimate,
    Estimator,
    Initializer,
    Method,
    Metric,
    Optimizer,
    Selection,
    Selector,
    Simulator,
    StackMember,
)
from glamkit.core.fitting.curve_method import CurveMethod, CurveModel, CurveRuns
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.family import Family, Parameter
from glamkit.core.fitting.goal import Answer, Goal
from glamkit.core.fitting.inference import as_observed
from glamkit.core.fitting.likelihood import Likelihood, Penalty, Regressors
from glamkit.core.fitting.measurements import Measurements
from glamkit.core.fitting.member import Candidate, MemberModel
from glamkit.core.fitting.model import Model
from glamkit.core.fitting.noise import Noise
from glamkit.core.fitting.objective import Objective, Optimum
from glamkit.core.fitting.particles import Particles
from glamkit.core.fitting.runs import Level, Runs
from glamkit.core.fitting.stack_task import StackTask
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.errors import muted

__all__ = [
    "Answer",
    "Basis",
    "Candidate",
    "CurveMethod",
    "CurveModel",
    "CurveRuns",
    "Data",
    "Distribution",
    "Estimate",
    "Estimator",
    "Expansion",
    "Family",
    "Functions",
    "Goal",
    "Initializer",
    "Level",
    "Likelihood",
    "Marginal",
    "Measurements",
    "MemberModel",
    "Method",
    "Metric",
    "Mixture",
    "Model",
    "Noise",
    "Objective",
    "Optimizer",
    "Optimum",
    "Parameter",
    "Particles",
    "Penalty",
    "Polynomials",
    "QuantileTable",
    "Regressors",
    "Runs",
    "Selection",
    "Selector",
    "Simulator",
    "StackMember",
    "StackTask",
    "Warp",
    "as_observed",
    "held_out_law",
    "latent_and_observation",
    "muted",
]
