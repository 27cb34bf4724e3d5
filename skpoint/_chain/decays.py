"""Exponentials of many numbers that are not positive, several at a time.

NumPy's `exp` is that fast only with AVX-512; elsewhere it would take half of a pass. These
polynomials have no branch or table, so the compiler vectorises them for any processor.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skpoint._chain.compiled import inlined, kernel
from skpoint._common.types import Floats

NEGLIGIBLE = -200.0  # exponents stop here, far under rounding error, since underflow is slow

_ROUNDER = 1.5 * 2.0**52  # added to a number, it leaves the nearest integer in the lowest bits
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # in two parts, the first with few digits
_TWO_PI = 6.2831853069365025, 2.430840202602477e-10
_EXP_TERMS = tuple(1.0 / math.factorial(k) for k in range(13, -1, -1))
_SINE_TERMS = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_COSINE_TERMS = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))


def decay_in_place(exponents: NDArray[Any]) -> None:
    """Take the exponential of each entry of a contiguous array, real or complex."""
    flat = exponents.reshape(-1)
    if exponents.dtype.kind == "c":
        _decay_and_turn(flat.view(np.float64))
    else:
        _decay(flat)


@inlined
def _horner(terms: tuple[float, ...], x: float) -> float:
    total = 0.0
    for k in range(len(terms)):
        total = total * x + terms[k]
    return total


@inlined
def _exp(x: float) -> float:
    x = NEGLIGIBLE if x < NEGLIGIBLE else x
    shifted = x * (1.0 / math.log(2.0)) + _ROUNDER
    whole = shifted - _ROUNDER
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return power * _horner(_EXP_TERMS, x - whole * _LOG_2[0] - whole * _LOG_2[1])


@kernel
def _decay(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = _exp(values[i])


@kernel
def _decay_and_turn(parts: Floats) -> None:
    for i in range(len(parts) // 2):
        size, angle = _exp(parts[2 * i]), parts[2 * i + 1]
        turns = (angle * (0.5 / math.pi) + _ROUNDER) - _ROUNDER
        half = 0.5 * (angle - turns * _TWO_PI[0] - turns * _TWO_PI[1])
        sine, cosine = half * _horner(_SINE_TERMS, half * half), _horner(_COSINE_TERMS, half * half)
        parts[2 * i] = size * (cosine - sine) * (cosine + sine)
        parts[2 * i + 1] = size * 2.0 * sine * cosine
