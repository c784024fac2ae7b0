"""The joint law of several outputs."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from glamkit.core.distributions.distribution import Distribution, numbers_of, table_of_laws
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.adapter import models_of
from glamkit.core.fitting.readings import check_known
from glamkit.core.inputs.frames import read_vector
from glamkit.core.support.arrays import BLOCK, Array, Seed, as_count, as_generator
from glamkit.core.support.errors import DataError, UnknownUncertaintyError, muted
from glamkit.core.support.shown import Shown, View
from glamkit.core.support.table import Columns, axes_of
from glamkit.joint.copula import log_copula
from glamkit.joint.normal import FARTHEST, log_box, log_mass, score_above, score_ends, within
from glamkit.joint.outputs import by_output, columns_of
from glamkit.pickles import Portable

_POINTS = 2048  # of an integral over three or more outputs
_EDGE = 2.0**-53  # keeps a drawn level from 0 and 1, whose quantiles may be infinite


class JointLaw(Portable, Shown):
    """The law of k outputs at each of n points. `law["cost"]` is one output's, and `law[rows]` that at some points.

    Attributes:
        outputs: Their names, in the order of every last axis.
        correlation: The (n, k, k) correlations of the outputs' normal scores Φ⁻¹(F(y)), not of the outputs themselves.
    """

    def __init__(self, marginals: Mapping[str, Distribution], correlation: Array, doubt: float = 0.0) -> None:
        """With the probability `doubt` the outputs are independent, which leaves each one's law as it is."""
        self.outputs, self.correlation = tuple(marginals), correlation
        self._marginals, self._doubt = dict(marginals), doubt

    def _quoted_as(self) -> str:
        return f"<joint distribution of {', '.join(self.outputs)}, of shape {self.shape}>"

    def _shown_as(self) -> View:
        table = table_of_laws(self._numbers, {**axes_of(self.shape), "output": self.outputs})
        return View(self._quoted_as().strip("<>"), [table])

    def _numbers(self, rows: Array) -> Columns:
        """A table's columns at some of its rows, of which each point has one for each output."""
        points, outputs = np.divmod(rows, len(self.outputs))
        columns: dict[str, Array] = {}
        for output, law in enumerate(self._marginals.values()):
            for name, values in numbers_of(law, points[outputs == output]).items():
                columns.setdefault(name, np.empty(len(rows)))[outputs == output] = values
        correlations = self._matrices(points)[np.arange(len(rows)), outputs].T
        return columns | {f"corr. {name}": values for name, values in zip(self.outputs, correlations, strict=True)}

    @property
    def shape(self) -> tuple[int, ...]:
        """(n,) for a prediction at n rows."""
        return self.correlation.shape[:-2]

    def __len__(self) -> int:
        return len(self._marginals[self.outputs[0]])

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            check_known([key], self.outputs, "You asked for")
            return self._marginals[key]
        rows = self._rows(self.shape)[key]
        return JointLaw({name: law[key] for name, law in self._marginals.items()}, self._matrices(rows), self._doubt)

    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        """Independent draws of all the outputs at every point: shape (size, n, k)."""
        generator = as_generator(rng)
        noise = generator.standard_normal((as_count(size, "size", 0), *self.shape, len(self.outputs)))
        scores = np.einsum("...ij,s...j->is...", np.linalg.cholesky(self.correlation), noise)
        scores = np.where(generator.random(scores.shape[1:]) < self._doubt, np.moveaxis(noise, -1, 0), scores)
        levels = np.clip(special.ndtr(scores), _EDGE, 1 - _EDGE)
        return np.stack([law.ppf(level) for law, level in zip(self._marginals.values(), levels, strict=True)], axis=-1)

    def sample_outputs(self, size: int = 1, *, rng: Seed = None) -> dict[str, Array]:
        """Return the draws of `sample` by the outputs' names, each of shape (size, n)."""
        return dict(zip(self.outputs, np.moveaxis(self.sample(size, rng=rng), -1, 0), strict=True))

    def logpdf(self, Y: Any) -> Array:
        """The log of the joint density, in which an output at a point mass counts with its mass.

        Y is a frame or a mapping by name, or an array whose last axis is the outputs. It broadcasts with the points.
        """
        pairs = list(zip(self._marginals.values(), self._read(Y), strict=True))
        shape = self._common_shape([y for _, y in pairs], "Y")
        with np.errstate(invalid="ignore"):
            total = np.sum([np.broadcast_to(law.logpdf(y), shape) for law, y in pairs], axis=0).reshape(-1)
        ends = np.stack([score_ends(law, np.broadcast_to(y, shape)).reshape(2, -1) for law, y in pairs], axis=-1)
        rows = self._rows(shape).ravel()
        for block in _blocks(np.isfinite(total)):
            joined = log_copula(within(ends[:, block], FARTHEST), self._matrices(rows[block]))
            total[block] += self._with_doubt(joined, 0.0)
        return total.reshape(shape)[()]

    def pdf(self, Y: Any) -> Array:
        """The joint density; see `logpdf`."""
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(Y))

    def probability(self, *, below: Any = None, above: Any = None, n: int = _POINTS) -> Array:
        """At each point, the chance that all the conditions hold: Y ≤ its value in `below`, and Y > that in `above`.

        Each maps outputs' names to numbers, or to arrays that broadcast with the points. An output may be in both.
        Conditions on three or more outputs are integrated over n points.
        """
        highest, lowest = self._thresholds(below, "below"), self._thresholds(above, "above")
        named = [name for name in self.outputs if name in highest or name in lowest]
        if not named:
            raise DataError(f"Give a condition, such as below={{{self.outputs[0]!r}: 1.0}}, or above=.")
        shape = self._common_shape([*highest.values(), *lowest.values()], "The thresholds")
        lower = np.column_stack([self._limits(name, lowest, -np.inf, shape) for name in named])
        upper = np.column_stack([self._limits(name, highest, np.inf, shape) for name in named])
        kept = [self.outputs.index(name) for name in named]
        rows, logs = self._rows(shape).ravel(), np.full(len(lower), np.nan)
        for block in _blocks(~(np.isnan(lower) | np.isnan(upper)).any(axis=1)):
            correlation = self._matrices(rows[block])[:, kept][:, :, kept]
            logs[block] = log_box(lower[block], upper[block], correlation, as_count(n, "n"))
        with np.errstate(all="ignore"):
            apart = np.where(lower < upper, log_mass(lower, upper), -np.inf).sum(axis=1)
            return np.exp(self._with_doubt(logs, apart)).reshape(shape)[()]

    def _with_doubt(self, joined: Array, apart: Array | float) -> Array:
        """The logarithm of a density or a probability, from those under the copula and under independence."""
        if not self._doubt:
            return joined
        return np.logaddexp(np.log1p(-self._doubt) + joined, np.log(self._doubt) + apart)

    def _thresholds(self, given: Any, what: str) -> dict[str, Array]:
        columns = by_output(given, what, self.outputs)
        thresholds = {name: read_vector(value, f"{what}[{name!r}]") for name, value in columns.items()}
        for name, values in thresholds.items():
            if np.isnan(values).any():
                raise DataError(f"{what}[{name!r}] must be a number, but holds NaN or None.")
        return thresholds

    def _limits(self, name: str, thresholds: Mapping[str, Array], default: float, shape: tuple[int, ...]) -> Array:
        scores = score_above(self._marginals[name], thresholds[name]) if name in thresholds else default
        return np.broadcast_to(scores, shape).ravel()

    def _read(self, Y: Any) -> list[Array]:
        if getattr(Y, "ndim", 0) == 1 and hasattr(Y, "to_dict"):  # one row of a frame
            Y = Y.to_dict()
        columns = columns_of(Y, "Y", among=self.outputs)
        if columns is not None:
            if missing := [name for name in self.outputs if name not in columns]:
                raise DataError(f"Y lacks the output {missing[0]!r}. For one output alone, use law[name].logpdf(y).")
            return [read_vector(columns[name], f"Y[{name!r}]") for name in self.outputs]
        values = read_vector(Y, "Y")
        if values.shape[-1:] != (len(self.outputs),):
            raise DataError(
                f"Y must have one column for each of the {len(self.outputs)} outputs ({', '.join(self.outputs)}), "
                f"but has shape {values.shape}."
            )
        return list(np.moveaxis(values, -1, 0))

    def _common_shape(self, arrays: list[Array], what: str) -> tuple[int, ...]:
        shapes = [array.shape for array in arrays]
        try:
            return np.broadcast_shapes(self.shape, *shapes)
        except ValueError:
            raise DataError(
                f"{what} must broadcast with the points, of shape {self.shape}, but the outputs have shapes {shapes}."
            ) from None

    def _rows(self, shape: tuple[int, ...]) -> Array:
        """Which point each entry of a result belongs to."""
        return np.broadcast_to(np.arange(np.prod(self.shape, dtype=int)).reshape(self.shape), shape)

    def _matrices(self, rows: Array) -> Array:
        return self.correlation.reshape(-1, *self.correlation.shape[-2:])[rows]


def law_of(model: Any, points: Array, uncertainty: bool) -> Any:
    """What a model predicts, with its own error if that is asked for. It gives no warning of these points."""
    if uncertainty and "uncertainty" not in inspect.signature(model.predict).parameters:
        raise UnknownUncertaintyError(f"{type(model).__name__} does not know its own error. Leave out uncertainty=.")
    with muted():
        return model.predict(points, uncertainty=True) if uncertainty else model.predict(points)


def joint_law_of(model: Any, points: Array, uncertainty: bool = False) -> JointLaw:
    """The same as a joint law, for a model of one number or of several."""
    law, (first, *others) = law_of(model, points, uncertainty), models_of(model)
    return law if others else JointLaw({first: as_distribution(law)}, np.ones((len(points), 1, 1)))


def _blocks(is_wanted: Array) -> Iterator[Array]:
    wanted = np.flatnonzero(is_wanted)
    return (wanted[start : start + BLOCK] for start in range(0, len(wanted), BLOCK))
