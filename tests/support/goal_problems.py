"""A limit state with an exact probability, and a method that fits it in no time. As a script it runs until killed."""

import os
import signal
import sys

import attrs
import numpy as np
from scipy import stats

import glamkit as gk

INPUTS = {"a": stats.norm(), "b": stats.norm()}
EXACT = stats.norm.cdf(-3 / np.sqrt(1.25 + 0.09))


def margin(x, rng):
    return 3 - x[0] - 0.5 * x[1] + 0.3 * rng.normal()


@attrs.frozen(eq=False)
class Plane(gk.core.Model):
    inputs: gk.Inputs
    output: str
    coefficients: np.ndarray
    root: np.ndarray
    sd: float

    def predict(self, X):
        mean = self.coefficients[0] + self.inputs.read(X) @ self.coefficients[1:]
        return gk.families.NormalFamily().distribution(mean, self.sd)

    def draws(self, n, rng=None):
        moves = np.random.default_rng(rng).standard_normal((n, len(self.root))) @ self.root.T
        return [attrs.evolve(self, coefficients=self.coefficients + move) for move in moves]


@attrs.frozen
class LeastSquares(gk.core.Method):
    def fit(self, runs, rng):
        design = np.column_stack([np.ones(len(runs.y)), runs.X])
        coefficients = np.linalg.lstsq(design, runs.y, rcond=None)[0]
        sd = np.std(runs.y - design @ coefficients, ddof=design.shape[1])
        root = sd * np.linalg.cholesky(np.linalg.inv(design.T @ design))
        return Plane(runs.inputs, runs.output, coefficients, root, sd)


@attrs.frozen
class Level(gk.core.Goal):
    """A quick goal for tests of the loop: the intercept, from points at which the mean is nearest to 0."""

    output: str | None = None

    def propose(self, model, n, rng):
        candidates = model.inputs.sample(20 * n, rng=rng)
        return candidates[np.argsort(np.abs(model.predict(candidates).mean()))[:n]]

    def answer(self, model, rng):
        value, error = model.coefficients[0], 2 * np.std([drawn.coefficients[0] for drawn in model.draws(200, rng)])
        return gk.core.Answer(question="level", value=value, interval=(value - error, value + error), precision=error)


class Mortal:
    """`margin`, which counts its runs, and kills its process in one of them."""

    def __init__(self, fatal=None):
        self.fatal, self.calls = fatal, 0

    def __call__(self, x, rng):
        self.calls += 1
        if self.calls == self.fatal:
            os.kill(os.getpid(), signal.SIGKILL)
        return margin(x, rng)


def pursue(simulator=margin, n=100, inputs=INPUTS, **options):
    return gk.simulate(simulator, inputs, n, **{"goal": Level(), "method": LeastSquares(), "rng": 0, **options})


if __name__ == "__main__":
    pursue(Mortal(fatal=int(sys.argv[2])), store=sys.argv[1])
