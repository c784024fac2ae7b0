"""Studies that compare methods on test problems."""

from glamkit.benchmarks.oracle import Oracle
from glamkit.benchmarks.results import Results
from glamkit.benchmarks.studies import study

__all__ = ["Oracle", "Results", "study"]
