"""Questions to ask of an emulator: can it be trusted, which inputs matter, and how likely is a failure?"""

from glamkit.analysis.checking import Check, check
from glamkit.analysis.curves import Fragility, fragility
from glamkit.analysis.folds import cross_validate
from glamkit.analysis.overall import output_distribution
from glamkit.analysis.reliability import FailureProbability, failure_probability
from glamkit.analysis.resampling import Bootstrap, bootstrap
from glamkit.analysis.sensitivity import SobolIndices, sobol

__all__ = [
    "Bootstrap",
    "Check",
    "FailureProbability",
    "Fragility",
    "SobolIndices",
    "bootstrap",
    "check",
    "cross_validate",
    "failure_probability",
    "fragility",
    "output_distribution",
    "sobol",
]
