"""Random simulators, each with runs to fit and runs to test on. A seed decides all of it.

On the unit cube, a latent value is a mean plus noise, and a view turns that value into the output. With regimes, some
runs follow another mean.
A pair of constants is the range of a draw. Changing any draw changes what every seed stands for.
"""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special
from scipy.stats import qmc

from glamkit.core.support.arrays import Array, Seed, as_count, as_generator

MEANS = ("smooth", "kinked", "stepped", "peaked")
NOISES = ("light", "heavy", "two-mode", "rare-jump")
VIEWS = ("plain", "exponentiated", "clipped", "capped", "rounded", "squashed")

_INPUTS = (1, 8)  # as many as a user commonly varies
_RUNS = (100, 1000)  # the budget of a costly simulator
_SIGNAL_TO_NOISE = (1, 20)  # a ratio of standard deviations, before the view
_TEST_SITES, _REPLICATIONS = 100, 200  # so that chance seldom decides a verdict
_PILOT_RUNS = 20_000  # as many as the test has, so that the pilot meets similar extremes

_UNITS = (1e-3, 1e4)  # of inputs and outputs, wide enough to expose an absolute tolerance
_OFFSETS = (0.1, 100)  # in units; the origin is near the values, or far from them
_INERT_CHANCE = 0.25  # for each input but one, so that over half of the problems have an inert input

_TERMS = (1, 3)  # trends, and features: few enough to be seen in 100 runs
_FREQUENCIES = (0.5, 2.5)  # radians to a standard deviation: from a bend to about 1.4 waves
_CENTRES = (0.2, 0.8)  # features keep off the faces of the cube, so that runs fall on both sides
_PEAK_WIDTHS = (0.25, 0.8)  # in standard deviations: 7 to 23 % of an input's range
_TERM_WEIGHTS = (0.3, 1)  # no term is negligible
_TREND_WEIGHTS = (0.2, 1.5)  # beside the features: either may dominate

_SKEWS = (0.2, 0.8)  # from barely visible to about an exponential law's
_DEGREES_OF_FREEDOM = (2.5, 6)  # heavy tails with a variance
_TAIL_CUT = 1e-4  # the exponential of an uncut Student law has no mean, and so no CRPS
_MODE_CHANCES, _MODE_GAPS = (0.2, 0.5), (3.5, 8)  # gaps, in a mode's standard deviations, that leave a dip
_JUMP_CHANCES, _JUMP_SIZES = (0.01, 0.08), (5, 20)  # a few runs, far beyond the rest
_JUMP_SPREAD = 0.3  # relative to its size: jumps differ, but remain jumps
_SPREAD_SLOPES = (0.2, 0.7)  # the noise grows 2 to 11 times across an input's range
_CHANCE_SLOPES = (0.3, 1.2)  # the odds of a shift grow 3 to 60 times across it

_FURTHER_REGIMES = (1, 2)  # beside the usual one
_REGIME_CHANCES = (0.15, 0.6)  # at the cube's centre: each regime is seen in 100 runs
_REGIME_SLOPES = (0.5, 2.5)  # of the log-odds: from a drift, to a regime that takes over
_REGIME_GAPS = (1, 4)  # in standard deviations of the usual mean, so that regimes may cross
_REGIME_MOVES = (0.2, 1.2)  # likewise: from a regime that nearly stays in place, as an outbreak that dies out does
_REGIME_SPREADS = (0.3, 2)  # of its noise, over the usual one

_LARGEST_TO_MEDIAN = (5, 300)  # for normal values, the same as a log-normal sigma of 0.4 to 1.4
_LARGEST_SIGMA = 2.5  # or values with a short upper tail would spread over dozens of decades
_CUT_SHARES = (0.05, 0.6)  # of the runs, on a bound or a cap: from a few to most
_CAP_SLOPES = (0.3, 1.2)  # a cap moves about as much as the output does
_ROUNDING_STEPS = (0.1, 1)  # in standard deviations: from about 50 distinct values to about 5
_SQUASH_GAINS, _SQUASH_SHIFTS = (0.7, 2.5), (-2, 2)  # shares in the middle, or piled against an end
_SQUASH_LIMIT = 36  # beyond this logit a share would round to 1


@attrs.frozen(eq=False)
class _Term:
    """A smooth trend, a kink, a step or a peak, along the columns of `directions`."""

    shape: str
    centre: Array
    directions: Array
    rate: float = 1.0

    def __call__(self, cube: Array) -> Array:
        along = self.rate * (cube - self.centre) @ self.directions
        first = along[:, 0]
        match self.shape:
            case "line":
                return first
            case "wave":
                return np.sin(first)
            case "growth":
                return np.exp(first / 2)
            case "product":
                return first * along[:, -1]
            case "kinked":
                return np.maximum(first, 0)
            case "stepped":
                return np.heaviside(first, 0)
            case _:
                return np.exp(-np.sum(along**2, axis=1) / 2)


@attrs.frozen(eq=False)
class _Surface:
    """A weighted sum of terms."""

    terms: tuple[_Term, ...]
    weights: Array
    offset: float

    def __call__(self, cube: Array) -> Array:
        return self.offset + self.weights @ [term(cube) for term in self.terms]


@attrs.frozen(eq=False)
class _Noise:
    """A skewed normal or Student law, shifted in some runs. Its spread and the odds of a shift may vary with x."""

    skew: float
    log_spread: _Surface
    degrees_of_freedom: float | None = None
    shift_logit: _Surface | None = None
    shift: float = 0.0
    shift_spread: float = 0.0

    def __call__(self, cube: Array, rng: Generator) -> Array:
        if self.degrees_of_freedom is None:
            values = rng.standard_normal(len(cube))
        else:
            levels = rng.uniform(_TAIL_CUT, 1 - _TAIL_CUT, len(cube))
            values = special.stdtrit(self.degrees_of_freedom, levels)
        values = np.sinh(np.arcsinh(values) + self.skew) / np.cosh(self.skew) - np.tanh(self.skew)
        if self.shift_logit is not None:
            shifted = rng.random(len(cube)) < special.expit(self.shift_logit(cube))
            values += shifted * self.shift * rng.normal(1, self.shift_spread, len(cube))
        return values * np.exp(self.log_spread(cube))


@attrs.frozen(eq=False)
class _Regime:
    """Another mean and size of noise, which a run takes with a chance that varies with x."""

    logit: _Surface
    mean: _Surface
    spread: float


def _latent(mean: _Surface, regimes: tuple[_Regime, ...], cube: Array, errors: Array, rng: Generator) -> Array:
    values = mean(cube) + errors
    for regime in regimes:
        is_taken = rng.random(len(cube)) < special.expit(regime.logit(cube))
        values = np.where(is_taken, regime.mean(cube) + regime.spread * errors, values)
    return values


@attrs.frozen(eq=False)
class _View:
    """How a latent value is seen. It is scaled by `gain` and moved by `shift` first, and put into units last."""

    kind: str
    gain: float = 1.0
    shift: float = 0.0
    bounds: tuple[float, float] = (-np.inf, np.inf)
    cap: _Surface | None = None
    unit: float = 1.0
    origin: float = 0.0

    def __call__(self, latent: Array, cube: Array) -> Array:
        values = np.clip(self.gain * latent + self.shift, *self.bounds)
        if self.cap is not None:
            values = np.minimum(values, self.cap(cube))
        elif self.kind == "exponentiated":
            values = np.exp(values)
        elif self.kind == "rounded":
            values = np.round(values)
        elif self.kind == "squashed":
            values = special.expit(values)
        return self.unit * (values + self.origin)


@attrs.frozen(eq=False)
class RandomSimulator:
    """A simulator whose inputs are uniform on `ranges`, of shape (m, 2). Only the `active` columns matter."""

    ranges: Array
    active: Array
    _mean: _Surface
    _noise: _Noise
    _noise_size: float
    _view: _View
    _regimes: tuple[_Regime, ...] = ()

    def run(self, X: Array, rng: Seed) -> Array:
        """One run at each row of X."""
        low, high = self.ranges.T
        cube = ((X - low) / (high - low))[:, self.active]
        generator = as_generator(rng)
        errors = self._noise_size * self._noise(cube, generator)
        return self._view(_latent(self._mean, self._regimes, cube, errors, generator), cube)


@attrs.frozen(eq=False)
class Problem:
    """A random simulator with its data.

    Attributes:
        mean, noise, view: Its kinds, from `MEANS`, `NOISES` and `VIEWS`.
        X, y: One run at each point of a Latin hypercube.
        sites, replications: Random test sites, and a row of fresh runs for each.
    """

    seed: int
    mean: str
    noise: str
    view: str
    description: str
    simulator: RandomSimulator = attrs.field(repr=False)
    X: Array = attrs.field(repr=False)
    y: Array = attrs.field(repr=False)
    sites: Array = attrs.field(repr=False)
    replications: Array = attrs.field(repr=False)


def generate(seed: int, *, with_regimes: bool = False) -> Problem:
    """The problem of this seed. Its three kinds are drawn independently, with equal chances.

    `with_regimes` adds one or two regimes, whose chances and places both move with the inputs.
    """
    rng = as_generator(as_count(seed, "seed", minimum=0))
    mean_kind, noise_kind, view_kind = (str(rng.choice(kinds)) for kinds in (MEANS, NOISES, VIEWS))
    inputs = _whole(rng, _INPUTS)
    runs = round(_log_uniform(rng, _RUNS))
    signal_to_noise = _log_uniform(rng, _SIGNAL_TO_NOISE)
    inert = rng.binomial(inputs - 1, _INERT_CHANCE)
    active = rng.permutation(inputs)[inert:]
    ranges = np.array([_range(rng) for _ in range(inputs)])

    pilot = rng.random((_PILOT_RUNS, len(active)))
    mean, mean_words = _draw_mean(mean_kind, pilot, rng)
    noise, noise_words = _draw_noise(noise_kind, mean, pilot, rng)
    errors = noise(pilot, rng)
    noise_size = 1 / (signal_to_noise * errors.std())
    regimes = tuple(_draw_regime(pilot, rng) for _ in range(_whole(rng, _FURTHER_REGIMES))) if with_regimes else ()
    if regimes:
        mean_words += f" and {len(regimes)} more"
    view, view_words = _draw_view(view_kind, _latent(mean, regimes, pilot, noise_size * errors, rng), pilot, rng)
    simulator = RandomSimulator(ranges, active, mean, noise, noise_size, view, regimes)

    low, high = ranges.T
    X = qmc.scale(qmc.LatinHypercube(inputs, rng=rng).random(runs), low, high)
    y = simulator.run(X, rng)
    sites = rng.uniform(low, high, (_TEST_SITES, inputs))
    fresh = simulator.run(np.repeat(sites, _REPLICATIONS, axis=0), rng)
    replications = fresh.reshape(_TEST_SITES, _REPLICATIONS)

    size_words = f"{runs} runs × {inputs} ({inert} inert); signal-to-noise {signal_to_noise:.1f}"
    description = "; ".join([mean_words, noise_words, view_words, size_words])
    return Problem(seed, mean_kind, noise_kind, view_kind, description, simulator, X, y, sites, replications)


def _draw_mean(kind: str, pilot: Array, rng: Generator) -> tuple[_Surface, str]:
    """Smooth trends, with features of this kind on top. The sum has variance 1."""
    inputs = pilot.shape[1]
    trends = [_trend(inputs, oblique=_coin(rng), rng=rng) for _ in range(_whole(rng, _TERMS))]
    # A slope in every active input, so that none of them is inert by chance.
    trends.append(_line(inputs, oblique=True, rng=rng))
    trend_weights = _term_weights(len(trends), rng)
    if kind == "smooth":
        return _standardised(trends, trend_weights, pilot), "smooth mean"
    oblique = inputs > 1 and _coin(rng)
    features = [_feature(kind, inputs, oblique, rng) for _ in range(_whole(rng, _TERMS))]
    feature_weights = _term_weights(len(features), rng)
    weights = np.concatenate([_log_uniform(rng, _TREND_WEIGHTS) * trend_weights, feature_weights])
    words = f"{kind} mean ({len(features)} {'oblique' if oblique else 'axis-aligned'})"
    return _standardised(trends + features, weights, pilot), words


def _draw_regime(pilot: Array, rng: Generator) -> _Regime:
    chance = rng.uniform(*_REGIME_CHANCES)
    logit = _tilted(special.logit(chance), rng.uniform(*_REGIME_SLOPES), pilot.shape[1], rng)
    shape = _draw_mean("smooth", pilot, rng)[0]
    move, gap = _log_uniform(rng, _REGIME_MOVES), _sign(rng) * rng.uniform(*_REGIME_GAPS)
    mean = _Surface(shape.terms, move * shape.weights, gap + move * shape.offset)
    return _Regime(logit, mean, _log_uniform(rng, _REGIME_SPREADS))


def _trend(inputs: int, oblique: bool, rng: Generator) -> _Term:
    shape = str(rng.choice(["line", "wave", "growth", "product"]))
    directions = _directions(inputs, 2, oblique, rng)
    return _Term(shape, rng.random(inputs), directions, rng.uniform(*_FREQUENCIES))


def _feature(kind: str, inputs: int, oblique: bool, rng: Generator) -> _Term:
    centre = rng.uniform(*_CENTRES, inputs)
    if kind != "peaked":
        return _Term(kind, centre, _directions(inputs, 1, oblique, rng))
    directions = _directions(inputs, 1 if _coin(rng) else 2, oblique, rng)  # a ridge or a bump
    return _Term(kind, centre, directions, 1 / rng.uniform(*_PEAK_WIDTHS))


def _line(inputs: int, oblique: bool, rng: Generator) -> _Term:
    return _Term("line", np.full(inputs, 0.5), _directions(inputs, 1, oblique, rng))


def _directions(inputs: int, count: int, oblique: bool, rng: Generator) -> Array:
    """At most `count` orthogonal columns, along each of which the cube has variance 1."""
    matrix = rng.standard_normal((inputs, inputs)) if oblique else rng.permutation(np.eye(inputs))
    orthonormal = np.linalg.qr(matrix)[0]
    return _sign(rng) * np.sqrt(12) * orthonormal[:, :count]


def _term_weights(count: int, rng: Generator) -> Array:
    weights = np.array([_sign(rng) * rng.uniform(*_TERM_WEIGHTS) for _ in range(count)])
    return weights / np.linalg.norm(weights)


def _standardised(terms: list[_Term], weights: Array, pilot: Array) -> _Surface:
    """The sum with mean 0 and variance 1, in which each term counts by its weight whatever its own size."""
    values = np.array([term(pilot) for term in terms])
    weights = weights / values.std(axis=1)
    total = weights @ values
    return _Surface(tuple(terms), weights / total.std(), -total.mean() / total.std())


def _tilted(level: float, slope: float, inputs: int, rng: Generator) -> _Surface:
    """A plane through `level` at the cube's centre, with standard deviation `slope`."""
    return _Surface((_line(inputs, _coin(rng), rng),), np.array([slope]), level)


def _draw_noise(kind: str, mean: _Surface, pilot: Array, rng: Generator) -> tuple[_Noise, str]:
    inputs = pilot.shape[1]
    skew = _sign(rng) * rng.uniform(*_SKEWS) if _coin(rng) else 0.0
    spread = str(rng.choice(["constant", "varies with x", "follows the mean"]))
    slope = 0.0 if spread == "constant" else rng.uniform(*_SPREAD_SLOPES)
    if spread == "follows the mean":
        slope *= np.sqrt(12) / np.ptp(mean(pilot))  # the same growth in all as across an input's range
        log_spread = _Surface(mean.terms, slope * mean.weights, 0.0)
    else:
        log_spread = _tilted(0.0, slope, inputs, rng)
    noise = _Noise(skew, log_spread)
    details = ["skewed" if skew else "unskewed", f"spread {spread}"]

    if kind == "heavy":
        noise = attrs.evolve(noise, degrees_of_freedom=rng.uniform(*_DEGREES_OF_FREEDOM))
        details.append(f"{noise.degrees_of_freedom:.1f} degrees of freedom")
    elif kind != "light":
        jumps = kind == "rare-jump"
        chance = _log_uniform(rng, _JUMP_CHANCES if jumps else _MODE_CHANCES)
        shift = _sign(rng) * _log_uniform(rng, _JUMP_SIZES if jumps else _MODE_GAPS)
        chance_slope = rng.uniform(*_CHANCE_SLOPES) if _coin(rng) else 0.0
        logit = _tilted(special.logit(chance), chance_slope, inputs, rng)
        noise = attrs.evolve(noise, shift_logit=logit, shift=shift, shift_spread=_JUMP_SPREAD if jumps else 0.0)
        details.append(f"shift of {shift:+.0f} with a {'varying' if chance_slope else 'fixed'} chance of {chance:.0%}")
    return noise, f"{kind} noise ({', '.join(details)})"


# A way to draw one kind of view, from standardised latent values at the pilot's points.
_ViewDraw: TypeAlias = Callable[[Array, Array, Generator], tuple[_View, str]]


def _draw_view(kind: str, latent: Array, pilot: Array, rng: Generator) -> tuple[_View, str]:
    centre, spread = np.median(latent), latent.std()
    view, words = _VIEW_DRAWS[kind]((latent - centre) / spread, pilot, rng)
    gain = view.gain / spread
    return attrs.evolve(view, gain=gain, shift=view.shift - gain * centre), words


def _plain(latent: Array, pilot: Array, rng: Generator) -> tuple[_View, str]:
    return _View("plain", unit=_log_uniform(rng, _UNITS), origin=_origin(rng)), "seen plainly"


def _exponentiated(latent: Array, pilot: Array, rng: Generator) -> tuple[_View, str]:
    reach = np.log(_log_uniform(rng, _LARGEST_TO_MEDIAN))
    gain = min(reach / latent.max(), _LARGEST_SIGMA)
    return _View("exponentiated", gain, unit=_log_uniform(rng, _UNITS)), f"exponentiated (sigma {gain:.1f})"


def _clipped(latent: Array, pilot: Array, rng: Generator) -> tuple[_View, str]:
    share = rng.uniform(*_CUT_SHARES)
    shares_below = {"below": share, "above": 0.0, "at both ends": share * rng.random()}
    side = str(rng.choice(list(shares_below)))
    low, high = np.quantile(latent, [shares_below[side], 1 - share + shares_below[side]])
    # A bound is put on the origin, so that it is often exactly 0.
    anchor = high if side == "above" else low
    bounds = (-np.inf if side == "above" else 0.0, np.inf if side == "below" else high - anchor)
    view = _View("clipped", shift=-anchor, bounds=bounds, unit=_log_uniform(rng, _UNITS), origin=_origin(rng))
    return view, f"clipped {side} ({share:.0%} of runs)"


def _capped(latent: Array, pilot: Array, rng: Generator) -> tuple[_View, str]:
    share = rng.uniform(*_CUT_SHARES)
    term = _trend(pilot.shape[1], oblique=_coin(rng), rng=rng)
    shape = _standardised([term], np.ones(1), pilot)
    weights = rng.uniform(*_CAP_SLOPES) * shape.weights
    height = float(np.quantile(latent - weights * term(pilot), 1 - share))
    cap = _Surface((term,), weights, height)
    view = _View("capped", cap=cap, unit=_log_uniform(rng, _UNITS), origin=_origin(rng))
    return view, f"capped by a {term.shape} in x ({share:.0%} of runs)"


def _rounded(latent: Array, pilot: Array, rng: Generator) -> tuple[_View, str]:
    step = _log_uniform(rng, _ROUNDING_STEPS)
    whole = _coin(rng)
    unit = 1.0 if whole else _log_uniform(rng, _UNITS)
    view = _View("rounded", 1 / step, shift=rng.random() + _origin(rng), unit=unit)
    return view, f"rounded to {'whole numbers' if whole else 'a grid'} ({step:.2f} sd apart)"


def _squashed(latent: Array, pilot: Array, rng: Generator) -> tuple[_View, str]:
    gain, shift = rng.uniform(*_SQUASH_GAINS), rng.uniform(*_SQUASH_SHIFTS)
    view = _View("squashed", gain, shift, bounds=(-_SQUASH_LIMIT, _SQUASH_LIMIT))
    return view, f"squashed into (0, 1) (median {special.expit(shift):.2f}, gain {gain:.1f})"


_VIEW_DRAWS: dict[str, _ViewDraw] = {
    "plain": _plain,
    "exponentiated": _exponentiated,
    "clipped": _clipped,
    "capped": _capped,
    "rounded": _rounded,
    "squashed": _squashed,
}


def _range(rng: Generator) -> tuple[float, float]:
    width = _log_uniform(rng, _UNITS)
    low = width * _origin(rng)
    return low, low + width


def _origin(rng: Generator) -> float:
    return _sign(rng) * _log_uniform(rng, _OFFSETS) if _coin(rng) else 0.0


def _log_uniform(rng: Generator, ends: tuple[float, float]) -> float:
    return float(np.exp(rng.uniform(*np.log(ends))))


def _whole(rng: Generator, ends: tuple[int, int]) -> int:
    return int(rng.integers(*ends, endpoint=True))


def _coin(rng: Generator) -> bool:
    return bool(rng.integers(2))


def _sign(rng: Generator) -> int:
    return 1 if _coin(rng) else -1
