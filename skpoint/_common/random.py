"""One reading of `random_state` for the whole package."""

import numpy as np

from skpoint._common.types import Seed


def as_generator(random_state: Seed) -> np.random.Generator:
    """Return a NumPy generator that can spawn independent streams for workers."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint64))
    return np.random.default_rng(random_state)
