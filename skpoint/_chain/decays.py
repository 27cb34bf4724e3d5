"""Exponentials of many numbers that are not positive, several at a time.

NumPy's `exp` is that fast only with AVX-512; elsewhere it would take half of a pass.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skpoint._chain.compiled import kernel
from skpoint._chain.vectorised import ROUNDER, bounded_exp, horner
from skpoint._common.types import Floats

_TWO_PI = 6.2831853069365025, 2.430840202602477e-10
_SINE_TERMS = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_COSINE_TERMS = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))


def decay_in_place(exponents: NDArray[Any]) -> None:
    """Take the exponential of each entry of a contiguous array, real or complex."""
    flat = exponents.reshape(-1)
    if exponents.dtype.kind == "c":
        _decay_and_turn(flat.view(np.float64))
    else:
        _decay(flat)


@kernel
def _decay(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = bounded_exp(values[i])


@kernel
def _decay_and_turn(parts: Floats) -> None:
    for i in range(len(parts) // 2):
        size, angle = bounded_exp(parts[2 * i]), parts[2 * i + 1]
        turns = (angle * (0.5 / math.pi) + ROUNDER) - ROUNDER
        half = 0.5 * (angle - turns * _TWO_PI[0] - turns * _TWO_PI[1])
        sine, cosine = half * horner(_SINE_TERMS, half * half), horner(_COSINE_TERMS, half * half)
        parts[2 * i] = size * (cosine - sine) * (cosine + sine)
        parts[2 * i + 1] = size * 2.0 * sine * cosine
