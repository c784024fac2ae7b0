"""`estimate` and `compare`: a quantity of the output over the inputs, and its change from one setting to another."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import attrs
import numpy as np

from glamkit.analysis.integrate import DRAWS
from glamkit.analysis.law_of_inputs import InputLaw
from glamkit.analysis.question import Found, Question
from glamkit.analysis.reliability import replicate_size
from glamkit.core.distributions.quantities import Statistic, checked_confidence
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike
from glamkit.core.inputs.joint import InputsLike
from glamkit.core.support.arrays import TINY, Array, Seed, as_floats, as_generator
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, phrased
from glamkit.core.support.shown import Remarks, Result, View, quoted
from glamkit.core.support.table import Table
from glamkit.pickles import Portable

Estimated: TypeAlias = str | tuple[str, float] | Callable[[Array], Array]


IN_OWN_UNITS = ("mean", "median", "std", "quantile", "superquantile", "power_mean", "excess")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Estimate(Portable, Result):
    """A quantity of the output over the inputs, or the difference between two settings. Print it for a report.

    Attributes:
        quantity: What was estimated, in words.
        output: The output's name.
        is_in_own_units: Whether the quantity has the units of the output, as a mean has and a variance has not.
        conditions: How the inputs depart from the emulator's own distribution, in words; empty if they do not.
        value: The estimate, corrected by the held-out runs.
        interval: The lower and upper limits of the estimate, which include the emulator's own error.
        confidence: The level of that interval.
        notes: Remarks on what the answer rests on, among them every warning.
    """

    quantity: str
    output: str
    is_in_own_units: bool
    conditions: str
    value: float
    interval: tuple[float, float]
    confidence: float
    notes: tuple[Diagnostic, ...]

    def _shown_as(self) -> View:
        lower, upper = self.interval
        record = {"value": self.value, "lower": lower, "upper": upper, "confidence": self.confidence}
        table = Table.of_records([record], axes={"quantity": [self.quantity]}, interval=("lower", "upper"))
        return View("Estimate", [table, Remarks("Notes", self.notes)])

    def __str__(self) -> str:
        lower, upper = self.interval
        ratio = abs(self.value) / (upper - lower) if 0 < upper - lower < np.inf else 1
        digits = 3 + int(np.log10(max(ratio, 1)))  # enough to tell the limits apart
        value, lower_text, upper_text = (f"{float(f'{x:.{digits}g}'):.12g}" for x in (self.value, lower, upper))
        line = f"The {self.quantity} is {value}, {100 * self.confidence:g}% interval {lower_text} to {upper_text}"
        return View(
            line, [f"This is with {self.conditions}." if self.conditions else "", Remarks("Notes", self.notes)]
        ).text()


def estimate(
    emulator: ModelLike,
    of: Estimated = "mean",
    *,
    output: str | None = None,
    inputs: InputsLike | None = None,
    at: Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    n: int = 1024,
    rng: Seed = None,
) -> Estimate:
    """Estimate a quantity of the output over both the inputs and the simulator's noise, with its interval.

    It warns when the answer rests on a tail beyond the runs. If runs crash, the answer is about the runs that finish.

    Args:
        of: Any quantity of `Emulator.band`, such as "mean" or ("quantile", 0.999). ("power_mean", m) is the m-th root
            of the mean of yᵐ, as for a fatigue load. For a function of an array of y, the mean of its values is
            estimated.
        output: Which output of several, or which reading of a curve, such as "peak beds".
        inputs: `Inputs` or marginals by name, which replace the emulator's distribution of the named inputs.
        at: Values at which to hold some inputs. The other inputs follow their distribution given these values.
        confidence: The level of the interval.
        n: The size of the sample of the inputs.
        rng: A seed or generator for that sample and for the emulator's draws.

    Returns:
        An `Estimate`, with its `value`, its `interval` and its `notes`.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> round(gk.analysis.estimate(emulator, "mean", rng=0).value, 1)
        1.5
    """
    model = ModelAdapter.of(emulator, "estimate", output)
    generator = as_generator(rng)
    question = _question(model, inputs, at, confidence, n, model.draws(DRAWS, generator), generator)
    found = _answer(question, of)
    return _estimate(f"{_described(of)} of {model.output}", of, question, found.value, found.limits, question.notes)


def compare(
    emulator: ModelLike,
    of: Estimated = "mean",
    *,
    at: Mapping[str, Any],
    baseline: Mapping[str, Any] | None = None,
    output: str | None = None,
    inputs: InputsLike | None = None,
    confidence: float = 0.95,
    n: int = 512,
    rng: Seed = None,
) -> Estimate:
    """Estimate how much greater a quantity is at one setting than at another, with the interval of that difference.

    The two sides share their sample of the other inputs and the emulator's draws, so their errors partly cancel.

    Args:
        at: Values of some inputs, such as {"policy": "masks"}.
        baseline: The values of inputs with which `at` is compared. By default no input is held.

    The other arguments are those of `estimate`.

    Returns:
        An `Estimate` of the quantity at `at`, minus the quantity at `baseline`.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> round(gk.analysis.compare(emulator, at={"load": 1}, baseline={"load": 0}, rng=0).value)
        2
    """
    model = ModelAdapter.of(emulator, "compare", output)
    if not at:
        raise DataError("compare needs the values of some inputs in at, as in at={'policy': 'masks'}.")
    generator = as_generator(rng)
    draws, seed = model.draws(DRAWS, generator), int(generator.integers(2**63))
    sides = [_question(model, inputs, held, confidence, n, draws, as_generator(seed)) for held in (at, baseline)]
    first, second = (_answer(side, of) for side in sides)
    correlation = 0.0
    if first.errors.shape == second.errors.shape:
        correlation = (
            first.errors @ second.errors / (np.linalg.norm(first.errors) * np.linalg.norm(second.errors) + TINY)
        )
    # The difference is low where the first is low and the second is high, and the other way round.
    own, other = np.abs(first.limits - first.value), np.abs(second.limits - second.value)[::-1]
    with np.errstate(invalid="ignore"):
        reach = np.nan_to_num(np.sqrt(np.maximum(own**2 + other**2 - 2 * correlation * own * other, 0)), nan=np.inf)
    after, before = (attrs.evolve(side.over, replaced=()).conditions or "random inputs" for side in sides)
    quantity = f"change in the {_described(of)} of {model.output} from {before} to {after}"
    shared = attrs.evolve(sides[0], over=attrs.evolve(sides[0].over, fixed={}))
    value = first.value - second.value
    return _estimate(quantity, of, shared, value, value + reach * [-1, 1], [*sides[0].notes, *sides[1].notes])


def _question(
    model: ModelAdapter,
    inputs: Any,
    at: Any,
    confidence: float,
    n: int,
    draws: Sequence[ModelAdapter],
    rng: np.random.Generator,
) -> Question:
    confidence, size = checked_confidence(confidence), replicate_size(n)
    return Question(model, InputLaw.holding(model.of_all_runs, inputs, at), confidence, size, draws, rng, [])


def _answer(question: Question, of: Any) -> Found:
    if (order := _order_of(of)) is not None:
        return question.power_mean(order)
    return question.mean_of(_checked(of)) if callable(of) else question.of(Statistic.of(of))


def _estimate(
    quantity: str, of: Estimated, question: Question, value: float, limits: Array, notes: Sequence[Diagnostic]
) -> Estimate:
    lower, upper = limits.tolist()
    return Estimate(
        quantity=quantity,
        output=question.model.output,
        is_in_own_units=(of[0] if isinstance(of, tuple | list) else of) in IN_OWN_UNITS,
        conditions=question.over.conditions,
        value=value,
        interval=(lower, upper),
        confidence=question.confidence,
        notes=tuple(dict.fromkeys(notes)),
    )


def _order_of(of: Any) -> float | None:
    """That of a power mean, and None for any other quantity."""
    match of:
        case ("power_mean", Real() as order) if 0 < float(order) < np.inf:
            return float(order)
        case "power_mean" | ("power_mean", *_):
            example = phrased(f"('power_mean', 10), but got {quoted(of)}", "--of power_mean,10")
            raise DataError(f"A power mean needs an order above 0, as in {example}.")
    return None


def _described(of: Estimated) -> str:
    if callable(of):
        return f"mean {getattr(of, '__name__', '<lambda>').replace('<lambda>', 'of the function')}"
    return str(Statistic.of(of)) if (order := _order_of(of)) is None else f"power mean of order {order:g}"


def _checked(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    def checked(y: Array) -> Array:
        values = as_floats(function(y), "What the function gives")
        if values.shape != np.shape(y):
            raise DataError("The function takes an array of outputs, and must give a number for each, as np.sqrt does.")
        return values

    return checked
