"""glamkit and its rivals as solvers. Each takes a problem and a seed, and keeps to the problem's box and budget."""

import warnings
from collections.abc import Callable, Iterable

import attrs
import numpy as np
from scipy import spatial

import glamkit as gk
from glamkit_simopt.problems import Problem
from glamkit_simopt.simulator import Array, new_streams

_SOLVER_STREAMS = 3  # as many as SimOpt's experiments give a solver for its own use
_NEIGHBOURS_SHARE = 0.1  # of the trials: enough to average the noise, and few enough to lie in one valley


def _floats(x: Iterable[float]) -> list[float]:
    return [float(value) for value in x]


@attrs.frozen
class Pick:
    """A recommended setting, in the order of the inputs; and glamkit's 95 % interval for the truth there."""

    x: list[float] = attrs.field(converter=_floats)
    interval: tuple[float, float] | None = None


def at_once(problem: Problem, seed: int) -> dict[str, Pick]:
    """The best setting of one fit to a design that spends the whole budget."""
    rng, inputs = np.random.default_rng(seed), problem.inputs
    with warnings.catch_warnings(action="ignore", category=gk.GlamkitWarning):
        X, y = gk.simulate(problem.simulator, inputs, problem.budget, rng=rng, progress=False)
        solve = gk.analysis.maximize if problem.is_maximum else gk.analysis.minimize
        best = solve(gk.fit(X, y, inputs=inputs), rng=rng)
    return {"answer": Pick([best.x[name] for name in inputs.names], best.interval)}


def in_rounds(problem: Problem, seed: int) -> dict[str, Pick]:
    """The answer of `simulate` with a goal."""
    goal, inputs = gk.goals.Maximum() if problem.is_maximum else gk.goals.Minimum(), problem.inputs
    with warnings.catch_warnings(action="ignore", category=gk.GlamkitWarning):
        runs = gk.simulate(problem.simulator, inputs, problem.budget, goal=goal, rng=seed, progress=False)
    answer = runs.answer  # type: ignore[attr-defined]
    return {"answer": Pick([answer.x[name] for name in inputs.names], answer.interval)}


def astro_df(problem: Problem, seed: int) -> dict[str, Pick]:
    """The last incumbent of ASTRO-DF, from a start drawn uniformly in the box.

    By default it has common random numbers, and a model's own gradients where there are any. The others have neither.
    """
    from simopt.solvers.astrodf import ASTRODF

    rng, (lower, upper) = np.random.default_rng(seed), _corners(problem)
    start = tuple(rng.uniform(lower, upper).tolist())
    boxed, solver = problem.simulator.in_simopt(initial_solution=start, budget=problem.budget), ASTRODF()
    solver.attach_rngs(new_streams(_SOLVER_STREAMS, rng))
    solver.solution_progenitor_rngs = new_streams(boxed.model.n_rngs, rng)
    incumbents = solver.run(boxed)["solution"]
    _check_kept_to(problem, np.array(boxed.visited))
    return {"incumbent": Pick(incumbents.iloc[-1])}


def optuna_default(problem: Problem, seed: int) -> dict[str, Pick]:
    """Optuna's default sampler, with one replication a trial.

    Its best trial is mostly the luckiest. So it also recommends the centre of the neighbours with the best mean.
    """
    import optuna

    rng, box = np.random.default_rng(seed), problem.simulator.box

    def objective(trial: optuna.Trial) -> float:
        x = [trial.suggest_float(name, *ends) for name, ends in box.items()]
        return float(problem.simulator.run(np.array([x]), rng)[0])

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(
        direction="maximize" if problem.is_maximum else "minimize", sampler=optuna.samplers.TPESampler(seed=seed)
    )
    study.optimize(objective, n_trials=problem.budget)
    X = np.array([[trial.params[name] for name in box] for trial in study.trials])
    _check_kept_to(problem, X)
    return {
        "best trial": Pick([study.best_params[name] for name in box]),
        "best neighbourhood": Pick(_best_neighbourhood(problem, X, np.array([trial.value for trial in study.trials]))),
    }


def _best_neighbourhood(problem: Problem, X: Array, y: Array) -> Array:
    lower, upper = _corners(problem)
    places, size = X / (upper - lower), int(np.ceil(_NEIGHBOURS_SHARE * len(X)))
    neighbours = spatial.KDTree(places).query(places, k=range(1, size + 1))[1]
    means = y[neighbours].mean(axis=1)
    return X[neighbours[means.argmax() if problem.is_maximum else means.argmin()]].mean(axis=0)


def _corners(problem: Problem) -> Array:
    return np.transpose(list(problem.simulator.box.values()))


def _check_kept_to(problem: Problem, visited: Array) -> None:
    lower, upper = _corners(problem)
    if len(visited) > problem.budget:
        raise RuntimeError(f"A rival took {len(visited):,} replications, but its budget is {problem.budget:,}.")
    if ((visited < lower) | (visited > upper)).any():
        raise RuntimeError(f"A rival ran outside the box {problem.simulator.box}.")


Solver = Callable[[Problem, int], dict[str, Pick]]
RIVALS: dict[str, Solver] = {"astro-df": astro_df, "optuna": optuna_default}
SOLVERS: dict[str, Solver] = {"at-once": at_once, "rounds": in_rounds, **RIVALS}
