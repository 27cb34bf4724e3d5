"""Seeds for the tools. All are drawn before work is shared out, so `n_jobs` changes nothing."""

from copy import deepcopy
from typing import Any

import numpy as np

from skpoint._common.random import as_generator
from skpoint._common.types import Seed


def generator_for(estimator: Any, random_state: Seed) -> np.random.Generator:
    """Return the stream of `random_state`, or else of the estimator's, which is left as it was."""
    if random_state is None:
        random_state = deepcopy(getattr(estimator, "random_state", None))
    return as_generator(random_state)


def draw_seeds(rng: np.random.Generator, n: int) -> list[int]:
    return rng.integers(2**32, size=n).tolist()


def fit_seed(estimator: Any, random_state: Seed) -> int:
    """Return the seed for fits of the user's own table. An integer is kept, and so is the fit."""
    seed = getattr(estimator, "random_state", None) if random_state is None else random_state
    if isinstance(seed, int | np.integer):
        return int(seed)
    return draw_seeds(generator_for(estimator, random_state), 1)[0]
