"""An input's law from text, such as "uniform(0.5, 2)". The text is matched by a pattern, never evaluated."""

import difflib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from glamkit.core.support.errors import DataError

_CALL = re.compile(r"\s*(?:(?:scipy\.)?stats\.)?(\w+)\s*\(([^()]*)\)\s*")


def parse_law(text: str) -> Any:
    """The frozen distribution of `scipy.stats` that the text names, with plain numbers for its arguments."""
    call = _CALL.fullmatch(text)
    if call is None:
        raise DataError(f"A law must look like 'uniform(0, 0.1)', not {text!r}.")
    name, arguments = call.groups()
    family = _family(name)
    try:
        positional, named = _numbers(arguments.split(",") if arguments.strip() else [])
        frozen = family(*positional, **named)
        with np.errstate(all="ignore"):
            lower, upper = frozen.support()
        if lower <= upper and lower < np.inf and upper > -np.inf:
            return frozen
    except (TypeError, ValueError):
        pass
    signature = [family.shapes, "loc=0", "scale=1" if isinstance(family, stats.rv_continuous) else None]
    raise DataError(f"{text!r} does not give valid numbers for {name}({', '.join(filter(None, signature))}).")


def _family(name: str) -> Any:
    families = {
        key: item for key, item in vars(stats).items() if isinstance(item, stats.rv_continuous | stats.rv_discrete)
    }
    if name not in families:
        close = difflib.get_close_matches(name.lower(), families)
        hint = f" (the nearest are {', '.join(close)})" if close else ""
        raise DataError(f"scipy.stats has no distribution named {name!r}{hint}.")
    return families[name]


def _numbers(arguments: Sequence[str]) -> tuple[list[float], dict[str, float]]:
    positional, named = [], dict[str, float]()
    for argument in arguments:
        key, _, value = (part.strip() for part in argument.rpartition("="))
        if key in named or (named and not key):
            raise ValueError(argument)
        if key:
            named[key] = float(value)
        else:
            positional.append(float(value))
    return positional, named
