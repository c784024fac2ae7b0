"""Random simulators of curves. A seed decides all of it.

A run's course is a smooth shape that moves with the inputs. A process in time may be added to it, and the result is
seen as it is, with noise, or as counts. A pair of constants is the range of a draw. Changing any draw changes what
every seed stands for.
"""

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special
from scipy.stats import qmc

from glamkit.core.support.arrays import Array, as_count, as_generator

SHAPES = ("pulse", "saturation", "seasons", "growth")
PROCESSES = ("none", "hidden level", "autoregression", "random walk", "echo")
VIEWS = ("exact", "white noise", "relative noise", "counts")

_INPUTS, _TIMES, _RUNS = (1, 5), (15, 60), (200, 1000)
_TEST_RUNS = 2000  # each at a point of its own; they give a coverage to about half a percentage point
_KNOBS = 5  # numbers from 0 to 1 that follow the inputs: a height, a place, a width, and the sizes of the two noises
_JITTER = (0.05, 0.4)  # of a run's hidden level, in the log-odds of its first three knobs
_NOISE = (0.01, 0.3)  # of the course: from a hardly visible noise to one that hides the details
_NOISE_SPAN = (1, 6)  # how many times greater the noise is at one end of its knob than at the other
_MEMORY = (0.3, 0.95)  # of an autoregression, from one time to the next
_DELAY, _ECHO = (3, 9), 0.75  # in times; and the share of a shock that comes back
_PERIODS = (1.5, 4)  # seasons along a curve
_DECADES = (2, 4)  # of growth
_COUNT = (5, 3000)  # at a course of 1


@attrs.frozen(eq=False)
class CurveSimulator:
    """A simulator whose inputs are uniform on the unit cube."""

    shape: str
    process: str
    view: str
    times: Array
    _slopes: Array
    _numbers: dict[str, float]

    def run(self, X: Array, rng: Generator) -> Array:
        """One curve for each row of X."""
        log_odds = (2 * X - 1) @ self._slopes
        if self.process == "hidden level":
            log_odds[:, :3] += self._numbers["jitter"] * rng.standard_normal((len(X), 3))
        height, place, width, of_process, of_view = special.expit(log_odds).T[..., None]
        course = (0.5 + height) * self._course(place, width)
        course = course * np.exp(self._size("process", of_process) * self._process(course.shape, rng))
        errors = self._size("view", of_view) * rng.standard_normal(course.shape)
        match self.view:
            case "white noise":
                return course + errors
            case "relative noise":
                return course * np.exp(errors)
            case "counts":
                return rng.poisson(self._numbers["count"] * course).astype(float)
        return course

    def _course(self, place: Array, width: Array) -> Array:
        t = self.times
        match self.shape:
            case "pulse":
                return 0.05 + np.exp(-(((t - 0.2 - 0.6 * place) / (0.1 + 0.25 * width)) ** 2))
            case "saturation":
                return 0.05 + special.expit((t - 0.2 - 0.6 * place) * (5 + 15 * width))
            case "seasons":
                return 1 + (0.2 + 0.6 * width) * np.sin(2 * np.pi * (self._numbers["periods"] * t - place / 2))
        return 10 ** (self._numbers["decades"] * ((0.7 + 0.3 * width) * t + 0.1 * place - 0.5))

    def _process(self, shape: tuple[int, ...], rng: Generator) -> Array:
        """It has a variance of about 1."""
        delay, memory = int(self._numbers["delay"]), self._numbers["memory"]
        shocks = rng.standard_normal((shape[0], shape[1] + delay))
        present = shocks[:, delay:]
        match self.process:
            case "echo":
                return (present + _ECHO * shocks[:, :-delay]) / np.hypot(1, _ECHO)
            case "random walk":
                return 2 * present.cumsum(axis=1) / np.sqrt(shape[1])
            case "autoregression":
                for time in range(1, shape[1]):
                    present[:, time] = memory * present[:, time - 1] + np.sqrt(1 - memory**2) * present[:, time]
                return present
        return np.zeros(shape)

    def _size(self, noise: str, knob: Array) -> Array:
        return self._numbers[noise] * self._numbers["span"] ** (knob - 0.5)


@attrs.frozen(eq=False)
class CurveProblem:
    """A random simulator with runs to fit, and fresh runs at other points."""

    seed: int
    simulator: CurveSimulator
    X: Array
    curves: Array
    fresh_X: Array
    fresh_curves: Array


def generate_curves(seed: int) -> CurveProblem:
    """The problem of this seed. Its kinds are drawn with equal chances, but no simulator is free of chance."""
    rng = as_generator(as_count(seed, "seed", minimum=0))
    shape, process = str(rng.choice(SHAPES)), str(rng.choice(PROCESSES))
    view = str(rng.choice(VIEWS[1:] if process == "none" else VIEWS))
    n_inputs, n_times = (int(rng.integers(*ends, endpoint=True)) for ends in (_INPUTS, _TIMES))
    ranges = {"jitter": _JITTER, "process": _NOISE, "view": _NOISE, "span": _NOISE_SPAN, "memory": _MEMORY}
    ranges |= {"delay": _DELAY, "periods": _PERIODS, "decades": _DECADES, "count": _COUNT, "runs": _RUNS}
    numbers = {name: float(np.exp(rng.uniform(*np.log(ends)))) for name, ends in ranges.items()}
    slopes = rng.normal(0, 1.5 / np.sqrt(n_inputs), (n_inputs, _KNOBS))
    simulator = CurveSimulator(shape, process, view, np.linspace(0, 1, n_times), slopes, numbers)
    X, fresh_X = (
        qmc.LatinHypercube(n_inputs, rng=rng).random(round(numbers["runs"])),
        rng.random((_TEST_RUNS, n_inputs)),
    )
    return CurveProblem(seed, simulator, X, simulator.run(X, rng), fresh_X, simulator.run(fresh_X, rng))
