"""Limits on a probability, and the margin by which an estimate must meet one for the truth to do so.

A search goes where the emulator most underrates the probability. So the margin must hold at all the settings that could
have been picked, at once.
"""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from glamkit.analysis.events import event_of
from glamkit.analysis.integrate import Scenarios
from glamkit.analysis.optimisation.targets import Target
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.columns import reads_as_number
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.errors import DataError, phrased
from glamkit.core.support.shown import quoted
from glamkit.pickles import Portable

_TEXT = re.compile(r"\s*P\s*\((?P<event>.*)\)\s*(?:<=?|≤)(?P<probability>[^@()]+)(?:@(?P<confidence>.+))?")
_THRESHOLD = re.compile(r"(?P<output>[^<>≤≥]*)(?P<side><=|≤|>)(?P<threshold>[^<>≤≥=]+)")  # its name needs no quotes
_DRAWS, _DRAWS_SCENARIOS = 48, 16  # they give a standard error to a tenth
_FLOOR = 0.1  # of the limit; a draw's law is often bounded, and how far below this it goes does not matter
_CONTENDERS = 64  # the best settings of a screening, among which the errors' correlations are measured
_IN_DOUBT = 3.0  # standard errors; a setting that meets the limit by more cannot be the one that breaks it
_MAXIMA = 4000  # simulated, for their upper quantile


@attrs.frozen(eq=False, repr=False)
class Limit(Portable):
    """A constraint that P(Y ≤ below), P(Y > above) or the chance of an event is at most `probability`.

    Attributes:
        event: Text such as "stress > 1 or sag > 2", as in `failure_probability`.
        output: What Y is: the name of an output or of a reading, or another emulator, whose inputs are matched by
            name. By default it is the output that is optimised. An event names the outputs of that other emulator.
        confidence: The chance that the limit truly holds at the chosen setting, allowing for the choice. At 0.5 the
            odds are even.
    """

    probability: float
    below: float | None = attrs.field(default=None, kw_only=True)
    above: float | None = attrs.field(default=None, kw_only=True)
    output: Any = attrs.field(default=None, kw_only=True)
    confidence: float = attrs.field(default=0.9, kw_only=True)
    event: str | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.probability, Real) or not 0 < float(self.probability) < 1:
            given = quoted(self.probability)
            raise DataError(f"A limit's probability must lie between 0 and 1, such as 0.05, not {given}.")
        if not isinstance(self.confidence, Real) or not 0.5 <= float(self.confidence) < 1:
            raise DataError(f"A limit's confidence must be at least 0.5 and below 1, not {quoted(self.confidence)}.")
        event_of(self)

    def __repr__(self) -> str:
        """Stores know a goal by this text, so an event is in it only if there is one."""
        fields = {name: value for name, value in attrs.asdict(self, recurse=False).items() if name != "event" or value}
        return f"Limit({', '.join(f'{name}={value!r}' for name, value in fields.items())})"


def outputs_of(limit: Limit) -> tuple[str, ...]:
    """The names of those that it needs from the emulator that is optimised."""
    if isinstance(limit.output, str):
        return tuple(dict.fromkeys([limit.output, *event_of(limit).outputs]))
    return event_of(limit).outputs if limit.output is None else ()


def first_limited(limits: Sequence[Limit]) -> str | None:
    """The first output that some limits name. Under a known objective, its runs say where the search may go."""
    return next((output for limit in limits for output in outputs_of(limit)), None)


def as_limits(subject_to: Any) -> tuple[Limit, ...]:
    """A user's `subject_to`: none, one or several, each perhaps as text or as a mapping of its arguments."""
    listed = () if subject_to is None else subject_to if isinstance(subject_to, list | tuple) else [subject_to]
    return tuple(map(_as_limit, listed))


def _as_limit(given: Any) -> Limit:
    if isinstance(given, Limit):
        return given
    if isinstance(given, Mapping) and "probability" in given and given.keys() <= attrs.fields_dict(Limit).keys():
        return Limit(**given)
    if isinstance(given, str) and (parts := _TEXT.fullmatch(given)):
        texts = {name: parts[name] for name in ("probability", "confidence") if parts[name]}
        named = {"event": parts["event"]}
        simple = _THRESHOLD.fullmatch(parts["event"])
        if simple and reads_as_number(simple["threshold"]) and not reads_as_number(simple["output"]):
            texts["above" if simple["side"] == ">" else "below"] = simple["threshold"]
            named = {"output": simple["output"].strip() or None}
        if all(map(reads_as_number, texts.values())):
            return Limit(**named, **{key: float(text) for key, text in texts.items()})  # type: ignore[arg-type]
    or_object = phrased(" or be a gk.analysis.Limit(0.05, above=...),", "")
    raise DataError(
        f"A limit must look like 'P(wait > 2) <= 0.05' or 'P(stress > 1 or sag > 2) <= 0.01',{or_object} not "
        f"{quoted(given)}. It is the greatest chance of an event that you want to avoid."
    )


@attrs.frozen(eq=False)
class Constraint:
    """A limit on a target's probability, which a setting must meet by so many standard errors of its log-odds."""

    target: Target
    limit: Limit
    margin: float = 0.0
    _draws: Sequence[ModelAdapter] = ()
    _scenarios: Scenarios | None = None

    def excess(self, settings: Array, scenarios: Scenarios, drawn: ModelAdapter | None = None) -> Array:
        """The log-odds by which each setting falls short, by the model or by a draw. At most 0 if it is allowed."""
        excess = self._log_odds(self.target.by_draws(settings, scenarios, [drawn])[0])
        if self.margin:
            excess = excess + self.margin * self.by_draws(settings).std(axis=0)
        return excess - self._log_odds(np.array(self.limit.probability))

    def guarded(self, rivals: Array, rng: np.random.Generator) -> "Constraint":
        """With the margin that its confidence asks for. `rivals` meet it without one, the best first."""
        draws, scenarios = self.target.model.draws(_DRAWS, rng), self.target.scenarios(_DRAWS_SCENARIOS, rng)
        if not draws:
            return self
        guarded, settings = attrs.evolve(self, draws=draws, scenarios=scenarios), rivals[:_CONTENDERS]
        margin = self.margin_among(self.excess(settings, scenarios), guarded.by_draws(settings), rng)
        return attrs.evolve(guarded, margin=margin)

    def margin_among(self, excess: Array, drawn: Array, rng: np.random.Generator) -> float:
        """The margin for a choice among settings that meet the limit, the best first. Draws are rows of `drawn`."""
        excess, drawn = excess[:_CONTENDERS], drawn[:, :_CONTENDERS]
        is_in_doubt = excess + _IN_DOUBT * drawn.std(axis=0) > 0
        is_in_doubt[0] = True
        # A draw is one member, whereas the estimate averages them all, and so errs less.
        averaging = float(np.linalg.norm(self.target.model.member_weights))
        return averaging * greatest_error(drawn[:, is_in_doubt], self.limit.confidence, rng)

    def by_draws(self, settings: Array) -> Array:
        """The log-odds at each setting, with a row for each draw."""
        assert self._scenarios is not None
        return self._log_odds(self.target.by_draws(settings, self._scenarios, self._draws))

    def _log_odds(self, probability: Array) -> Array:
        floor = _FLOOR * min(self.limit.probability, 1 - self.limit.probability)
        return np.log((probability + floor) / (1 - probability + floor))


def greatest_error(drawn: Array, level: float, rng: np.random.Generator) -> float:
    """A quantile of the greatest error among some settings (columns), in standard errors.

    Their errors are taken to have a Gaussian copula, whose correlations come from the draws (rows).
    """
    scores = special.ndtri((stats.rankdata(np.nan_to_num(drawn), axis=0) - 0.5) / len(drawn))
    scores /= np.maximum(np.linalg.norm(scores, axis=0), TINY)
    maxima = (rng.standard_normal((_MAXIMA, len(drawn))) @ scores).max(axis=1)
    return float(max(np.quantile(maxima, level), special.ndtri(level)))
