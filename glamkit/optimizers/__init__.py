"""Optimizers: from an objective and a start to an optimum."""

from glamkit.optimizers.cma_package import CMA
from glamkit.optimizers.fallback import Fallback
from glamkit.optimizers.one_plus_one import OnePlusOneCMA
from glamkit.optimizers.trust_region import TrustRegion

__all__ = ["CMA", "Fallback", "OnePlusOneCMA", "TrustRegion"]
