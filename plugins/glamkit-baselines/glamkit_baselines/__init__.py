"""Rival methods for glamkit's studies. Each imports its library at its first fit."""

from collections.abc import Callable

import glamkit as gk
from glamkit.core import Method
from glamkit_baselines.bart import BART
from glamkit_baselines.flow import Flow
from glamkit_baselines.gaussian import HetGP, NGBoost, OracleNormal
from glamkit_baselines.kcde import KCDE
from glamkit_baselines.quantile_forest import QuantileForest

__all__ = ["BART", "KCDE", "Flow", "HetGP", "NGBoost", "OracleNormal", "QuantileForest"]


@gk.hookimpl
def glamkit_methods() -> dict[str, Callable[[], Method]]:
    return {
        "kcde": KCDE,
        "hetgp": HetGP,
        "ngboost": NGBoost,
        "quantile-forest": QuantileForest,
        "flow": Flow,
        "bart": BART,
        "oracle-normal": OracleNormal,
    }
