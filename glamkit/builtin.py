"""The built-in components, announced through the same hooks as a plugin's."""

from functools import partial

from glamkit import bases, core, estimators, families, initializers, noise, optimizers, selectors, warps
from glamkit.auto.stack import NetworkMethod, Stack
from glamkit.fitting.recipe import paper_recipe
from glamkit.hookspecs import Factories, hookimpl
from glamkit.members.feature import FeatureMember
from glamkit.members.network import NetworkMember
from glamkit.members.smooth import SmoothMember
from glamkit.members.stretched import StretchedMember


@hookimpl
def glamkit_families() -> Factories[core.Family]:
    return {"gld": families.GLDFamily, "log-gld": families.LogGLDFamily, "normal": families.NormalFamily}


@hookimpl
def glamkit_bases() -> Factories[core.Basis]:
    return {
        "askey": bases.Askey,
        "stieltjes": bases.Stieltjes,
        "auto": bases.AutoBasis,
        "smoothed": bases.SmoothedBasis,
        "spline": bases.Spline,
        "periodic": bases.Periodic,
    }


@hookimpl
def glamkit_selectors() -> Factories[core.Selector]:
    return {"aols": selectors.AOLS, "fixed": selectors.Fixed, "lars": selectors.LARS, "pursuit": selectors.Pursuit}


@hookimpl
def glamkit_initializers() -> Factories[core.Initializer]:
    return {
        "fgls": initializers.FGLS,
        "modified-fgls": initializers.ModifiedFGLS,
        "per-site": initializers.PerSite,
        "robust-fgls": initializers.RobustFGLS,
    }


@hookimpl
def glamkit_estimators() -> Factories[core.Estimator]:
    return {"mle": estimators.MLE, "mle-bic": estimators.MLEBIC, "shrinkage": estimators.Shrinkage}


@hookimpl
def glamkit_optimizers() -> Factories[core.Optimizer]:
    return {
        "trust-region": optimizers.TrustRegion,
        "cma": optimizers.CMA,
        "one-plus-one-cma": optimizers.OnePlusOneCMA,
        "fallback": optimizers.Fallback,
    }


@hookimpl
def glamkit_warps() -> Factories[core.Warp]:
    return {"log": warps.Log, "sqrt": warps.Sqrt, "logit": warps.Logit}


@hookimpl
def glamkit_methods() -> Factories[core.Method]:
    return {"paper": paper_recipe, "auto": Stack, "stack": Stack, "network": NetworkMethod}


@hookimpl
def glamkit_members() -> Factories[core.StackMember]:
    return {"glam": SmoothMember, "network": NetworkMember, "feature": FeatureMember, "stretched": StretchedMember}


@hookimpl
def glamkit_curve_methods() -> Factories[core.CurveMethod]:
    from glamkit.curves.components import Components
    from glamkit.curves.steps import Steps

    return {"steps": Steps, "components": Components}


@hookimpl
def glamkit_noises() -> Factories[core.Noise]:
    return {"normal": noise.Normal, "counts": noise.Counts}


@hookimpl
def glamkit_metrics() -> Factories[core.Metric]:
    from glamkit import metrics

    return {
        "wasserstein": metrics.Wasserstein,
        "uqlab-wasserstein": metrics.UQLabWasserstein,
        "nmse-mean": metrics.NormalizedMSE,
        "nmse-variance": partial(metrics.NormalizedMSE, "variance"),
        "nmse-payoff": partial(metrics.NormalizedMSE, ("excess", 1.0)),
        "log-score": metrics.LogScore,
        "crps": metrics.CRPS,
        "excess-crps": metrics.ExcessCRPS,
        "coverage": metrics.Coverage,
    }


@hookimpl
def glamkit_simulators() -> Factories[core.Simulator]:
    from glamkit.benchmarks.simulators import BY_NAME

    return BY_NAME


@hookimpl
def glamkit_goals() -> Factories[core.Goal]:
    from glamkit.goals import BY_NAME

    return BY_NAME
