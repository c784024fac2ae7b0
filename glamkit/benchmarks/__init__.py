"""Studies that compare methods on test problems."""

from glamkit.benchmarks.results import Results
from glamkit.benchmarks.studies import study
from glamkit.benchmarks.trial import Oracle

__all__ = ["Oracle", "Results", "study"]
