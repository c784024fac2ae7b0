"""Mixtures of generalized lambda distributions, for outputs with several modes."""

from collections.abc import Callable

import glamkit as gk
from glamkit.core import Family
from glamkit_mixture.family import GLDMixture

__all__ = ["GLDMixture"]


@gk.hookimpl
def glamkit_families() -> dict[str, Callable[[], Family]]:
    return {"gld-mixture": GLDMixture}
