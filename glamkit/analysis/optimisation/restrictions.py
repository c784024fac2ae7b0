"""`where=` and `objective=`: known functions of the inputs themselves. Text is parsed, and never evaluated."""

import ast
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise
from typing import Any, TypeAlias

import attrs
import numpy as np

from glamkit.analysis.slices import as_written
from glamkit.core.inputs.categorical import has_text_levels
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError, argument, phrased
from glamkit.core.support.shown import quoted

Rule: TypeAlias = str | Callable[[Mapping[str, Array]], Any]
Where: TypeAlias = Rule | list[Rule] | tuple[Rule, ...] | None

_LONGEST = 2000  # characters; Python's parser gives up on far longer ones
_ROUNDING = 1e-12  # of the terms' size, so that 0.1 + 0.2 <= 0.3 holds
_EXAMPLE = "such as 'a + 2 * b <= 1.5'"


@attrs.frozen(eq=False)
class Restriction:
    """What some rules allow of the `columns` that are set.

    Attributes:
        inequalities: Each has a coefficient for every input and then a constant, whose sum may not exceed 0; and
            whether it must even be below 0.
    """

    inputs: Inputs
    columns: list[int]
    inequalities: list[tuple[Array, bool]]
    functions: list[Callable[[Mapping[str, Array]], Any]]

    @classmethod
    def of(cls, where: Where, inputs: Inputs, columns: Collection[int]) -> "Restriction":
        """A user's argument, which is refused if it is wrong."""
        rules = [] if where is None else list(where) if isinstance(where, list | tuple) else [where]
        if not all(isinstance(rule, str) or callable(rule) for rule in rules):
            raise DataError(f"where takes text {_EXAMPLE}, a function, or a list of those, not {quoted(where)}.")
        inequalities = [each for rule in rules if isinstance(rule, str) for each in _parsed(rule, inputs, columns)]
        return cls(inputs, sorted(columns), inequalities, [rule for rule in rules if callable(rule)])

    def __bool__(self) -> bool:
        return bool(self.inequalities or self.functions)

    def allows(self, points: Array) -> Array:
        """A flag for each point."""
        is_allowed, extended = np.ones(len(points), bool), np.column_stack([points, np.ones(len(points))])
        for coefficients, is_strict in self.inequalities:
            slack = _ROUNDING * np.abs(extended) @ np.abs(coefficients)
            is_allowed &= extended @ coefficients < -slack if is_strict else extended @ coefficients <= slack
        for function in self.functions:
            is_allowed &= self._asked(function, points)
        return is_allowed

    def _asked(self, function: Callable[[Mapping[str, Array]], Any], points: Array) -> Array:
        flags = _called(function, "where", self.inputs, self.columns, points)
        if flags.dtype != bool or flags.shape not in ((), (len(points),)):
            raise DataError(
                "The function in where gets an array for each input by name, and must give a Boolean for each point, "
                f"as lambda x: x['a'] * x['b'] <= 1 does. It gave {flags.dtype} of shape {flags.shape}."
            )
        return flags


@attrs.frozen(eq=False)
class KnownFunction:
    """A user's `objective`: a function, or the coefficients of the inputs and the constant that its text gives."""

    name: str
    function: Callable[[Mapping[str, Array]], Any] | Array
    inputs: Inputs
    columns: list[int]

    @classmethod
    def of(cls, objective: Any, inputs: Inputs, columns: Collection[int]) -> "KnownFunction":
        """It may depend on the `columns` that are set, and is refused if it is wrong."""
        if callable(objective):
            return cls(
                getattr(objective, "__name__", "<lambda>").replace("<lambda>", "objective"),
                objective,
                inputs,
                sorted(columns),
            )
        refusal = DataError(
            f"objective takes a linear sum such as 'a + 2 * b', or a function, not {quoted(objective):.80}."
        )
        sides, signs = (
            _sides(objective, "objective", inputs, columns, refusal) if isinstance(objective, str) else ([], [])
        )
        if not sides or signs:
            raise refusal
        return cls(objective.strip(), sides[0], inputs, sorted(columns))

    def __call__(self, points: Array) -> Array:
        if not callable(self.function):
            return np.asarray(points @ self.function[:-1] + self.function[-1])
        values = _called(self.function, "objective", self.inputs, self.columns, points)
        if values.dtype.kind not in "iuf" or values.shape != (len(points),) or not np.isfinite(values).all():
            raise DataError(
                "The function in objective gets an array for each input by name, and must give a finite number for "
                f"each point, as lambda x: x['a'] * x['b'] does. It gave {values.dtype} of shape {values.shape}."
            )
        return values.astype(float)


def _called(
    function: Callable[[Mapping[str, Array]], Any], asker: str, inputs: Inputs, columns: list[int], points: Array
) -> Array:
    by_name = {inputs.names[j]: as_written(inputs.marginals[j], points[:, j].copy()) for j in columns}
    try:
        return np.asarray(function(by_name))
    except KeyError as error:
        known = ", ".join(by_name)
        raise DataError(
            f"The function in {asker} asks for {error}, but the inputs that are set are {known}."
        ) from error


def _parsed(text: str, inputs: Inputs, columns: Collection[int]) -> list[tuple[Array, bool]]:
    """The inequalities in a text, which may be a chain such as "1 <= a + b <= 2"."""
    refusal = DataError(
        f"where takes a linear inequality {_EXAMPLE}, not {text!r:.80}. Give anything else as a function."
    )
    sides, signs = _sides(text, "where", inputs, columns, refusal)
    if not signs or not all(isinstance(sign, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for sign in signs):
        raise refusal
    return [
        (left - right if isinstance(sign, ast.Lt | ast.LtE) else right - left, isinstance(sign, ast.Lt | ast.Gt))
        for sign, (left, right) in zip(signs, pairwise(sides), strict=True)
    ]


def _sides(
    text: str, asker: str, inputs: Inputs, columns: Collection[int], refusal: DataError
) -> tuple[list[Array], list[ast.cmpop]]:
    """The linear sums in a text, each as the inputs' coefficients and a constant; and the comparisons between them."""

    def linear(node: ast.expr) -> Array:
        match node:
            case ast.Constant(value=int(number) | float(number)):
                return np.append(np.zeros(len(inputs)), float(number))
            case ast.Name(id=name) | ast.Constant(value=str(name)):  # a name with spaces stands in quotes
                return np.eye(len(inputs) + 1)[_column(name, asker, inputs, columns)]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return -linear(operand) if isinstance(sign, ast.USub) else linear(operand)
            case ast.BinOp(left=left, op=operation, right=right):
                return combined(linear(left), operation, linear(right))
        raise refusal

    def combined(left: Array, operation: ast.operator, right: Array) -> Array:
        match operation:
            case ast.Add():
                return left + right
            case ast.Sub():
                return left - right
            case ast.Mult() if not (left[:-1].any() and right[:-1].any()):
                return left * right[-1] if left[:-1].any() else left[-1] * right
            case ast.Div() if right[-1] and not right[:-1].any():
                return left / right[-1]
        raise refusal

    try:
        tree = ast.parse(text.strip().replace("≤", "<=").replace("≥", ">=")[:_LONGEST], mode="eval").body
        nodes, signs = ((tree.left, *tree.comparators), tree.ops) if isinstance(tree, ast.Compare) else ((tree,), [])
        with np.errstate(all="ignore"):
            sides = list(map(linear, nodes))
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise refusal from None
    if len(text) > _LONGEST or not np.isfinite(sides).all():
        raise refusal
    return sides, signs


def _column(name: str, asker: str, inputs: Inputs, columns: Collection[int]) -> int:
    named, over, at = f"{argument(asker)} names", argument("over"), argument("at")
    if name not in inputs.names:
        raise DataError(f"{named} {name!r}, but the inputs are {', '.join(inputs.names)}.")
    column = inputs.names.index(name)
    if column not in columns:
        raise DataError(f"{named} {name!r}, which stays random. It can have only the inputs in {over} and {at}.")
    if has_text_levels(inputs.marginals[column]):
        instead = phrased("Give a function for that, or hold", "Hold")
        raise DataError(f"{named} the category {name!r}. {instead} it with {at}.")
    return column
