"""The types of what users pass. Libraries that may not be installed are described by protocols."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike


class DataFrame(Protocol):
    """A data frame of pandas, Polars or Arrow."""

    @property
    def columns(self) -> object: ...


class CurvesLike(Protocol):
    """`Curves`, which a higher layer defines."""

    @property
    def times(self) -> ArrayLike: ...
    @property
    def values(self) -> ArrayLike: ...


class Submitter(Protocol):
    """A `concurrent.futures.Executor` or a Dask client."""

    @property
    def submit(self) -> Callable[..., object]: ...


class HasExecutor(Protocol):
    """A client of a cluster that hands out an executor."""

    def get_executor(self) -> Submitter: ...


# The entries are `object`, since that is what a checker infers for a list or a dict that mixes numbers and labels.
ColumnLike: TypeAlias = ArrayLike | Sequence[object]  # a number, a Boolean or a label for each run
TableLike: TypeAlias = ColumnLike | Mapping[Any, object] | DataFrame  # rows, or columns by name; one point is a table
OutputsLike: TypeAlias = TableLike | CurvesLike  # the values of one output or of several
ExecutorLike: TypeAlias = Submitter | HasExecutor
