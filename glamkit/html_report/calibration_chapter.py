"""What the report says of a posterior: the forecast of the observed run, and what was learned of the unknowns."""

from functools import partial

import attrs
import numpy as np

from glamkit.analysis.calibration.posterior import Posterior, observed_run
from glamkit.core.fitting.adapter import curves_of
from glamkit.core.inputs.categorical import Categorical, likeliest_levels
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.curves.sampler import SAMPLES
from glamkit.curves.timeline import Timeline
from glamkit.html_report import pictures
from glamkit.html_report.pictures import Picture
from glamkit.html_report.words import Attempt, Units, attempt, number

_LEVELS = (0.5, 0.05, 0.95)


@attrs.frozen(eq=False)
class CalibrationChapter:
    """The opening of the page.

    Attributes:
        outlooks: A sentence or two on each output of the observed run, if there is such a run.
        unknowns: The middle value of each, and its 90 % interval, in words.
    """

    outlooks: list[str]
    pictures: list[Attempt[Picture]]
    unknowns: dict[str, tuple[str, str]]
    doubts: list[Diagnostic]

    @classmethod
    def of(cls, posterior: Posterior, units: Units) -> "CalibrationChapter":
        doubts = [note for note in posterior.notes if note.severity != "info"]
        unknowns = {}
        for (name, values), marginal in zip(posterior.samples.items(), posterior.inputs.marginals, strict=True):
            if isinstance(marginal, Categorical):
                labels, counts = np.unique(values, return_counts=True)
                unknowns[name] = likeliest_levels(labels, counts / counts.sum()), ""
            else:
                middle, lower, upper = map(number, np.quantile(values, _LEVELS, method="inverted_cdf"))
                unknowns[name] = middle, f"{lower} to {upper}"
        if (run := observed_run(posterior)) is None:
            return cls([], [], unknowns, doubts)
        curves, outlooks = curves_of(run.evidence.model.model), []
        for name, sampled in posterior.forecast().sample_outputs(SAMPLES, rng=0).items():
            values = sampled[:, 0]
            if name not in curves:
                outlooks.append(f"In this run, {name} comes to {_range(name, values, units)}.")
            elif (today := run.today(name)) is not None and today < curves[name].times[-1]:
                end, peaks = Timeline.of(curves[name]).text(-1), values[:, curves[name].times > today].max(axis=1)
                outlooks.append(
                    f"From now on, the true value of {name} peaks at {_range(name, peaks, units)}. "
                    f"At the time {end} it is {_range(name, values[:, -1], units)}."
                )
        return cls(
            outlooks, [attempt(partial(pictures.forecast, posterior, own, units)) for own in curves], unknowns, doubts
        )


def _range(name: str, values: Array, units: Units) -> str:
    middle, lower, upper = np.quantile(values, _LEVELS, method="inverted_cdf")
    return f"about {units.amount(name, middle)} (90% range: {number(lower)} to {number(upper)})"
