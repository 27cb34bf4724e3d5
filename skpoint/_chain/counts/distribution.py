"""The distribution of a future count."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.stats import binom

from skpoint._chain.counts.convolution import convolve
from skpoint._chain.counts.matrices import Builder
from skpoint._chain.counts.process import Arrivals
from skpoint._common.limits import MAX_COUNT, check_limit
from skpoint._common.types import Floats

_TAIL = 1e-18


def count_distribution(
    probabilities: Floats, generator: Floats, rates: Floats, pieces: Iterable[tuple[float, float]]
) -> Floats:
    """Return the chances of 0, 1, 2, ... events, up to a tail of about 1e-16 per piece.

    The chain starts from `probabilities`, and runs through `pieces` in order: each is a duration
    and a factor on the rates.
    """
    arrivals = Arrivals(generator, rates)
    known: dict[tuple[float, float], Floats] = {}
    with np.errstate(divide="ignore"):
        log_joint = np.log(probabilities).reshape(1, -1, 1)
    for duration, factor in pieces:
        if (duration, factor) not in known:
            known[duration, factor] = _whole_matrices(arrivals, duration, factor)
        log_joint = _extend(log_joint, known[duration, factor])
    return np.exp(log_joint[0]).sum(axis=0)


def head_count_distribution(
    probabilities: Floats, arrivals: Arrivals, present: int, duration: float
) -> Floats:
    """Return the chances that 0, 1, 2, ... are present after `duration`, from `present` now."""
    newcomers = probabilities @ np.exp(_whole_matrices(arrivals, duration, 1.0)).sum(axis=1)
    staying = math.exp(-arrivals.departure_rate * duration)
    return np.convolve(newcomers, binom.pmf(np.arange(present + 1), present, staying))


def _whole_matrices(arrivals: Arrivals, duration: float, factor: float) -> Floats:
    most = arrivals.most_newcomers(duration, factor)
    _check_count(most)
    log_scale = math.log(factor) if factor > 0 else -math.inf
    return Builder(arrivals).stretch(float(duration), log_scale, most).log


def _extend(log_joint: Floats, log_matrices: Floats) -> Floats:
    """Add a piece to the joint law of count and state, and drop the negligible high counts."""
    length = log_joint.shape[2] + log_matrices.shape[2] - 1
    # Transposed, so that the short factor is on the left.
    left = np.ascontiguousarray(log_matrices.transpose(1, 0, 2))
    joint = convolve(left, log_joint.reshape(len(left), 1, -1), 0, length)[:, 0]
    kept = np.flatnonzero(joint.max(axis=0) > math.log(_TAIL / length))[-1] + 1
    _check_count(kept)
    return np.ascontiguousarray(joint[None, :, :kept])


def _check_count(most: int) -> None:
    check_limit(most, 2 * MAX_COUNT, "possible counts in a forecast", "Use a shorter horizon.")
