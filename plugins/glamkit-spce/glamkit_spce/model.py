"""A fitted expansion."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import glamkit as gk
from glamkit.core import Functions, Model
from glamkit_spce import storage
from glamkit_spce.basis import matrix
from glamkit_spce.latent import Array, Latent
from glamkit_spce.law import ChaosLaw
from glamkit_spce.likelihood import by_order
from glamkit_spce.report import Report

_ROWS_AT_ONCE = 8192  # bounds the memory of the terms' values


@attrs.frozen(eq=False, repr=False, kw_only=True)
class ChaosModel(Model):
    """Y = Σ coefficients[j] · ψⱼ(x) · φ(Z) + noise · ε, where φ has the degree orders[j].

    Attributes:
        functions: Each input's functions.
        latent: Z and its polynomials.
        terms: A (P, m) table. ψⱼ is the product of the inputs' functions at the positions terms[j].
        orders: Each term's degree in Z, in rising order.
        root: The coefficients' covariance is root @ root.T.
    """

    inputs: gk.Inputs
    output: str
    functions: tuple[Functions, ...]
    latent: Latent
    terms: Array
    orders: Array
    coefficients: Array
    root: Array = attrs.field(converter=np.ascontiguousarray)  # as a file gives it back, or sums would round otherwise
    noise: float
    report: Report

    def predict(self, X: Any, *, uncertainty: bool = False) -> ChaosLaw:
        """The law at each row of X. With `uncertainty`, it is averaged over the coefficients' error."""
        points, count = self.inputs.read(X), len(self.latent.polynomials)
        series = np.empty((len(points), count))
        covariance = np.zeros((len(points), count, count) if uncertainty else (len(points), 1, 1))
        for start in range(0, len(points), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            values = matrix(self.functions, self.terms, points[rows]).T
            series[rows] = values @ by_order(self.coefficients, self.orders).T
            if uncertainty:
                roots = np.stack([values[:, self.orders == k] @ self.root[self.orders == k] for k in range(count)], 1)
                covariance[rows] = roots @ roots.transpose(0, 2, 1)
        covariance[:, 0, 0] += self.noise**2
        return ChaosLaw(self.latent, series, covariance)

    def draws(self, n: int, rng: Any = None) -> list["ChaosModel"]:
        """n models with the same terms and noise, and coefficients drawn from their error's normal law."""
        if not isinstance(n, int | np.integer) or n < 1:
            raise gk.DataError(f"n must be a whole number of at least 1, but got {n!r}.")
        moves = np.random.default_rng(rng).standard_normal((n, len(self.root))) @ self.root.T
        return [attrs.evolve(self, coefficients=self.coefficients + move) for move in moves]

    def summary(self) -> str:
        """What was fitted, in words."""
        n_mean = np.count_nonzero(self.orders == 0)
        lines = [
            f"Stochastic polynomial chaos of {self.output}, from {self.report.n_runs:,} runs",
            "",
            f"Latent variable  {self.latent.name}",
            f"Terms            {n_mean} for the mean, and {len(self.terms) - n_mean} with the latent variable",
            f"Truncation       degree {self.orders.max()}, q-norm {self.report.q_norm:g}",
            f"Noise            {self.noise:.4g}",
            "",
            "Inputs" if self.inputs.correlation is None else "Inputs, joined by a Gaussian copula",
            *(f"  {name}: {law!r}" for name, law in zip(self.inputs.names, self.inputs.marginals, strict=True)),
            *(f"\n{note}" for note in self.report.notes),
        ]
        return "\n".join(lines)

    def to_arrays(self) -> Mapping[str, ArrayLike]:
        return storage.written(self)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], inputs: gk.Inputs, output: str) -> "ChaosModel":
        return cls(inputs=inputs, output=output, **storage.read(arrays, inputs))
