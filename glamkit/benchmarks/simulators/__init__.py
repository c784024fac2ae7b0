"""The built-in simulators. Users reach them by name, through `gk.components("simulators")`."""

from glamkit.benchmarks.simulators.analytic import Bimodal, BlackScholes, EntropyExample, FiveDimensional, Sparse20D
from glamkit.benchmarks.simulators.asian import Asian
from glamkit.benchmarks.simulators.reliability import Reliability
from glamkit.benchmarks.simulators.sir import SIR

BY_NAME = {
    "black-scholes": BlackScholes,
    "five-dimensional": FiveDimensional,
    "asian": Asian,
    "sir": SIR,
    "bimodal": Bimodal,
    "reliability": Reliability,
    "entropy-example": EntropyExample,
    "sparse-20d": Sparse20D,
}
