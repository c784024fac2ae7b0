"""Noticing that copies of one random generator gave several runs the same numbers.

Outputs cannot show it, since they differ with the inputs. So a worker looks at the generators themselves, before
and after its runs, and reports the stretch of numbers that each one was drawn from.
"""

import functools
import hashlib
import io
import os
import pickle
import platform
import random
import secrets
import sys
from collections.abc import Iterable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import warn

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_LEAST_REPEATS = 2  # one may come from seeding a fixed part of the model, once in each of two workers


class Draw(NamedTuple):
    """A copy of a generator was drawn from. Two copies with one `stretch` gave the same numbers."""

    stretch: bytes
    copy: str


class Watch:
    """The generators that a worker's runs could draw from in place of their own `rng`."""

    def __init__(self, packed: bytes, campaign: str) -> None:
        unpickler = pickle.Unpickler(io.BytesIO(packed))
        self.unpacked = unpickler.load()
        # What came with the simulator is a fresh copy in each task. What modules hold is one copy a process.
        own = _generators_among(unpickler.memo.copy().values())
        self._watched = [*_as_one_copy(own, secrets.token_hex(8)), *_in_modules(campaign)]
        self._before = [_state(generator) for generator, _ in self._watched]

    def draws(self) -> set[Draw]:
        """What has been drawn from since the watch began."""
        after = [(*_state(generator), copy) for generator, copy in self._watched]
        return {
            Draw(stretch, copy)
            for (stretch, position, copy), before in zip(after, self._before, strict=True)
            if (stretch, position) != before
        }


class Clones:
    """Collects the workers' draws, and warns once if they repeat."""

    def __init__(self) -> None:
        self._first_copy: dict[bytes, str] = {}
        self._repeats = 0

    def add(self, draws: set[Draw]) -> None:
        """Take in the draws of one task."""
        if not [draw for draw in draws if self._first_copy.setdefault(draw.stretch, draw.copy) != draw.copy]:
            return
        self._repeats += 1
        if self._repeats == _LEAST_REPEATS:
            finding = (
                "Runs repeat the same random numbers: the simulator draws from np.random or from a generator of its "
                "own, and each worker has a copy of it. Their noise is not independent, so an emulator would get its "
                "spread wrong."
            )
            advice = (
                "Take all randomness from the simulator's `rng` argument, or seed from it in each run, "
                "as in np.random.seed(rng.integers(2**32)). Then start a new store."
            )
            warn(Diagnostic("cloned-generator", finding, advice))


@functools.lru_cache(maxsize=1)
def _in_modules(campaign: str) -> list[tuple[Any, str]]:
    """The generators at the top level of any module, such as np.random's. They are sought once a campaign."""
    # A lazy module would import itself if it were asked for its attributes in the usual way.
    modules = [module for module in list(sys.modules.values()) if issubclass(type(module), ModuleType)]
    values = (value for module in modules for value in list(object.__getattribute__(module, "__dict__").values()))
    # Named by the process, since several of its threads may get here at once.
    return _as_one_copy(_generators_among(values), f"{platform.node()} {os.getpid()}")


def _generators_among(values: Iterable[Any]) -> list[Any]:
    found = {id(value): value for value in values if issubclass(type(value), _GENERATORS)}
    return [value for value in found.values() if not isinstance(value, random.SystemRandom)]


def _as_one_copy(generators: list[Any], copy: str) -> list[tuple[Any, str]]:
    return [(generator, copy) for generator in generators]


def _state(generator: Any) -> tuple[bytes, bytes]:
    """The part of the state that a few draws leave as it is and a new seed does not, and the rest."""
    if isinstance(generator, random.Random):
        words = random.Random.getstate(generator)[1]
        return _digest(words[:-1]), _digest(words[-1])
    is_legacy = isinstance(generator, np.random.RandomState)
    state = (generator.get_state(legacy=False) if is_legacy else generator.bit_generator.state).get("state")
    # PCG64 keeps its increment, Philox its key, and the Mersenne Twister a key for 624 words at a time.
    lasting = state.get("inc", state.get("key", state)) if isinstance(state, dict) else state
    return _digest(lasting), _digest(state)


def _digest(value: Any) -> bytes:
    return hashlib.blake2b(pickle.dumps(value), digest_size=8).digest()
