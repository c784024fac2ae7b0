"""How the outputs of a run go together when some are curves: the series are sampled first, and then the numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.adapter import ModelAdapter, models_of
from glamkit.core.fitting.readings import check_known
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import Block, Shown, View
from glamkit.core.support.table import Table
from glamkit.curves.emulator import parts_of_curves
from glamkit.curves.links import Link, table_of_links
from glamkit.curves.numbers import NumbersGivenCurves
from glamkit.curves.sampler import CurveLaw, RunSampler, SeriesSampler, sample_series
from glamkit.curves.timeline import Timeline
from glamkit.emulator import with_crashes
from glamkit.joint.emulator import Dependence, JointEmulator, draws_of, parts_of_joint
from glamkit.joint.law import JointLaw, joint_law_of
from glamkit.joint.outputs import by_output
from glamkit.pickles import Portable


@attrs.frozen(eq=False)
class CurveDependence(Dependence):
    """The sampler of the series, and the models of any numbers.

    Attributes:
        numbers: Their model given the inputs alone, or None if every output is a curve.
        given_curves: Their model given the curves too, or None if those tell nothing more.
        links: How the outputs are correlated in the runs and in samples.
    """

    sampler: SeriesSampler
    numbers: Any = None
    given_curves: NumbersGivenCurves | None = None
    links: tuple[Link, ...] = ()

    def law(self, models: Mapping[str, Any], points: Array, uncertainty: bool) -> "RunLaw":
        if uncertainty and self.numbers is not None:
            joint_law_of(self.numbers, points[:1], uncertainty)  # which refuses now if they do not know their error
        return RunLaw(tuple(models), self, self.sampler.plausible(uncertainty), points.copy(), uncertainty)

    def sample_numbers(
        self, curves: Mapping[str, Array], points: Array, uncertainty: bool, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Those of runs whose curves have been sampled at these points."""
        if self.given_curves is not None:
            return self.given_curves.sample(self.sampler.series, curves, points, uncertainty, rng)
        size = len(next(iter(curves.values())))
        if self.numbers is None:
            return {}
        return joint_law_of(self.numbers, points, uncertainty).sample_outputs(size, rng=rng)

    def draws(self, models: Mapping[str, Any], n: int, rng: np.random.Generator) -> list[tuple[Any, Dependence]]:
        samplers, given = self.sampler.draws(n, rng), self.given_curves
        numbers = [None] * n if self.numbers is None else draws_of(self.numbers, n, rng)
        givens = [None] * n if given is None else [attrs.evolve(given, model=m) for m in draws_of(given.model, n, rng)]
        drawn: list[tuple[Any, Dependence]] = []
        for sampler, of_numbers, of_given in zip(samplers, numbers, givens, strict=True):
            own = {name: attrs.evolve(models[name], sampler=sampler) for name in sampler.by_name}
            own |= {} if of_numbers is None else models_of(of_numbers)
            drawn.append(({**models, **own}, CurveDependence(sampler, of_numbers, of_given, self.links)))
        return drawn

    def spans(self, models: Mapping[str, Any]) -> dict[tuple[str, str], Array]:
        return {(link.first, link.second): np.full(2, link.sampled) for link in self.links}

    def shown(self, models: Mapping[str, Any]) -> list[Block]:
        records = [
            {
                "curve": name,
                "times": len(curves.times),
                "method": models[name].method,
                "skill": models[name].held_out.skill_constant["values"],
                "90% coverage": models[name].held_out.coverage["values"],
            }
            for name, curves in self.sampler.by_name.items()
        ]
        formats = {"skill": ".0%", "90% coverage": ".0%"}
        scores = Table.of_records(records, caption="The curves' values, on held-out runs", formats=formats)
        return [scores, table_of_links(self.links)]


@attrs.frozen(eq=False, repr=False)
class RunLaw(Portable, Shown):
    """The distribution of a whole run, with its curves and its numbers, at each of n points.

    `law["beds"]` is the distribution of one output, and `law[rows]` is that of the run at some of the points.

    Attributes:
        outputs: The outputs' names.
    """

    outputs: tuple[str, ...]
    _dependence: CurveDependence
    _samplers: Sequence[RunSampler]
    _points: Array
    _uncertainty: bool

    @property
    def shape(self) -> tuple[int]:
        """(n,) for a prediction at n rows."""
        return (len(self._points),)

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return attrs.evolve(self, points=self._points[np.atleast_1d(np.arange(len(self))[key])])
        check_known([key], self.outputs, "You asked for")
        return CurveLaw(self._samplers, key, self._points) if key in self._curves else self._numbers()[key]

    def sample_outputs(self, size: int = 1, *, rng: Seed = None) -> dict[str, Array]:
        """Independent runs at every point, by output: shape (size, n, T) for a curve, and (size, n) for a number."""
        size, generator = as_count(size, "size", 0), as_generator(rng)
        runs = sample_series(self._samplers, self._curves, self._points, size, generator)
        runs |= self._dependence.sample_numbers(runs, self._points, self._uncertainty, generator)
        return {name: runs[name] for name in self.outputs}

    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        """Refused, since curves and numbers do not fit into one array. Use `sample_outputs`."""
        raise DataError(
            "Outputs that are curves do not fit into one array. Use sample_outputs, which gives them by name."
        )

    def probability(self, *, below: Any = None, above: Any = None) -> Array:
        """At each point, the chance that all these conditions on numbers hold, as for a prediction of numbers alone."""
        named = by_output(below, "below", self.outputs) | by_output(above, "above", self.outputs)
        if set(self.outputs) <= set(self._curves) or not named.keys().isdisjoint(self._curves):
            raise DataError(
                f"A condition must be on a number, and these outputs are curves: {', '.join(self._curves)}. "
                "Count the event in sample_outputs, or make a model of it with the emulator's reduce."
            )
        return self._numbers().probability(below=below, above=above)

    @property
    def _curves(self) -> list[str]:
        return list(self._dependence.sampler.by_name)

    def _numbers(self) -> JointLaw:
        return joint_law_of(self._dependence.numbers, self._points, self._uncertainty)

    def _quoted_as(self) -> str:
        return f"<joint distribution of {', '.join(self.outputs)}, of shape {self.shape}>"

    def _shown_as(self) -> View:
        series = self._dependence.sampler.by_name
        kinds = [
            (name, f"a curve at {Timeline.of(series[name]).span}" if name in series else "a number")
            for name in self.outputs
        ]
        advice = f"Take one output's distribution as in [{self.outputs[0]!r}], or whole runs with sample_outputs."
        return View(self._quoted_as().strip("<>"), [Table.of_text(kinds), advice])


def dependence_of(model: Any) -> CurveDependence:
    """What samples the runs of a model with curves, which may have one output or several."""
    if ModelAdapter(model).times is not None:
        return CurveDependence(parts_of_curves(model)[1])
    dependence: Any = parts_of_joint(model)[0]
    return dependence


def numbers_of(joint: JointEmulator) -> Any:
    """The model of the numbers alone, in an emulator that has curves too."""
    dependence = dependence_of(joint)
    crashes = ModelAdapter.of_first(joint).record.crashes
    return dependence.numbers if crashes is None else with_crashes(dependence.numbers, crashes)
