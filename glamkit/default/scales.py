"""Which warps of y are worth a fit."""

from collections.abc import Sequence

import numpy as np

from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.runs import Runs
from glamkit.core.fitting.standardise import Standardised, standardise
from glamkit.core.laws.observation import Observation
from glamkit.core.laws.warped import Log, Warp
from glamkit.core.support.arrays import Array
from glamkit.families.normal import NormalFamily
from glamkit.sketch import sketch, sketched_runs
from glamkit.warps.logit import Logit
from glamkit.warps.sqrt import Sqrt

_SHIFTS = (0.02, 0.3)  # of the runs' typical distance from an end: a strong warp and a mild one
_NATURAL_LEAST, _NATURAL_MOST = (0.0,), (0.0, 1.0, 100.0)  # ends that amounts, shares and percentages have
_NEAR = 3.0  # ranges of the runs; from further away, an end bends the scale too little to matter


def ranked_warps(
    runs: Runs, functions: Sequence[Functions], observation: Observation
) -> list[tuple[float, Warp | None]]:
    """Warps with a sketch's log posterior on their scale, relative to y's own and best first. None is y's own."""

    def evidence(warp: Warp | None) -> float:
        standardised = standardise(runs, NormalFamily(), functions, warp, observation)
        return sketch(standardised.data).log_posterior + _log_jacobian(standardised, warp)

    own = evidence(None)
    scores = [(evidence(warp) - own, warp) for warp in candidate_warps(runs.y, observation)]
    return sorted([(0.0, None), *scores], key=lambda scored: -np.nan_to_num(scored[0], nan=-np.inf))


def candidate_warps(y: Array, observation: Observation) -> list[Warp]:
    """Logarithms and a root from either end of the outputs, and the log-odds between both."""
    below = _origins(y, observation.lower, observation.step, _NATURAL_LEAST)
    mirrored_ends = [0.0 - end for end in _NATURAL_MOST]
    above = [-origin for origin in _origins(-y, -observation.upper, observation.step, mirrored_ends)]
    skew = np.mean(y) - np.median(y)
    warps: list[Warp] = []
    for origins, mirrored, is_leaning in ((below, False, skew > 0), (above, True, skew < 0)):
        end, is_known = origins[0], len(origins) > len(_SHIFTS) + 1
        if is_leaning or is_known:
            warps += [
                Sqrt(origin=end if is_known else origins[1]),
                *(Log(origin=origin, mirrored=mirrored) for origin in dict.fromkeys(origins[1:])),
            ]
    if min(len(below), len(above)) > len(_SHIFTS) + 1:
        warps += [
            Logit(lower=lower, upper=upper) for lower, upper in dict.fromkeys(zip(below[1:], above[1:], strict=True))
        ]
    return warps


def _origins(y: Array, bound: float, step: float, natural: Sequence[float]) -> list[float]:
    """The lower end of the outputs, and origins at or below it for a logarithm. A known end has one more."""
    least = float(y.min())
    near = [end for end in natural if 0 <= least - end < _NEAR * np.ptp(y)]
    is_known = bool(np.isfinite(bound) or near)
    end = bound if np.isfinite(bound) else max(near, default=least)
    typical = float(np.median(y[y > end] - end))
    shifts = [max(share * typical, step / 2) for share in _SHIFTS]
    if is_known:
        shifts = [0.0, shifts[1], shifts[1]] if least - step / 2 > end else [shifts[0], *shifts]
    return [end, *(end - shift for shift in shifts)]


def _log_jacobian(standardised: Standardised, warp: Warp | None) -> float:
    """What turns the log-density of the sketched runs' latent outputs into that of y."""
    data = standardised.data
    counted = sketched_runs(data) & (True if data.intervals is None else data.intervals[0] == data.intervals[1])
    slopes = np.zeros(counted.sum()) if warp is None else warp.log_slope(standardised.outputs[counted])
    return float(data.weights[counted] @ (slopes - np.log(standardised.units.scale)))
