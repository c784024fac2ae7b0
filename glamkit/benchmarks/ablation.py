"""The study behind `glamkit study --trials`: the default beside itself without each of its members."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from glamkit.benchmarks.simulators.generated import RandomSimulator, generate
from glamkit.benchmarks.studies import PAPER_SIMULATORS
from glamkit.core.fitting.contracts import Simulator
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import Range
from glamkit.core.support.arrays import Array

_METHODS = {
    "auto": "auto",
    "without the network": "stack:members=glam+feature+stretched",
    "without the feature": "stack:members=glam+network+stretched",
    "without the stretched": "stack:members=glam+network+feature",
    "without y's own scale": "stack:glam.own_scale=false:feature.own_scale=false:stretched.own_scale=false",
    "without any warp": "stack:warps=none",
}
_FIRST_SEED = 20_000  # far from those on which the default was tuned
_RANDOM, _WITH_REGIMES = 40, 20  # simulators
_PAPER_DESIGNS = 5
_COMMON = {"methods": _METHODS, "sizes": [500], "metrics": ["excess-crps"], "test_size": 200}


@attrs.frozen
class Generated(Simulator):
    """The random simulator of one seed."""

    seed: int
    with_regimes: bool = False

    reference_replications = 500  # at 200 points, they give an excess CRPS to about 0.1

    @property
    def inputs(self) -> Inputs:
        return Inputs([Range(lower, upper) for lower, upper in self._simulator.ranges.tolist()])

    def run(self, X: Array, rng: np.random.Generator) -> Array:
        return self._simulator.run(X, rng)

    @cached_property
    def _simulator(self) -> RandomSimulator:
        return generate(self.seed, with_regimes=self.with_regimes).simulator


def trial_plans() -> list[dict[str, Any]]:
    """The arguments of each study. A random simulator gets one design, since another simulator tells more."""
    random = {f"random/{seed}": Generated(seed) for seed in range(_FIRST_SEED, _FIRST_SEED + _RANDOM)}
    regimes = {f"regimes/{seed}": Generated(seed, True) for seed in range(_FIRST_SEED, _FIRST_SEED + _WITH_REGIMES)}
    paper = {f"paper/{name}": name for name in PAPER_SIMULATORS}
    return [
        {**_COMMON, "simulators": random | regimes, "repetitions": 1},
        {**_COMMON, "simulators": paper, "repetitions": _PAPER_DESIGNS},
    ]
