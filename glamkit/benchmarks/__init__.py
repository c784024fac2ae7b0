"""Studies that compare methods on test problems."""

from glamkit.benchmarks.differences import Differences
from glamkit.benchmarks.results import Results
from glamkit.benchmarks.studies import study
from glamkit.benchmarks.trial import Oracle

__all__ = ["Differences", "Oracle", "Results", "study"]
