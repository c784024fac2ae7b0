"""Questions to ask of an emulator: can it be trusted, which inputs matter, and how likely is a failure?"""

from glamkit.analysis.calibration.calibrate import calibrate
from glamkit.analysis.calibration.posterior import Posterior
from glamkit.analysis.estimation import Estimate, compare, estimate
from glamkit.analysis.optimisation.best_setting import BestSetting
from glamkit.analysis.optimisation.limits import Limit
from glamkit.analysis.optimisation.minimize import maximize, minimize
from glamkit.analysis.overall import output_distribution
from glamkit.analysis.reliability import FailureProbability, Fragility, failure_probability, fragility
from glamkit.analysis.resampling import Bootstrap, bootstrap
from glamkit.analysis.sensitivity import SobolIndices, sobol
from glamkit.analysis.shapley_effects import ShapleyEffects, shapley
from glamkit.analysis.validation.check import Check, check
from glamkit.analysis.validation.cross_validation import cross_validate
from glamkit.analysis.validation.sampled import JointCheck
from glamkit.curves.scoring import CurveCheck

__all__ = [
    "BestSetting",
    "Bootstrap",
    "Check",
    "CurveCheck",
    "Estimate",
    "FailureProbability",
    "Fragility",
    "JointCheck",
    "Limit",
    "Posterior",
    "ShapleyEffects",
    "SobolIndices",
    "bootstrap",
    "calibrate",
    "check",
    "compare",
    "cross_validate",
    "estimate",
    "failure_probability",
    "fragility",
    "maximize",
    "minimize",
    "output_distribution",
    "shapley",
    "sobol",
]
