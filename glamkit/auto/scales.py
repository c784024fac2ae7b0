"""The scale on which the default describes y: its own, or a warp of it."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Log, Warp, latent_values
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.runs import Output, Runs, sides_of
from glamkit.core.fitting.standardise import Standardised, standardise
from glamkit.core.support.arrays import Array
from glamkit.estimators.pilot import pilot_fit, pilot_runs
from glamkit.families.normal import NormalFamily
from glamkit.warps.logit import Logit
from glamkit.warps.sqrt import Sqrt

SEARCHED_WARPS = ("sqrt", "log", "logit")
_SHIFTS = 0.02 * 2.0 ** np.arange(8)  # of the runs' typical distance from an end: from a strong warp to a mild one
_FIRST_SHIFT = 4  # where the search among those starts
_CROWD, _BESIDE = 0.05, 0.1  # runs crowd against an end if this share lies within that share of their range from it
_MOST_GAP = 0.03  # of that range, between the end and the nearest run
_NEAR_ZERO = 0.5  # of the median, for the least run
_SHARE_ENDS = (1.0, 100.0)  # of fractions and of percentages
_LEAST_GAIN = 2.0  # in the pilot fit's log posterior; the best of several warps gains nearly as much by chance
_MARGIN = 0.5  # of the runs' range: how far beyond it a warp is trusted


@attrs.frozen
class Scale:
    """A warp of y, or None for y's own scale.

    Attributes:
        reach: The latent outputs beyond which the warp goes on as a straight line.
    """

    warp: Warp | None = None
    reach: tuple[float, float] = (-np.inf, np.inf)


@attrs.frozen(eq=False)
class _End:
    """The lower end of the outputs for a `sign` of 1, and the upper one for −1.

    Attributes:
        is_shown: Whether it is a bound, or a round number that the runs show. Else it is the extreme run.
        origins: Places at or beyond it for a logarithm's origin, the nearest first.
    """

    sign: int
    value: float
    is_shown: bool
    origins: tuple[float, ...]

    @classmethod
    def of(cls, sign: int, y: Array, bound: float, natural: Sequence[float], step: float) -> "_End":
        """`natural` holds the round number that is an end on this side, if any is."""
        shown = [bound] if np.isfinite(bound) else natural
        value = shown[0] if shown else float(sign * np.min(sign * y))
        distances = sign * (y - value)
        typical = float(np.median(distances[distances > 0]))
        shifts = [max(share * typical, step / 2) for share in _SHIFTS.tolist()]
        if distances.min() > step / 2:
            shifts[0] = 0.0
        return cls(sign, value, bool(shown), tuple(value - sign * shift for shift in shifts))

    def logarithms(self) -> list[Warp]:
        return [Log(origin=origin, mirrored=self.sign < 0) for origin in self.origins]

    def root(self) -> Warp:
        return Sqrt(origin=self.value if self.is_shown else self.origins[_FIRST_SHIFT])


def best_scale(
    runs: Runs, functions: Sequence[Functions], observation: Observation, warps: Sequence[Warp | str]
) -> Scale:
    """The scale on which a pilot fit explains the runs best.

    The `SEARCHED_WARPS` stand for a root and logarithms from either end of the outputs, and for the log-odds if both
    ends are shown.
    """

    known: dict[str, float] = {}  # by each warp's text, since a plugin's warp need not be hashable

    def evidence(warp: Warp | None) -> float:
        if (text := repr(warp)) not in known:
            standardised = standardise(runs, NormalFamily(), functions, warp, observation)
            log_posterior = pilot_fit(standardised.data).log_posterior + _log_jacobian(standardised, warp)
            known[text] = float(np.nan_to_num(log_posterior, nan=-np.inf))
        return known[text]

    ends = lower, upper = _ends(runs, observation)
    rows: list[Sequence[Warp]] = []
    for end in ends if "sqrt" in warps or "log" in warps else ():
        # The mildest logarithm shows whether the scale should bend that way at all.
        if (end.is_shown or _lean_on(runs, end)) and evidence(end.logarithms()[-1]) > evidence(None):
            if "sqrt" in warps:
                rows.append([end.root()] * len(_SHIFTS))
            if "log" in warps and not _is_denied(runs, end):
                rows.append(end.logarithms())
    if "logit" in warps and lower.is_shown and upper.is_shown:
        rows.append([Logit(lower=first, upper=last) for first, last in zip(lower.origins, upper.origins, strict=True)])
    rows += [[warp] * len(_SHIFTS) for warp in warps if not isinstance(warp, str) and _holds(warp, runs, observation)]
    if not rows:
        return Scale()
    peaks = [(row, _climb(row, evidence, _FIRST_SHIFT, stride=2)) for row in rows]
    row, at = max(peaks, key=lambda peak: evidence(peak[0][peak[1]]))
    best = row[_climb(row, evidence, at, stride=1)]
    if not evidence(best) > evidence(None) + _LEAST_GAIN:
        return Scale()
    return scale_of(best, runs, observation)


def scale_of(warp: Warp, runs: Runs, observation: Observation) -> Scale:
    """A warp with its reach."""
    first, last = (_reach(runs, warp, end) for end in _ends(runs, observation))
    return Scale(warp, (first, last))


def _ends(runs: Runs, observation: Observation) -> tuple[_End, _End]:
    """Round numbers count as ends only on a side of which the user has said nothing.

    0 is the same in all units of an amount, so it is enough that the runs come near it. 1 and 100 are not.
    """
    declared, y = runs.declared or Output(), runs.y
    sizes = np.abs(y)
    zero = [0.0] if sizes.min() < _NEAR_ZERO * np.median(sizes) else []
    full = [end for end in _SHARE_ENDS if y.min() >= 0 and _is_crowded(end - y)]
    least = ([0.0] if full else zero) if y.min() >= 0 else []
    greatest = zero if y.max() <= 0 else full
    return (
        _End.of(1, y, observation.lower, least if declared.lower is None else [], observation.step),
        _End.of(-1, y, observation.upper, greatest if declared.upper is None else [], observation.step),
    )


def _holds(warp: Warp, runs: Runs, observation: Observation) -> bool:
    """Whether every run has a latent value within the warp's domain."""
    below, above = observation.cell(runs.y)
    return bool(above.min() > warp.domain[0] and below.max() < warp.domain[1])


def _is_denied(runs: Runs, end: _End) -> bool:
    """Whether the user has said that there is no such end."""
    declared = runs.declared or Output()
    return (declared.lower if end.sign > 0 else declared.upper) == -end.sign * np.inf


def _lean_on(runs: Runs, end: _End) -> bool:
    """Whether the runs gather towards this end, and their longer tail is the other one or was cut off."""
    if (sides_of(runs) == -end.sign).any():
        return False
    return bool(end.sign * (np.mean(runs.y) - np.median(runs.y)) > 0 or sides_of(runs).any())


def _is_crowded(distances: Array) -> bool:
    shares = distances / np.ptp(distances)
    return bool(0 <= shares.min() < _MOST_GAP and np.mean(shares < _BESIDE) >= _CROWD)


def _climb(warps: Sequence[Warp], evidence: Callable[[Warp], float], start: int, stride: int) -> int:
    """The position of the best of a row of warps whose evidence has one peak. Equal ones are passed."""
    at = start
    for move in (-stride, stride):
        while 0 <= at + move < len(warps) and evidence(warps[at + move]) >= evidence(warps[at]):
            at += move
        if evidence(warps[at]) > evidence(warps[start]):
            break
    return at


def _reach(runs: Runs, warp: Warp, end: _End) -> float:
    """How far to trust a warp towards one end.

    An exponential blows up any error far beyond the runs. And an origin that was merely fitted must not become a
    floor or a ceiling, so on that side the warp ends with the runs.
    """
    if (sides_of(runs) == -end.sign).any():  # censored runs may lie any distance further
        return -end.sign * np.inf
    is_fitted_end = not end.is_shown and np.isfinite(warp.domain[0 if end.sign > 0 else 1])
    margin = 0.0 if is_fitted_end else _MARGIN * np.ptp(runs.y)
    furthest = end.sign * (np.min(end.sign * runs.y) - margin)
    return float(latent_values(warp, np.array(furthest)))


def _log_jacobian(standardised: Standardised, warp: Warp | None) -> float:
    """What turns the log-density of the pilot fit's latent outputs into that of y."""
    data = standardised.data
    counted = pilot_runs(data) & (True if data.intervals is None else data.intervals[0] == data.intervals[1])
    slopes = np.zeros(counted.sum()) if warp is None else warp.log_slope(standardised.outputs[counted])
    return float(data.weights[counted] @ (slopes - np.log(standardised.units.scale)))
