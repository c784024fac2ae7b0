"""Questions to ask of an emulator: can it be trusted, which inputs matter, and how likely is a failure?"""

from glamkit.analysis.best_setting import BestSetting
from glamkit.analysis.calibration.calibrate import calibrate
from glamkit.analysis.calibration.posterior import Posterior
from glamkit.analysis.checking import Check, check
from glamkit.analysis.curves import Fragility, fragility
from glamkit.analysis.folds import cross_validate
from glamkit.analysis.limits import Limit
from glamkit.analysis.optimisation import maximize, minimize
from glamkit.analysis.overall import output_distribution
from glamkit.analysis.reliability import FailureProbability, failure_probability
from glamkit.analysis.resampling import Bootstrap, bootstrap
from glamkit.analysis.sensitivity import SobolIndices, sobol

__all__ = [
    "BestSetting",
    "Bootstrap",
    "Check",
    "FailureProbability",
    "Fragility",
    "Limit",
    "Posterior",
    "SobolIndices",
    "bootstrap",
    "calibrate",
    "check",
    "cross_validate",
    "failure_probability",
    "fragility",
    "maximize",
    "minimize",
    "output_distribution",
    "sobol",
]
