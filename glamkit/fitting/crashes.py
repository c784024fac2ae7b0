"""Learning where runs crash: the default method, fitted to a yes or a no for each run."""

from typing import Any

import attrs
import numpy as np
from scipy import special

from glamkit.core.fitting.adapter import ModelAdapter, models_of
from glamkit.core.fitting.record import Crashes, PredictedRuns
from glamkit.core.fitting.runs import Runs
from glamkit.core.support.errors import ComponentError, muted
from glamkit.emulator import with_crashes
from glamkit.registry import REGISTRY

# In log-likelihood. The members and their weights were chosen on the held-out runs, so chance alone may gain this.
_GAIN_BY_CHANCE = 3.0


def with_learned_crashes(model: Any, every: Runs) -> Any:
    """The model with what `Runs.crashed` shows. A plugin's own kind of model must have learned that itself."""
    first = next(iter(models_of(model).values()))
    if ModelAdapter(first).has_record:
        return with_crashes(model, learned_crashes(every))
    if not hasattr(first, "crash_probability"):
        raise ComponentError(f"{type(first).__name__} has no crash_probability, so it cannot keep crashed=.")
    return model


def learned_crashes(every: Runs) -> Crashes:
    """From `Runs.crashed`."""
    with muted():  # its troubles would pass for those of the output
        emulator = REGISTRY.resolve("methods", "auto").fit(every, np.random.default_rng(0))
    share = float(np.average(every.y, weights=every.weights))
    trust = _trust(emulator.record.held_out, share)
    record = attrs.evolve(emulator.record, held_out=None, fingerprints=None)
    return Crashes(attrs.evolve(emulator, record=record), share, trust)


def _trust(held_out: PredictedRuns, share: float) -> float:
    """The chance that crashes depend on the inputs, by how much better than a constant the fit predicts unseen runs."""
    runs = held_out.outcomes
    least = 1 / (runs.weights.sum() + 1)  # so that no one run can refute the fit
    chances = np.clip(held_out.law.pmf(runs.outputs), least, 1)
    gains = np.log(chances / np.where(runs.outputs > 0, share, 1 - share))
    gain = runs.weights @ gains / runs.runs_as_one(gains)
    # The terms were chosen with every run in view, so the first run of the rarer kind only confirms itself.
    n_rarer = max(min(runs.weights @ runs.outputs, runs.weights @ (1 - runs.outputs)), 1)
    return float(special.expit(gain * (1 - 1 / n_rarer) - _GAIN_BY_CHANCE))
