"""The built-in simulators. Users reach them by name, through `gk.components("simulators")`."""

from glamkit.benchmarks.simulators.analytic import (
    Bimodal,
    BlackScholes,
    Bounded,
    EntropyExample,
    FiveDimensional,
    Friedman20D,
    Front,
    HeavyTailed,
    Oscillating,
    Peak,
    Skewed,
    Sparse20D,
)
from glamkit.benchmarks.simulators.asian import Asian
from glamkit.benchmarks.simulators.reliability import Beam, Reliability
from glamkit.benchmarks.simulators.sir import SIR

BY_NAME = {
    "black-scholes": BlackScholes,
    "five-dimensional": FiveDimensional,
    "asian": Asian,
    "sir": SIR,
    "bimodal": Bimodal,
    "reliability": Reliability,
    "beam": Beam,
    "entropy-example": EntropyExample,
    "sparse-20d": Sparse20D,
    "friedman-20d": Friedman20D,
    "skewed": Skewed,
    "bounded": Bounded,
    "heavy-tailed": HeavyTailed,
    "oscillating": Oscillating,
    "peak": Peak,
    "front": Front,
}
