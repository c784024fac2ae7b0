"""The method `spce`: its settings, and the steps of a fit."""

import inspect
import traceback
import warnings
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import attrs
import numpy as np

import glamkit as gk
from glamkit.core import Method, Optimum, Runs
from glamkit_spce import latent
from glamkit_spce.basis import Basis
from glamkit_spce.candidates import Candidate, Candidates
from glamkit_spce.model import ChaosModel
from glamkit_spce.newton import improved
from glamkit_spce.report import Report
from glamkit_spce.sample import Sample
from glamkit_spce.search import Search, Trial
from glamkit_spce.trend import Regression, mean_and_spread

_FIRST_NOISE = 0.7  # of the mean's error, so that Z has half the variance. At 1 it would have none to start from.
_NOISE_RATIO = 0.7  # the least of a noise to the one before
_LEAST_ERROR = 1e-7  # of the outputs' range; without it an output with no noise has an infinite likelihood
_RANGES = 1e-100, 1e100  # of outputs whose variances stay within a float's range


def _setting(default: Any, wanted: str, is_valid: Callable[[Any], bool]) -> Any:
    """A validated field. Where the default is a tuple, it takes one valid value or several."""
    is_tuple = isinstance(default, tuple)

    def convert(given: Any) -> Any:
        return tuple(np.ravel(np.array(given, object))) if is_tuple else given

    def check(_: Any, field: Any, value: Any) -> None:
        values = value if is_tuple else (value,)
        if not values or not all(map(is_valid, values)):
            raise gk.ComponentError(f"SPCE: {field.name} must be {wanted}, not {value!r}.")

    return attrs.field(default=default, converter=convert, validator=check)


def _between(lower: float, upper: float, kind: Any = Real) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, kind) and lower <= value <= upper


@attrs.frozen(kw_only=True)
class SPCE(Method):
    """Y = Σ c ψ(x, Z) + σ ε: polynomials in the inputs and a latent variable Z, plus a small normal noise.

    Attributes:
        latents: The laws of Z to try: "normal", "uniform" or both.
        max_degree: The highest degree of the terms that hold Z.
        q_norms: The truncations to try. At 1 all the terms of a degree are used; less drops products first.
        folds: Those of the cross-validation.
        least_noise: The least σ to try, as a share of the error of the mean's fit.
        max_iterations: The most steps of the final fit.
    """

    latents: tuple[str, ...] = _setting(latent.NAMES, "'normal', 'uniform' or both", latent.NAMES.__contains__)
    max_degree: int = _setting(
        5, f"a whole number from 1 to {latent.MAX_DEGREE}", _between(1, latent.MAX_DEGREE, Integral)
    )
    q_norms: tuple[float, ...] = _setting((0.5, 0.75, 1.0), "numbers from 0.1 to 1", _between(0.1, 1))
    folds: int = _setting(5, "a whole number of at least 2", _between(2, np.inf, Integral))
    least_noise: float = _setting(0.1, f"a number from 0.01 to {_FIRST_NOISE}", _between(0.01, _FIRST_NOISE))
    max_iterations: int = _setting(200, "a whole number from 1 to 10,000", _between(1, 10_000, Integral))

    model_class = ChaosModel

    def fit(self, runs: Runs, rng: np.random.Generator) -> ChaosModel:
        candidates, shift, error = _standardised(runs)
        n_noises = 1 + int(np.ceil(np.log(self.least_noise / _FIRST_NOISE) / np.log(_NOISE_RATIO)))
        noises = np.geomspace(_FIRST_NOISE, self.least_noise, n_noises)
        search = Search(candidates.sample.folds(self.folds, rng), noises)
        sets = (candidates.rising(latent.Latent.named(name), self.max_degree, self.q_norms) for name in self.latents)
        chosen = max(map(search.best, sets), key=lambda trial: trial.score)

        final, optimum = self._final_fit(candidates, chosen, rng)
        coefficients = error * optimum.x
        coefficients[0] += shift
        report = Report(len(runs.y), (runs.y.min(), runs.y.max()), final.q_norm, optimum.converged)
        for note in report.notes:
            warnings.warn(note, gk.GlamkitWarning, stacklevel=_level_of_caller())
        return ChaosModel(
            inputs=runs.inputs,
            output=runs.output,
            functions=candidates.basis.functions,
            latent=final.design.latent,
            terms=final.terms,
            orders=final.design.orders,
            coefficients=coefficients,
            root=error * final.posterior(chosen.noise).scales(optimum.x),
            noise=float(error * chosen.noise),
            report=report,
        )

    def _final_fit(self, candidates: Candidates, chosen: Trial, rng: np.random.Generator) -> tuple[Candidate, Optimum]:
        """Fit all the runs from each fold's coefficients, and go on from the best with the neighbouring terms."""
        posterior = chosen.candidate.posterior(chosen.noise)
        start = min((improved(posterior, own) for own in chosen.coefficients), key=posterior.value)
        final = candidates.with_neighbours(chosen.candidate, chosen.noise, start)
        optimizer = gk.optimizers.TrustRegion(max_iterations=self.max_iterations)
        return final, optimizer.minimize(final.posterior(chosen.noise), final.matches(chosen.candidate) @ start, rng)


def _level_of_caller() -> int:
    """The `stacklevel` of the first frame outside this plugin and glamkit, for the function that asks."""
    here = inspect.currentframe()
    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in traceback.walk_stack(here))
    return next((level for level, name in enumerate(packages) if name not in ("glamkit", __package__)), 1)


def _standardised(runs: Runs) -> tuple[Candidates, float, float]:
    """The candidates for (y − shift) / error, the shift, and the error: that of a sparse fit of the mean."""
    shift, span = np.median(runs.y), np.ptp(runs.y)
    if not _RANGES[0] < span < _RANGES[1]:
        raise gk.DataError(f"{runs.output} has a range of {span:g}, outside 1e-100 to 1e100. Change its units.")
    basis, sample = Basis.of(runs), attrs.evolve(Sample.of(runs), y=runs.y - shift)
    mean, spread = mean_and_spread(basis, sample)
    error = max(np.sqrt(np.average((sample.y - mean.fitted) ** 2, weights=sample.weights)), _LEAST_ERROR * span)
    scaled = Regression(mean.terms, mean.coefficients / error, mean.fitted / error)
    matters = np.vstack([mean.terms, spread.terms]).sum(axis=0) > 0
    return Candidates(basis, attrs.evolve(sample, y=sample.y / error), scaled, matters), shift, error
