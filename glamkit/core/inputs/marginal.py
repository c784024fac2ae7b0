"""One input's distribution, whichever way the user gave it."""

import copyreg
import pickle
from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from glamkit.core.inputs.density_rule import density_rule, panel_rule
from glamkit.core.support.arrays import Array, as_floats, frozen
from glamkit.core.support.errors import DataError
from glamkit.core.support.limits import check_limit
from glamkit.core.support.shown import quoted
from glamkit.pickles import Portable, build

_TABLE_SCORES = np.linspace(-8, 8, 8001)
_MAX_ATOMS = 1_000_000
_PROBED_LEVELS = np.array([0.01, 0.3, 0.6, 0.99])
_RARE_LEVELS = (1e-2, 1e-4)
_MOST_GROWTH = 1e5  # of a tail between those levels; Cauchy's is 100, and this is a lognormal's with s = 8.3
_FARTHEST_END = 2**1023  # of a range, so that its width is a finite float
_LARGEST_WHOLE = 2**53  # from here on, floats skip whole numbers


class Marginal(Portable, ABC):
    """The distribution of one input, as a basis and a design see it."""

    @abstractmethod
    def ppf(self, q: Array) -> Array:
        """Return the quantile at each level `q`, in the shape of `q`."""

    @abstractmethod
    def cdf(self, x: Array) -> Array:
        """Return P(X ≤ x), in the shape of x."""

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """Return the least and the greatest value of the input."""

    @abstractmethod
    def quadrature(self) -> tuple[Array, Array]:
        """Return a vector of nodes and one of weights that sum to 1, for expectations of smooth functions."""

    def isf(self, q: Array) -> Array:
        """Return the value that is exceeded with probability `q`, in the shape of `q`."""
        return self.ppf(1 - q)

    def sf(self, x: Array) -> Array:
        """Return P(X > x), in the shape of x."""
        return 1 - self.cdf(x)

    @property
    def is_discrete(self) -> bool:
        """Whether the input takes separate values only."""
        return False


@attrs.frozen(eq=False, repr=False)
class DiscreteMarginal(Marginal):
    """Increasing values with their probabilities. `is_sample` says that they were observed, not declared."""

    values: Array = attrs.field(converter=frozen)
    probabilities: Array = attrs.field(converter=frozen)
    is_sample: bool = False

    def __repr__(self) -> str:
        kind = "sample" if self.is_sample else "discrete"
        return f"{kind}({len(self.values)} values from {self.values[0]:.6g} to {self.values[-1]:.6g})"

    @property
    def is_discrete(self) -> bool:
        return True

    def ppf(self, q: Array) -> Array:
        return self.values[np.searchsorted(np.cumsum(self.probabilities)[:-1], q)]

    def cdf(self, x: Array) -> Array:
        return np.minimum(np.append(0, np.cumsum(self.probabilities)), 1)[np.searchsorted(self.values, x, "right")]

    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    def quadrature(self) -> tuple[Array, Array]:
        return self.values, self.probabilities


def observed_marginal(sample: Array, weights: Array | None = None) -> DiscreteMarginal:
    """The law that gives each value its share of a sample."""
    values, position = np.unique(sample, return_inverse=True)
    totals = np.bincount(position, weights)
    return DiscreteMarginal(values, totals / totals.sum(), is_sample=True)


@attrs.frozen(eq=False, repr=False)
class TabulatedMarginal(Marginal):
    """Quantiles at evenly spaced normal scores from −8 to 8: how a law without a scipy name is kept."""

    quantiles: Array = attrs.field(converter=frozen)
    ends: tuple[float, float]

    def __repr__(self) -> str:
        return f"tabulated({self.ends[0]:.6g} to {self.ends[1]:.6g})"

    def _scores(self) -> Array:
        return np.linspace(_TABLE_SCORES[0], _TABLE_SCORES[-1], len(self.quantiles))

    def ppf(self, q: Array) -> Array:
        return np.interp(special.ndtri(q), self._scores(), self.quantiles)

    def isf(self, q: Array) -> Array:
        return np.interp(-special.ndtri(q), self._scores(), self.quantiles)

    def cdf(self, x: Array) -> Array:
        return special.ndtr(np.interp(x, self.quantiles, self._scores()))

    def sf(self, x: Array) -> Array:
        return special.ndtr(-np.interp(x, self.quantiles, self._scores()))

    def support(self) -> tuple[float, float]:
        return self.ends

    def quadrature(self) -> tuple[Array, Array]:
        weights = stats.norm.pdf(self._scores())
        return self.quantiles, weights / weights.sum()


@attrs.frozen(eq=False, repr=False)
class ScipyMarginal(Marginal):
    """A scipy distribution, frozen or new-style. `name` is set if `scipy.stats` can rebuild it."""

    law: Any
    name: str | None = None
    arguments: Mapping[str, float] = attrs.field(factory=dict)

    @classmethod
    def named(cls, name: str, arguments: Mapping[str, float]) -> "ScipyMarginal":
        """One of scipy's own distributions. No other attribute of `scipy.stats` can be reached."""
        family = vars(stats).get(name)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise DataError(f"scipy.stats has no distribution named {name!r}.")
        try:
            return cls(family(**arguments), name, dict(arguments))
        except TypeError:
            raise DataError(f"{name} takes {', '.join(_argument_names(family))}, not {dict(arguments)}.") from None

    def __repr__(self) -> str:
        if self.name is None:
            return "custom({:.6g} to {:.6g})".format(*self.support())
        return f"{self.name}({', '.join(f'{key}={value:.6g}' for key, value in self.arguments.items())})"

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self.name is not None:  # a frozen law would bring a generator and its family's docs along
            return build, ("ScipyMarginal", "named", self.name, self.arguments)
        return (
            super().__reduce_ex__(protocol) if self._survives_pickling() else self.tabulated().__reduce_ex__(protocol)
        )

    def _survives_pickling(self) -> bool:
        """A class that is made at run time does not, and a law may also come back as another."""
        try:
            twin = ScipyMarginal(pickle.loads(pickle.dumps(self.law)))
            return np.array_equal(twin.ppf(_PROBED_LEVELS), self.ppf(_PROBED_LEVELS), equal_nan=True)
        except Exception:  # a user's class may raise anything
            return False

    def _call(self, frozen_name: str, new_name: str, at: Array) -> Array:
        with np.errstate(all="ignore"):
            method = getattr(self.law, frozen_name if hasattr(self.law, "ppf") else new_name)
            return np.asarray(method(at), float)

    def ppf(self, q: Array) -> Array:
        return self._call("ppf", "icdf", q)

    def isf(self, q: Array) -> Array:
        if self._is_new_and_discrete:  # scipy's own inversion fails for some
            return self.ppf(np.minimum(1 - q, 1 - np.finfo(float).eps))
        return self._call("isf", "iccdf", q)

    def cdf(self, x: Array) -> Array:
        return self._call("cdf", "cdf", self._at_value(x))

    def sf(self, x: Array) -> Array:
        return self._call("sf", "ccdf", self._at_value(x))

    def _at_value(self, x: Array) -> Array:
        """The cdf of a new-style discrete law is right only at its values."""
        return np.floor(x) if self._is_new_and_discrete else x

    @property
    def _is_new_and_discrete(self) -> bool:
        return any(base.__name__ == "DiscreteDistribution" for base in type(self.law).__mro__)

    def pdf(self, x: Array) -> Array:
        return self._call("pdf", "pdf", x)

    def support(self) -> tuple[float, float]:
        if self.name == "vonmises":  # scipy repeats its density along the whole line
            centre, reach = self.arguments.get("loc", 0.0), np.pi * self.arguments.get("scale", 1.0)
            return centre - reach, centre + reach
        lower, upper = self.law.support()
        return float(lower), float(upper)

    @property
    def is_discrete(self) -> bool:
        if hasattr(self.law, "ppf"):
            return isinstance(getattr(self.law, "dist", self.law), stats.rv_discrete)
        return self._is_new_and_discrete

    def quadrature(self) -> tuple[Array, Array]:
        if not self.is_discrete:
            return density_rule(self)
        values, weights = self._atoms()
        has_long_tail = self.support()[1] == np.inf and weights[-1] > 1e-40
        if has_long_tail and values[-1] - values[0] < _MAX_ATOMS:
            values, weights = self._with_far_tail(values[0])
        return values, weights

    def _with_far_tail(self, first: float) -> tuple[Array, Array]:
        """Many atoms, and beyond them an integral of the probabilities joined by straight lines."""
        values = first + np.arange(_MAX_ATOMS)
        far, widths = panel_rule(_MAX_ATOMS * 2.0 ** np.arange(400) - 0.5)
        below, above = (self._call("pmf", "pmf", first + np.floor(far) + step) for step in (0, 1))
        weights = np.append(self._call("pmf", "pmf", values), widths * (below + far % 1 * (above - below)))
        kept = weights > 0
        return np.append(values, first + far)[kept], weights[kept] / weights[kept].sum()

    def _atoms(self) -> tuple[Array, Array]:
        lower, upper = self.support()
        first, last = float(self.ppf(np.array(1e-6))), float(self.isf(np.array(1e-6)))
        reach = 40 * (last - first + 1)
        first, last = max(lower, first - reach), min(upper, last + reach)
        if last - first <= _MAX_ATOMS:
            values = np.arange(first, last + 1)
            weights = self._call("pmf", "pmf", values)
        else:  # so many values that neighbours can share a node
            edges = np.floor(np.linspace(first - 1, last, _MAX_ATOMS + 1))
            values = (edges[:-1] + 1 + edges[1:]) / 2
            weights = self._call("pmf", "pmf", np.floor(values)) * np.diff(edges)
        return values[weights > 0], weights[weights > 0] / weights.sum()

    def tabulated(self) -> Marginal:
        """The same law as plain numbers."""
        if self.is_discrete:
            return DiscreteMarginal(*self._atoms())
        quantiles = from_scores(self, _TABLE_SCORES)
        finite = np.isfinite(quantiles)
        filled = np.interp(_TABLE_SCORES, _TABLE_SCORES[finite], quantiles[finite])
        return TabulatedMarginal(np.maximum.accumulate(filled), self.support())


def _reduce_normal(law: Any) -> tuple[Any, ...]:
    """Pickle and deepcopy call `Normal.__new__` without arguments, which gives scipy's standard normal law."""
    return stats.Normal.__new__, (stats.Normal, 0.0, 1.0), law.__getstate__()


# For every user of pickle, since such a law may sit anywhere: in a mixture, a simulator, or a regressor's settings.
copyreg.pickle(stats.Normal, _reduce_normal)


def from_scores(marginal: Marginal, scores: Array) -> Array:
    """The input's values at standard normal scores, each taken from its own tail."""
    values, upper = np.empty(scores.shape), scores > 0
    values[~upper] = marginal.ppf(special.ndtr(scores[~upper]))
    values[upper] = marginal.isf(special.ndtr(-scores[upper]))
    return values


def to_scores(marginal: Marginal, x: Array) -> Array:
    """The standard normal scores of the input's values. A discrete value gets the middle of its probability."""
    below, above = marginal.cdf(x), marginal.sf(x)
    if marginal.is_discrete:
        before = x - 1 if isinstance(marginal, ScipyMarginal) else np.nextafter(x, -np.inf)
        below, above = (below + marginal.cdf(before)) / 2, (above + marginal.sf(before)) / 2
    return np.where(below < above, 1, -1) * special.ndtri(np.maximum(np.minimum(below, above), 1e-300))


@attrs.frozen
class Range(Portable):
    """An input that is spread evenly from `low` to `high`. Both ends are included.

    Attributes:
        low: The least value.
        high: The greatest value.
        whole: Whether the input takes whole numbers only.
        log: Whether it is spread evenly in its logarithm, so that each decade is as likely as the next.
            A whole number then has the chance of the values that round to it.
    """

    low: float
    high: float
    whole: bool = False
    log: bool = False

    def __attrs_post_init__(self) -> None:
        ends = self.low, self.high
        got = f"but got {quoted(self.low):.40} and {quoted(self.high):.40}."
        for what, flag in (("whole", self.whole), ("log", self.log)):
            if not isinstance(flag, bool | np.bool_):
                raise DataError(f"A range's {what} must be true or false, but got {quoted(flag):.40}.")
        if not all(isinstance(end, Real) and not isinstance(end, bool) and abs(end) < _FARTHEST_END for end in ends):
            raise DataError(f"A range's ends must be finite numbers, {got}")
        if float(self.low) >= float(self.high):
            raise DataError(f"A range's low end must be below its high end, {got}")
        if self.log and self.low <= 0:
            raise DataError(f"A logarithmic range needs ends above 0, {got}")
        if self.whole and any(end % 1 or abs(end) >= _LARGEST_WHOLE for end in ends):
            raise DataError(f"A whole range needs ends that are whole numbers below 2**53 in size, {got}")
        if self.whole and self.log:  # scipy has no such law, so each value is listed
            advice = "Leave out whole, and round in the simulator."
            check_limit(int(self.high - self.low) + 1, _MAX_ATOMS, "whole numbers in a logarithmic range", advice)


def _of_range(given: Range) -> Marginal:
    """A law that files and stores already know."""
    low, high = float(given.low), float(given.high)
    if given.whole and given.log:
        values = np.arange(low, high + 1)
        widths = np.log1p(1 / (values - 0.5))
        return DiscreteMarginal(values, widths / widths.sum())
    if given.whole:
        return _of_frozen(stats.randint(int(low), int(high) + 1))
    return _of_frozen(stats.loguniform(low, high) if given.log else stats.uniform(low, high - low))


def as_marginal(given: Any, name: str) -> Marginal:
    """A marginal for a range, a scipy distribution or a bare sample; `name` is the input's, for messages."""
    if isinstance(given, Marginal):
        return given
    if isinstance(given, Range):
        return _of_range(given)
    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        if given.numargs:
            raise DataError(f"The marginal of {name!r} lacks its parameters: call {given.name}({given.shapes}).")
        given = given()
    if isinstance(given, type):
        raise DataError(f"The marginal of {name!r} is the class {given.__name__}: call it with its parameters.")
    if not (hasattr(given, "cdf") and hasattr(given, "support")):
        return _of_sample(given, name)
    ends = np.array(given.support(), float)
    if ends.shape != (2,) or np.isnan(ends).any():
        raise DataError(f"The marginal of {name!r} must be one distribution with valid parameters.")
    marginal = _of_scipy(given)
    _check_width(marginal, name)
    return marginal


def _check_width(marginal: Marginal, name: str) -> None:
    """Refuse a law whose design would not be finite, or whose tail is wider than anyone can mean."""
    if marginal.is_discrete or np.isfinite(marginal.support()).all():
        return
    median = marginal.ppf(np.array(0.5))
    for quantile in (marginal.ppf, marginal.isf):
        with np.errstate(all="ignore"):
            rare, rarer = np.abs(quantile(np.array(_RARE_LEVELS)) - median)
        if not (np.isfinite(rarer) and rarer <= _MOST_GROWTH * rare):
            raise DataError(
                f"The marginal of {name!r}, {marginal!r}, is absurdly wide: one design point in 10,000 would lie "
                f"{rarer:.3g} from its median. scipy's parameters are seldom a mean m and a standard deviation sd. "
                "A lognormal distribution with those is lognorm(s, scale=m * exp(-s**2 / 2)) for "
                "s = sqrt(log(1 + (sd / m)**2)), and a gamma distribution is gamma((m / sd)**2, scale=sd**2 / m)."
            )


def _of_scipy(given: Any) -> Marginal:
    if hasattr(given, "dist"):
        return _of_frozen(given)
    if type(given) in (stats.Normal, type(stats.Normal())):
        return ScipyMarginal.named("norm", {"loc": float(given.mu), "scale": float(given.sigma)})
    if type(given) is stats.Uniform:
        return ScipyMarginal.named("uniform", {"loc": float(given.a), "scale": float(given.b - given.a)})
    return ScipyMarginal(given)


def _argument_names(family: Any) -> list[str]:
    shapes = [shape.strip() for shape in (family.shapes or "").split(",") if shape.strip()]
    return [*shapes, "loc"] if isinstance(family, stats.rv_discrete) else [*shapes, "loc", "scale"]


def _of_frozen(law: Any) -> Marginal:
    family = law.dist
    arguments = {**dict(zip(_argument_names(family), law.args, strict=False)), **law.kwds}
    if hasattr(family, "xk"):
        taken = family.pk > 0
        return DiscreteMarginal(family.xk[taken] + arguments.get("loc", 0), family.pk[taken])
    if type(vars(stats).get(family.name)) is type(family) and all(np.ndim(v) == 0 for v in arguments.values()):
        ordered = {key: float(arguments[key]) for key in _argument_names(family) if key in arguments}
        return ScipyMarginal(law, family.name, ordered)
    if family.name == "poisson_binom":  # scipy takes its vector of chances for so many laws
        counts = np.arange(law.support()[0], law.support()[1] + 1)
        return DiscreteMarginal(counts, law.pmf(counts))
    return ScipyMarginal(law)


def _of_sample(given: Any, name: str) -> Marginal:
    wanted = f"The marginal of {name!r} must be a scipy distribution, a gk.Range(low, high), or a sample"
    try:
        sample = as_floats(given, name)
    except DataError:
        raise DataError(f"{wanted}, but got {type(given).__name__}.") from None
    if sample.ndim != 1 or len(sample) < 3 or not np.isfinite(sample).all():
        raise DataError(f"{wanted} of three or more finite numbers, but got {quoted(given):.60}.")
    return observed_marginal(sample)
