"""hetGPy with its own sequential design, beside glamkit's goal `Accuracy`.

Run `python -m glamkit_baselines.sequential` for a Markdown table of Wasserstein errors.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import qmc

import glamkit as gk
from glamkit.core import Simulator
from glamkit_baselines.gaussian import fitted_process, predict_process
from glamkit_baselines.model import Array, Model

_START_SHARE = 0.2  # of the runs, as in glamkit's own rounds
_REFITS = 8  # of the hyperparameters, as many as glamkit has rounds
_TEST_POINTS = 300


def sequential_hetgp(simulator: Simulator, n: int, *, rng: Any = None, horizon: int = 2, starts: int = 5) -> Model:
    """A heteroskedastic Gaussian process from n runs, each placed to lower its integrated variance most (IMSPE).

    Args:
        simulator: Its inputs must be bounded and continuous, since the criterion integrates over their box.
        n: The number of runs, of which the first fifth are a Latin hypercube.
        rng: A seed or generator.
        horizon: How many replications it looks ahead, to choose between a new point and an old one.
        starts: Of each search for a new point. hetGPy's default of 20 takes about four times as long.
    """
    from hetgpy.IMSE import IMSPE_optim

    inputs, generator = simulator.inputs, np.random.default_rng(rng)
    lower, upper = np.transpose([marginal.support() for marginal in inputs.marginals])
    if not np.isfinite(upper - lower).all() or any(marginal.is_discrete for marginal in inputs.marginals):
        raise gk.DataError("hetGPy's sequential design needs inputs that are bounded and continuous.")

    def run(cube: Array) -> Array:
        # Its points often lie on a face of the box, where a simulator need not be defined.
        return simulator.run(lower + (upper - lower) * np.clip(cube, 1e-3, 1 - 1e-3), generator)

    X = qmc.LatinHypercube(len(inputs), rng=generator).random(min(n, max(round(_START_SHARE * n), 10)))
    y = run(X)
    mean, sd = float(y.mean()), float(y.std())
    for batch in filter(len, np.array_split(np.arange(len(X), n), _REFITS)):
        # A fresh fit, since `update` files a replication's output under the wrong site. That spoils the likelihood,
        # but not the variances by which points are chosen.
        process = fitted_process(X, (y - mean) / sd)
        for _ in batch:
            # Its own starts are unseeded.
            control = {"Xstart": qmc.LatinHypercube(len(inputs), rng=generator).random(starts)}
            with np.errstate(all="ignore"):
                point = np.reshape(IMSPE_optim(process, h=horizon, control=control)["par"], (1, -1))
                X, y = np.vstack([X, point]), np.append(y, run(point))
                process.update(Xnew=point, Znew=(y[-1:] - mean) / sd, maxit=0)
    predictor = partial(predict_process, fitted_process(X, (y - mean) / sd))
    return Model(inputs, "y", np.ones(len(inputs), bool), lower, upper - lower, mean, sd, predictor)


def _fit(simulator: Simulator, n: int, *, rng: int, method: str = "auto", goal: str | None = None) -> Any:
    X, y = gk.simulate(simulator, simulator.inputs, n, goal=goal, rng=rng, progress=False)
    return gk.fit(X, y, inputs=simulator.inputs, method=method)


_RIVALS: dict[str, Callable[..., Any]] = {
    "hetGPy, at once": partial(_fit, method="hetgp"),
    "hetGPy, sequential": sequential_hetgp,
    "glamkit, at once": _fit,
    "glamkit, Accuracy": partial(_fit, goal="accuracy"),
}


def _cell(make: Callable[..., Any], simulator: Simulator, n: int, seeds: Sequence[int]) -> str:
    points, started = simulator.inputs.sample(_TEST_POINTS, rng=0), time.process_time()
    models = [make(simulator, n, rng=seed) for seed in seeds]
    seconds = (time.process_time() - started) / len(seeds)
    errors = [gk.metrics.Wasserstein().score(model.predict(points), simulator.reference(points)) for model in models]
    return f"{np.mean(errors):.3f} ({seconds:.0f} s)"


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(prog="python -m glamkit_baselines.sequential", description=__doc__)
    parser.add_argument("--simulators", nargs="+", default=["black-scholes", "oscillating"], metavar="NAME")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=3, help="the number of designs")
    options = parser.parse_args(argv)
    print(f"| problem | {' | '.join(_RIVALS)} |\n|{'---|' * (len(_RIVALS) + 1)}")
    for name in options.simulators:
        simulator = gk.components("simulators")[name]()
        cells = [_cell(make, simulator, options.runs, range(options.seeds)) for make in _RIVALS.values()]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
