"""The choice of the terms and the noise, by cross-validation."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from glamkit_spce.candidates import Candidate
from glamkit_spce.latent import Array
from glamkit_spce.likelihood import Design
from glamkit_spce.newton import improved

_LEAST_GAIN = 0.5  # in the held-out log-likelihood; less does not pay for more terms or a smaller noise
_CLEAR_LOSS = 8.0  # where at least
_MANY_TERMS = 15  # this many further terms lose that much, yet more are not tried


@attrs.frozen(eq=False)
class Trial:
    """A candidate at one noise: each fold's coefficients, and the log-likelihood of the runs that they left out."""

    candidate: Candidate
    noise: float
    coefficients: Sequence[Array]
    score: float


@attrs.frozen(eq=False)
class Search:
    """A mask of the runs of each fold, and the falling noises to try, in units of the mean's error."""

    folds: Sequence[Array]
    noises: Array

    def best(self, candidates: Iterator[Candidate]) -> Trial:
        """Each candidate starts from the best before it, as that stood at the first noise."""
        simplest = next(candidates)
        slope = np.sqrt(1 - self.noises[0] ** 2)  # Z has the rest of the variance
        linear = simplest.centres + slope * (simplest.design.orders == 1)
        start, best = self._descent(simplest, [linear] * len(self.folds))
        overfitted: list[Candidate] = []
        for candidate in candidates:
            if any(map(candidate.holds, overfitted)):
                continue
            carry = candidate.matches(start.candidate)
            first, trial = self._descent(candidate, [carry @ own for own in start.coefficients])
            if trial.score > best.score + _LEAST_GAIN:
                start, best = first, trial
            elif _overfits(trial, best):
                overfitted.append(candidate)
        return best

    def _descent(self, candidate: Candidate, starts: Sequence[Array]) -> tuple[Trial, Trial]:
        """Lower the noise while that gains. Gives the first trial and the best."""
        trials = self._trials(candidate, starts)
        first = best = next(trials)
        for trial in trials:
            if trial.score < best.score + _LEAST_GAIN:
                break
            best = trial
        return first, best

    def _trials(self, candidate: Candidate, coefficients: Sequence[Array]) -> Iterator[Trial]:
        """One for each noise. Each fold goes on from its own last fit, which its held-out runs did not steer."""
        parts = [attrs.evolve(candidate, design=candidate.design[~fold].rough()) for fold in self.folds]
        for noise in self.noises:
            coefficients = [improved(part.posterior(noise), own) for part, own in zip(parts, coefficients, strict=True)]
            yield Trial(candidate, noise, coefficients, self._score(candidate.design, noise, coefficients))

    def _score(self, design: Design, noise: float, coefficients: Sequence[Array]) -> float:
        """One run in n may fall anywhere in the outputs' range. Else one far run would decide every choice."""
        log_densities = np.empty(len(design.y))
        for fold, own in zip(self.folds, coefficients, strict=True):
            log_densities[fold] = design[fold].at_nodes(own, noise)[0]
        return float(design.weights @ np.logaddexp(log_densities, -np.log(design.weights.sum() * np.ptp(design.y))))


def _overfits(trial: Trial, best: Trial) -> bool:
    """A few further terms may lose just because they are too few, as they are for a second mode."""
    has_many_more = len(trial.candidate.terms) >= len(best.candidate.terms) + _MANY_TERMS
    return has_many_more and trial.candidate.holds(best.candidate) and trial.score < best.score - _CLEAR_LOSS
