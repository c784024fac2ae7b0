"""The joint distribution of a simulator's inputs."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special
from scipy.stats import qmc

from glamkit.core.inputs import frames
from glamkit.core.inputs.categorical import (
    Categorical,
    check_values,
    decode,
    encode,
    has_text_levels,
    likeliest_levels,
    observed_category,
)
from glamkit.core.inputs.joint_sample import JointSample, plain_misfit, ranks
from glamkit.core.inputs.marginal import Marginal, as_marginal, from_scores, observed_marginal, to_scores
from glamkit.core.support.argument_types import DataFrame, TableLike
from glamkit.core.support.arrays import (
    Array,
    Seed,
    as_count,
    as_floats,
    as_generator,
    for_numpy,
    for_qmc,
    frozen,
    thinned,
)
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warn
from glamkit.core.support.limits import MAX_INPUTS, check_limit
from glamkit.core.support.shown import Shown, View
from glamkit.core.support.table import QUANTILES_SHOWN, Columns, Table
from glamkit.pickles import Portable

_EDGE = 2.0**-53


@attrs.frozen(eq=False, init=False, repr=False)
class Inputs(Portable, Shown):
    """Marginal distributions, joined by a Gaussian copula. `from_samples` gives the rows of a table instead.

    Args:
        marginals: Ranges, scipy distributions (frozen or new-style), categories or samples, in a list or by name.
        correlation: The correlation matrix of the copula, that is, of the normal scores
            Φ⁻¹(Fᵢ(Xᵢ)), in the order of `marginals`. It is not Pearson's correlation of the inputs
            themselves. For a Spearman correlation ρ pass 2 sin(πρ/6). None means independence.

    Attributes:
        names: The inputs' names as they were given, or else x1, x2, …
        is_named: Whether names were given, in which case data frames are matched by name.
        joint_samples: The tables whose rows are drawn whole, if there are any. Their members are not public.

    Examples:
        >>> import glamkit as gk
        >>> inputs = gk.Inputs({"load": gk.Range(1, 3), "route": gk.Categorical(["road", "rail"])})
        >>> inputs.sample(5, rng=0).shape
        (5, 2)
    """

    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    correlation: Array | None
    is_named: bool
    joint_samples: tuple[JointSample, ...] = ()

    def __init__(self, marginals: Mapping[str, Any] | Sequence[Any], correlation: ArrayLike | None = None) -> None:
        if isinstance(marginals, Mapping):
            names, given = tuple(map(str, marginals)), list(marginals.values())
        else:
            given = list(marginals) if isinstance(marginals, list | tuple) else [marginals]
            names = default_names(len(given))
        if not given:
            raise DataError("There must be at least one input.")
        check_limit(len(given), MAX_INPUTS, "inputs", "Leave out those that do not matter.")
        frames.check_unique(names)
        self.__attrs_init__(
            names,
            tuple(_declared(marginal, name) for marginal, name in zip(given, names, strict=True)),
            None if correlation is None else _checked_correlation(correlation, names),
            isinstance(marginals, Mapping),
        )
        if correlation is None:
            _doubt_bare_samples(self, given)

    @classmethod
    def from_samples(cls, table: TableLike, weights: ArrayLike | None = None) -> "Inputs":
        """Return `Inputs` that draw whole rows of a table, so that any dependence between its columns is kept.

        Args:
            table: A data frame or a mapping of columns, such as a site's measured conditions; or an (n, m) array.
                Columns of text are categories.
            weights: How often each row occurs, on any scale. By default all rows count alike.
        """
        names = frames.column_names(table := frames.as_table(table, ()))
        cells = None if names is not None else np.asarray(for_numpy(table), object)
        if not names and (cells is None or cells.ndim not in (1, 2) or not cells.size):
            raise DataError("from_samples takes a table, with a row for each sample and a column for each input.")
        given = frames.named_columns(table, names) if names else list(cells.reshape(len(cells), -1).T)  # type: ignore[union-attr, arg-type]
        own_names = names or default_names(len(given))
        categories = [_category_in(column) for column in given]
        numbers = [
            frames.read_vector(column, f"Column {name!r}") if category is None else encode(category, column, name)
            for name, column, category in zip(own_names, given, categories, strict=True)
        ]
        rows = frames.side_by_side(numbers, own_names)
        frames.check_finite(rows, "The table", own_names)
        shares = np.ones(len(rows)) if weights is None else frames.read_vector(weights, "weights")
        if shares.shape != (len(rows),) or not (np.isfinite(shares).all() and (shares >= 0).all() and shares.any()):
            raise DataError(f"The table has {len(rows):,} rows. It needs some, and a weight of 0 or more for each.")
        rows, shares = rows[shares > 0], shares[shares > 0] / shares.sum()
        marginals = [
            observed_marginal(x, shares)
            if category is None
            else observed_category(category.levels, np.bincount(x.astype(int), shares, len(category.levels)))
            for x, category in zip(rows.T, categories, strict=True)
        ]
        sample = JointSample.of(rows, shares, np.array([category is not None for category in categories]))
        return with_samples(cls(dict(zip(names, marginals, strict=True)) if names else marginals), [sample])

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}: {law!r}" for name, law in zip(self.names, self.marginals, strict=True))
        return f"Inputs({listed}{'' if is_independent(self) else '; correlated'})"

    def _shown_as(self) -> View:
        categories = {self.names[column]: law for column, law in categories_of(self).items()}
        shares = [(name, likeliest_levels(law.levels, law.probabilities)) for name, law in categories.items()]
        return View(heading_of(self), [numbers_of_inputs(self), Table.of_text(shares, "Levels")])

    def sample(self, n: int, *, design: str = "lhs", rng: Seed = None) -> Array:
        """Return a design of n points, of shape (n, m): "lhs" (a Latin hypercube), "sobol" (scrambled) or "random".

        With a correlation it is the independent normal scores that form the design. With a category the array
        holds objects, so that the levels are their labels.
        """
        n, generator = as_count(n, "n"), as_generator(rng)
        if design == "lhs":
            cube = qmc.LatinHypercube(len(self), rng=for_qmc(generator)).random(n)
        elif design == "sobol":
            cube = qmc.Sobol(len(self), rng=for_qmc(generator)).random_base2((n - 1).bit_length())[:n]
        elif design == "random":
            cube = generator.random((n, len(self)))
        else:
            raise DataError(f"design must be 'lhs', 'sobol' or 'random', but got {design!r}.")
        return self.from_normal(special.ndtri(np.clip(cube, _EDGE, 1 - _EDGE)))

    def from_normal(self, scores: ArrayLike) -> Array:
        """Return the (n, m) points for n rows of independent standard normal scores: the inverse Nataf transform."""
        z = np.atleast_2d(as_floats(scores, "scores"))
        if z.ndim != 2 or z.shape[1] != len(self):
            raise DataError(f"scores must have shape (n, {len(self)}), but has {z.shape}.")
        frames.check_finite(z, "scores", self.names)
        return labelled(self, points_at(self, z))

    def to_normal(self, X: TableLike) -> Array:
        """Return the (n, m) independent standard normal scores of the n rows of X: the Nataf transform.

        A discrete value gets the score of the middle of its probability, so `from_normal` undoes it too. The
        inputs of a table get the scores of their own values, which are not independent and are not undone.
        """
        columns = [to_scores(marginal, x) for marginal, x in zip(self.marginals, self.read(X).T, strict=True)]
        if self.correlation is None:
            return np.column_stack(columns)
        return linalg.solve_triangular(np.linalg.cholesky(self.correlation), columns, lower=True).T

    def read(self, X: Any) -> Array:
        """Return the points X as a finite (n, m) array, with its columns in the order of `names`.

        A data frame or a mapping is matched by name, and its other columns are ignored. A vector
        is one point, or n points if there is one input. A category's labels become their `Categorical.values`,
        which a plain array of floats is taken to hold already.
        """
        X = frames.as_table(X, self.names)
        if len(self) > 1 and getattr(X, "ndim", 0) == 1 and hasattr(X, "to_dict") and hasattr(X, "index"):
            X = self._row_of_series(X)
        names = frames.column_names(X)
        if names is not None:
            names = self.names if self.is_named or set(self.names) <= set(names) else names
            self._check_shape((1, len(names)))
            points = self._encoded(frames.named_columns(X, names), names)
        elif categories_of(self) and not frames.is_float_array(X):
            points = self._encoded(self._as_rows(np.asarray(X, object)).T, self.names)
        else:
            points = self._as_rows(as_floats(X, "X"))
            for column, category in categories_of(self).items():
                check_values(category, points[:, column], self.names[column])
        frames.check_finite(points, "X", self.names)
        return points

    def _encoded(self, columns: Iterable[Any], names: Sequence[str]) -> Array:
        values = [
            encode(law, column, name)
            if isinstance(law, Categorical)
            else frames.read_vector(column, f"Column {name!r}")
            for law, column, name in zip(self.marginals, columns, names, strict=True)
        ]
        return frames.side_by_side(values, names)

    def _as_rows(self, array: Array) -> Array:
        if array.ndim < 2:
            array = array.reshape((-1, 1) if len(self) == 1 else (1, -1))
        self._check_shape(array.shape)
        return array

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if len(shape) != 2 or shape[1] != len(self):
            raise DataError(
                f"X must have one column for each of the {len(self)} inputs ({', '.join(self.names)}), "
                f"but has shape {shape}."
            )

    def _row_of_series(self, series: Any) -> Any:
        row = series.to_dict()
        return row if any(isinstance(label, str) or str(label) in self.names for label in row) else series.to_numpy()


def heading_of(inputs: Inputs) -> str:
    """The line above a table of them."""
    if inputs.joint_samples:
        return "Inputs, drawn as whole rows of a table"
    return "Inputs" if inputs.correlation is None else "Inputs, joined by a Gaussian copula"


def table_of_inputs(inputs: Inputs) -> Table:
    """Each one's name and law, for a model or for runs to show."""
    rows = zip(inputs.names, map(repr, inputs.marginals), strict=True)
    return Table.of_text(rows, heading_of(inputs))


def numbers_of_inputs(inputs: Inputs) -> Table:
    """Each one's law and quantiles, and its correlations if it has any."""

    def columns_at(rows: Array) -> Columns:
        laws = [inputs.marginals[row] for row in rows]
        columns: dict[str, Any] = {"law": list(map(repr, laws))}
        for name, level in QUANTILES_SHOWN.items():
            columns[name] = [None if isinstance(law, Categorical) else law.ppf(np.array([level]))[0] for law in laws]
        if inputs.correlation is not None:
            columns |= {f"corr. {name}": own[rows] for name, own in zip(inputs.names, inputs.correlation, strict=True)}
        return columns

    return Table(columns_at, {"input": inputs.names}, interval=("q0.05", "q0.95"))


def categories_of(inputs: Inputs) -> dict[int, Categorical]:
    """The inputs that are categories, by position."""
    return {column: law for column, law in enumerate(inputs.marginals) if isinstance(law, Categorical)}


def points_at(inputs: Inputs, scores: Array) -> Array:
    """The points for rows of independent standard normal scores, as `Inputs.read` would give them."""
    if inputs.correlation is not None:
        scores = scores @ np.linalg.cholesky(inputs.correlation).T
    points = np.column_stack([from_scores(law, z) for law, z in zip(inputs.marginals, scores.T, strict=True)])
    for sample in inputs.joint_samples:
        points[:, sample.columns] = sample.rows_at(scores[:, min(sample.columns)])
    return points


def is_independent(inputs: Inputs) -> bool:
    """Whether nothing joins them."""
    return inputs.correlation is None and not inputs.joint_samples


def independent(inputs: Inputs) -> Inputs:
    """The same marginals, with nothing that joins them."""
    return Inputs(dict(zip(inputs.names, inputs.marginals, strict=True)) if inputs.is_named else inputs.marginals)


def with_samples(inputs: Inputs, samples: Iterable[JointSample | None]) -> Inputs:
    """The inputs with these joint samples, whose columns the copula must leave alone."""
    joined = copy.copy(inputs)
    object.__setattr__(joined, "joint_samples", tuple(own for own in samples if own and len(own.columns) > 1))
    return joined


def part_of(inputs: Inputs, columns: Sequence[int], names: Sequence[str] | None = None) -> Inputs:
    """Some of the inputs in this order, perhaps under other names, with all that joins them."""
    names = [inputs.names[column] for column in columns] if names is None else names
    correlation = None if inputs.correlation is None else inputs.correlation[np.ix_(columns, columns)]
    part = Inputs({name: inputs.marginals[column] for name, column in zip(names, columns, strict=True)}, correlation)
    moved = {column: position for position, column in enumerate(columns)}
    return with_samples(part, (sample.part(moved) for sample in inputs.joint_samples))


def correlation_of(inputs: Inputs) -> Array:
    """The matrix of the copula, even if it is the identity."""
    return np.eye(len(inputs)) if inputs.correlation is None else inputs.correlation


def labelled(inputs: Inputs, points: Array) -> Array:
    """Points as users write them, the inverse of `Inputs.read`. Undeclared flags and numbers stay floats."""
    categories = categories_of(inputs)
    if all(category.is_sample and not has_text_levels(category) for category in categories.values()):
        return points
    cells = points.astype(object)
    for column, category in categories.items():
        cells[..., column] = decode(category, points[..., column])
    return cells


def default_names(count: int) -> tuple[str, ...]:
    """x1, x2, …"""
    return tuple(f"x{column + 1}" for column in range(count))


class HasInputs(Protocol):
    """An object that stands for a distribution of the inputs, as a `Posterior` does."""

    def to_inputs(self) -> Inputs: ...


# Marginals by name or in order, each a range, a scipy distribution, a category or a sample; or a table of whole rows.
InputsLike: TypeAlias = Inputs | Mapping[Any, object] | Sequence[object] | DataFrame | Array | HasInputs


def as_inputs(inputs: Any) -> Inputs:
    """`Inputs` as they are, or made from marginals. A data frame gives its rows, and so does a posterior."""
    if hasattr(inputs, "to_inputs"):
        return inputs.to_inputs()
    if not isinstance(inputs, Inputs | Mapping) and frames.column_names(inputs) is not None:
        return Inputs.from_samples(inputs)
    return inputs if isinstance(inputs, Inputs) else Inputs(inputs)


def _declared(given: Any, name: str) -> Marginal:
    """A marginal, for which a column of labels may stand as a sample of numbers does."""
    return _category_in(given) or as_marginal(given, name)


def _is_column(given: Any) -> bool:
    return isinstance(given, list | tuple) or (hasattr(given, "__array__") and not isinstance(given, type))


def _category_in(given: Any) -> Categorical | None:
    """That of a column of text."""
    labels = np.asarray(for_numpy(given), object) if _is_column(given) else np.empty(0)
    if labels.ndim != 1 or not labels.size or not all(isinstance(label, str) for label in labels):
        return None
    levels, counts = zip(*Counter(labels).items(), strict=True)
    return observed_category(levels, np.array(counts) / len(labels))


def _doubt_bare_samples(inputs: Inputs, given: Sequence[Any]) -> None:
    """Warn if samples that were given one by one are the columns of a table in which they go together."""
    lengths = {column: len(own) for column, own in enumerate(given) if _is_column(own)}
    for length, count in Counter(lengths.values()).items():
        columns = [column for column in lengths if lengths[column] == length]
        if count > 1:
            part = part_of(inputs, columns)
            rows = part.read(dict(zip(part.names, (given[column] for column in columns), strict=True)))
            is_category = np.isin(np.arange(count), list(categories_of(part)))
            if plain_misfit(ranks(rows[thinned(length)]), [], is_category)[0].any():
                finding = (
                    f"The samples of {', '.join(part.names)} go together row by row, but are taken as independent."
                )
                warn(Diagnostic("dependent-inputs", finding, "To keep their rows whole, use gk.Inputs.from_samples."))


def _checked_correlation(given: Any, names: tuple[str, ...]) -> Array | None:
    matrix, size = as_floats(given, "correlation"), len(names)
    if matrix.shape != (size, size):
        raise DataError(f"correlation must be a {size} × {size} matrix, but has shape {matrix.shape}.")
    labels = frames.column_names(given)
    if labels is not None and set(labels) == set(names):
        order = [labels.index(name) for name in names]
        matrix = matrix[np.ix_(order, order)]
    if not np.isfinite(matrix).all():
        raise DataError("correlation must hold finite numbers.")
    if not np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-8):
        raise DataError("correlation must have ones on its diagonal. Is it a covariance matrix?")
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-8):
        raise DataError("correlation must be symmetric.")
    least = np.linalg.eigvalsh(matrix)[0]
    if least < 1e-10:
        raise DataError(f"correlation must be positive definite, but its least eigenvalue is {least:.3g}.")
    return None if np.array_equal(matrix, np.eye(size)) else frozen((matrix + matrix.T) / 2)
