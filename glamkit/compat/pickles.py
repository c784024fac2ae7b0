"""Reading the pickles of earlier releases, whose classes had other names, fields or modules."""

import sys
from types import ModuleType
from typing import Any

import attrs
import numpy as np

from glamkit.compat.facts import coded, old_record, with_peak_in_times
from glamkit.compat.free_form import FreeForm, FreeFormFamily
from glamkit.core.distributions.warped import Log, Warped
from glamkit.core.fitting.adapter import models_of
from glamkit.core.fitting.predictive import Memory
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.run_support import RunSupport
from glamkit.core.support import errors
from glamkit.members.ensemble import Ensemble
from glamkit.members.glam import Glam
from glamkit.pickles import CLASSES, MIGRATIONS, State, class_named

_FORMER_NAMES = {
    "_Memory": Memory,
    "Cloud": RunSupport,
    "Curves": FreeForm,
    "CurveFamily": FreeFormFamily,
    "Exponentiated": Warped,
}
_WITH_NOTES = "Answer BestSetting Bootstrap Check FailureProbability Posterior Report SobolIndices"
# Pickles of the first release name a class with its module. These modules held classes, and are gone.
_FORMER_MODULES = """
    analysis.checking analysis.curves benchmarks.oracle benchmarks.simulators.varied core.contracts core.distribution
    core.empirical core.evaluation core.expansion core.exponentiated core.family core.likelihood core.marginal
    core.mixture core.objective core.polynomials core.quantities core.runs core.scipy_law core.units estimators.mle_bic
    initializers.robust_fgls recipe report
"""


class _FormerModule(ModuleType):
    """It has every portable class, wherever that lives today."""

    def __getattr__(self, name: str) -> Any:
        if name[0].isupper():
            return class_named(name)
        raise AttributeError(name)


def read_old_pickles() -> None:
    """Let their names and states lead to today's."""
    CLASSES.update(_FORMER_NAMES, Auto=class_named("Stack"))
    MIGRATIONS.update(Emulator=_emulator, Ensemble=_ensemble, Warped=_warped)
    MIGRATIONS.update(dict.fromkeys(_WITH_NOTES.split(), _with_codes), JointEmulator=_joint)
    MIGRATIONS.update(CurveEmulator=_curve_emulator, StepModel=_step_model, ComponentModel=_component_model)
    for former in _FORMER_MODULES.split():
        sys.modules[f"glamkit.{former}"] = _FormerModule(f"glamkit.{former}")
    sys.modules["glamkit.core.errors"] = errors
    vars(sys.modules["glamkit.core.inputs"])["Inputs"] = Inputs


def _emulator(state: State) -> State:
    if "_polynomials" in state:
        glam = Glam(state["family"], state["_polynomials"], state["_coefficients"])
        state = {**state, "ranges": state["_ranges"], "_ensemble": Ensemble.of_one(glam)}
    if "record" in state:
        return state
    report, is_chosen = state["report"], state["_ensemble"].is_chosen
    record = old_record(state["_recipe"], is_chosen, state.get("_cloud"), report.n_runs, report.n_groups)
    return {**state, "record": record}


def _with_codes(state: State) -> State:
    return {**state, **{name: tuple(map(coded, state[name])) for name in ("notes", "findings") if name in state}}


def _ensemble(state: State) -> State:
    if "glams" not in state:
        return state
    members = [glam.as_of_format_2() for glam in state["glams"]]
    ensemble = Ensemble.of_stored(members, state["weights"], state["observation"], state["is_chosen"])
    return attrs.asdict(ensemble, recurse=False)


def _warped(state: State) -> State:
    return attrs.asdict(Warped(state["_log_law"], Log()), recurse=False) if "_log_law" in state else state


def _joint(state: State) -> State:
    if "_copula" not in state:
        return state
    dependence = class_named("CopulaDependence")(
        state["inputs"].names, tuple(state["_models"]), state["_copula"], state["_span"]
    )
    return {**_with_codes(state), "_dependence": dependence}


def _step_model(state: State) -> State:
    """A model was once of one series."""
    if "stepping" not in state:
        return state
    own = {name: value for name, value in state.items() if name != "stepping"}
    networks, turns = class_named("StepNetworks")(clues=np.empty((0, 2), int), **own), state["stepping"].fixed.size
    return {"steppings": (state["stepping"],), "networks": (networks,), "turns": np.zeros(turns, int)}


def _component_model(state: State) -> State:
    """Likewise."""
    if "decomposition" not in state:
        return state
    own = {name: value for name, value in state.items() if name != "scores"}
    has_size = len(models_of(state["scores"])) > len(state["decomposition"].components)
    return {"series": (class_named("ComponentSeries")(has_size=has_size, **own),), "scores": state["scores"]}


def _curve_emulator(state: State) -> State:
    if "_sampler" in state:
        return state
    model, curves = state["_model"], state["_curves"]
    method, own = ("steps", model.steppings[0]) if hasattr(model, "steppings") else ("components", model.series[0])
    curves = attrs.evolve(curves, observation=own.observation, warp=own.warp)
    sampler, held_out = class_named("SeriesSampler")((curves,), model, (method,)), state["held_out"]
    held_out = attrs.evolve(held_out, crps=with_peak_in_times(held_out.crps, curves.times))
    return {**state, "output": curves.runs.output, "held_out": held_out, "_sampler": sampler}
