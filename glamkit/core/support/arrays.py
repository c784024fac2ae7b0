"""Array types, and conversions of users' numbers that fail with a clear message."""

import copy
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import quoted

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

TINY = 1e-300  # a floor under divisors, near the least that a float holds
BLOCK = 8192  # points at a time, so that temporaries stay in the cache
_ENOUGH_ROWS = 4000  # more would only confirm a stack's weights, or a feature
_SEED_WORDS = 4  # 128 bits, even from a generator of 32-bit words


def as_floats(values: Any, what: str) -> Array:
    """`values` as a float64 array; masked entries become NaN."""
    if type(values) is np.ndarray and values.dtype == np.float64:  # a prediction passes dozens of these
        return values
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(for_numpy(values))
        if array.dtype.kind not in "cmM":
            return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must be a rectangular array of numbers: {error}") from None
    raise DataError(f"{what} must hold real numbers, not {array.dtype}.")


def for_numpy(column: Any) -> Any:
    """The column, or a list if it is one of polars' 128-bit integers, which numpy lacks."""
    return column.to_list() if str(getattr(column, "dtype", "")) in ("Int128", "UInt128") else column


def frozen(values: ArrayLike) -> Array:
    """A read-only float copy."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def as_probabilities(values: ArrayLike, what: str) -> Array:
    """`values` as floats, refused unless all lie in [0, 1]."""
    array = as_floats(values, what)
    wrong = ~((array >= 0) & (array <= 1))
    if wrong.any():
        raise DataError(f"{what} must lie between 0 and 1, but got {array[wrong].flat[0]:g}.")
    return array


def as_count(value: Any, what: str, minimum: int = 1) -> int:
    """`value` as an int, refused unless it is a whole number of at least `minimum`."""
    whole = isinstance(value, int | np.integer) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < minimum:
        raise DataError(f"{what} must be a whole number of at least {minimum}, but got {quoted(value)}.")
    return int(value)


def are_counts(weights: Array) -> bool:
    """Whether the weights are whole numbers, and so stand for repeated runs."""
    return bool((weights == np.round(weights)).all() and weights.max() < 2**53)


class _SeededHere(np.random.Generator):
    """A generator that nobody else holds, and whose seed sequence is all there is to know of it."""


def as_generator(rng: Any) -> np.random.Generator:
    """The generator for any seed that numpy accepts. A generator is passed through."""
    has_state = isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.RandomState)
    try:  # a `SeedSequence` counts its children, so the user's own would not repeat
        return np.random.default_rng(rng) if has_state else _SeededHere(np.random.PCG64(copy.deepcopy(rng)))
    except (TypeError, ValueError):
        raise DataError(f"rng must be a seed of 0 or more, or a numpy Generator, but got {quoted(rng)}.") from None


def for_qmc(rng: np.random.Generator) -> np.random.Generator:
    """A generator for one of scipy's QMC engines, which ignore its state and spawn from its seed sequence.

    A user's generator gives a new one and advances. If it is still unused, that gives the design of its seed.
    """
    if isinstance(rng, _SeededHere):
        return rng
    bits, sequence = rng.bit_generator, rng.bit_generator.seed_seq
    words = bits.random_raw(_SEED_WORDS)
    if isinstance(sequence, np.random.SeedSequence):
        unused = np.random.SeedSequence(sequence.entropy, spawn_key=sequence.spawn_key, pool_size=sequence.pool_size)
        if np.array_equal(words, type(bits)(unused).random_raw(_SEED_WORDS)):
            return np.random.Generator(type(bits)(unused))
    return np.random.default_rng(words)


def broadcast_shape(*arrays: Array) -> tuple[int, ...]:
    """The common shape of some values, which come first, and of laws' parameters."""
    try:
        return np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        raise DataError(
            f"Values of shape {arrays[0].shape} do not broadcast with distributions of shape "
            f"{arrays[-1].shape}. To evaluate every distribution at every value, pass values[:, None]."
        ) from None


def blockwise(function: Callable[..., Array], *arrays: Array) -> Array:
    """Apply an elementwise function to 1-d blocks of the broadcast arrays, with numpy's warnings off."""
    shape = broadcast_shape(*arrays)
    result = np.empty(shape)
    access: Any = [*(["readonly"] for _ in arrays), ["writeonly"]]
    iterator = np.nditer(
        [*arrays, result],
        flags=["external_loop", "buffered", "zerosize_ok"],
        op_flags=access,
        buffersize=BLOCK,
    )
    with iterator, np.errstate(all="ignore"):
        for *blocks, out in iterator:
            out[...] = function(*blocks)
    return result[()]


def thinned(count: int, most: int = _ENOUGH_ROWS) -> Array:
    """Evenly spaced positions among so many rows, no more than a comparison or a search needs."""
    stride = 1 + (count - 1) // most
    return np.arange((count - 1) % stride // 2, count, stride)
