"""The random streams of a campaign. Stores rely on them, so they are part of the store's format."""

import numpy as np

from glamkit.core.support.arrays import Seed, as_generator

DESIGN, RUN, BLOCK, ANSWER, PROPOSAL = range(5)


def stream(seed: int, *key: int) -> np.random.Generator:
    """The generator for one of these purposes, and a position."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def of_run(seed: int, purpose: int, run: tuple[int, int], attempt: int) -> np.random.Generator:
    """The generator of a run or a block, after so many new seeds."""
    return stream(seed, purpose, *run, *([attempt] if attempt else []))


def draw_seed(rng: Seed) -> int:
    """A campaign's seed. Raw bits are the one output that numpy keeps the same between releases."""
    words = as_generator(rng).bit_generator.random_raw(4)
    return sum(int(word) % 2**32 << 32 * place for place, word in enumerate(words))


def origin(rng: Seed) -> str | None:
    """A mark of how a Generator was seeded, which stays the same however far it has advanced."""
    sequence = rng.bit_generator.seed_seq if isinstance(rng, np.random.Generator) else None
    if not isinstance(sequence, np.random.SeedSequence):
        return None
    return "".join(f"{word:08x}" for word in sequence.generate_state(4))
