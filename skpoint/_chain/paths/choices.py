"""One draw from a list of weights, for use inside kernels."""

import math

import numpy as np

from skpoint._chain.compiled import inlined
from skpoint._common.types import Floats


@inlined
def pick(weights: Floats, begin: int, end: int, threshold: float) -> int:
    """Return the first index in ``begin:end`` at which the running sum passes `threshold`.

    If rounding leaves the sum short, that is the last positive weight, never one of zero.
    """
    chosen = begin
    for index in range(begin, end):
        if weights[index] > 0:
            chosen = index
            threshold -= weights[index]
            if threshold < 0:
                break
    return chosen


@inlined
def pick_in_logs(log_weights: Floats, size: int, uniform: float) -> int:
    """Draw an index below `size` by the exponentials of `log_weights`, which are overwritten."""
    top, total = -np.inf, 0.0
    for index in range(size):
        top = max(top, log_weights[index])
    if not top > -np.inf:
        raise FloatingPointError("Every path has underflowed: the rates differ too widely.")
    for index in range(size):
        below = log_weights[index] - top
        log_weights[index] = 1.0 if below == 0 else math.exp(below) if below > -50 else 0.0
        total += log_weights[index]
    return pick(log_weights, 0, size, uniform * total)
