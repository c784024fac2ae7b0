"""The likelihood of the coefficients at a fixed noise, with its exact gradient and Hessian."""

import attrs
import numpy as np

from glamkit.core import Objective
from glamkit_spce.latent import Array, Latent

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_NEGLIGIBLE = -45.0  # log of a node's share; exp is many times slower where it underflows


@attrs.frozen(eq=False)
class Design:
    """P terms at n runs. A term is a function of the inputs times a polynomial in Z.

    Attributes:
        values: The (P, n) values of the functions of the inputs.
        orders: Each term's degree in Z, in rising order.
        latent: Z, with its polynomials up to the highest of those degrees.
        y: The outputs.
        weights: How many runs each counts for.
        precision: The type of the tables with a number for each node and run, where nearly all the time goes.
    """

    values: Array
    orders: Array
    latent: Latent
    y: Array
    weights: Array
    precision: type = np.float64

    def __getitem__(self, rows: Array) -> "Design":
        return attrs.evolve(self, values=self.values.compress(rows, 1), y=self.y[rows], weights=self.weights[rows])

    def rough(self) -> "Design":
        """The same in single precision, which is enough for a search."""
        return attrs.evolve(self, precision=np.float32)

    def at_nodes(self, coefficients: Array, noise: float) -> tuple[Array, Array, Array]:
        """The runs' log-densities; and for each node and run, the node's posterior probability and the residual / σ."""
        series = by_order(coefficients / noise, self.orders) @ self.values
        series[0] -= self.y / noise
        residuals = np.matmul(-self.latent.polynomials.T, series, dtype=self.precision)
        shares = residuals * residuals
        shares *= -0.5
        shares += np.log(self.latent.weights, dtype=self.precision)[:, None]
        top = shares.max(axis=0)
        shares -= top
        np.exp(np.maximum(shares, _NEGLIGIBLE, out=shares), out=shares)
        total = shares.sum(axis=0)
        shares /= total
        return top + np.log(total, dtype=float) - np.log(noise) - _LOG_ROOT_TWO_PI, shares, residuals


def by_order(coefficients: Array, orders: Array) -> Array:
    """The coefficients in one row for each degree in Z, with 0 for the terms of other degrees."""
    return coefficients * (orders == np.arange(orders.max() + 1)[:, None])


@attrs.frozen(eq=False)
class Posterior(Objective):
    """Minus the log-likelihood, plus a normal prior with these means and precisions."""

    design: Design
    noise: float
    centres: Array
    precisions: Array

    def value(self, x: Array) -> float:
        return self._value(x, self.design.at_nodes(x, self.noise)[0])

    def _value(self, x: Array, log_densities: Array) -> float:
        return float(self.precisions @ (x - self.centres) ** 2 / 2 - self.design.weights @ log_densities)

    def derivatives(self, x: Array) -> tuple[float, Array, Array]:
        design, count = self.design, len(self.design.latent.polynomials)
        log_densities, shares, residuals = design.at_nodes(x, self.noise)
        # Each run's slopes and curvatures in the coefficients of its own series in Z, by Louis's identity.
        pulls = shares * residuals
        slopes = (design.latent.polynomials.astype(design.precision) @ pulls).astype(float) / self.noise
        pulls *= residuals
        shares -= pulls
        products: Array = design.latent.products(count).astype(design.precision)
        curvatures = (products @ shares).astype(float).reshape(count, count, -1) / self.noise**2
        curvatures += slopes[:, None] * slopes
        curvatures *= design.weights

        gradient = self.precisions * (x - self.centres) - (design.values * slopes[design.orders]) @ design.weights
        hessian = np.diag(self.precisions)
        for order in range(count):
            start, end = np.searchsorted(design.orders, [order, order + 1])
            block = design.values[start:end] @ (design.values[start:] * curvatures[order, design.orders[start:]]).T
            hessian[start:end, start:] += block
            hessian[end:, start:end] = hessian[start:end, end:].T
        return self._value(x, log_densities), gradient, hessian
