"""The fast pass: each level is diagonalised once, and a step costs O(d²) and d - 1 exponentials.

Sums in an eigenbasis can cancel. So the backward loop also adds up how much each step magnifies
rounding errors, and the pass gives up, instead of answering, where that could show in the result.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import carray
from numpy.typing import NDArray

from skpoint._chain.compiled import kernel
from skpoint._chain.registers import StateCount, on_stack, state_count
from skpoint._chain.steps import Chain, Expected, Steps
from skpoint._common.types import Bools, Floats, Ints

Numbers = NDArray[Any]  # real, or complex where an eigenvalue is

MAX_STATES = 32  # the scratch matrices must fit on a thread's stack
_ERROR_PER_STEP = 2e-10  # a bound on the log-likelihood's error; the error is far smaller
_ERROR_OF_INTEGRALS = 1e-8
_EPSILON = float(np.finfo(float).eps)
_NEGLIGIBLE = -200.0  # exponents stop here, far under rounding error, since underflow is slow
_SMALL, _LARGE = 1e-60, 1e60  # vectors are rescaled only when they leave this range


class _Bases(NamedTuple):
    """By level: ``generator - rates = vectors @ diag(top + shifts) @ inverse``; shifts[0] is 0."""

    shifts: Numbers
    vectors: Numbers
    inverse: Numbers


def expect_in_eigenbasis(
    steps: Steps, chain: Chain, log_emissions: Floats | None
) -> Expected | None:
    """Run a pass, or return None if it would not be accurate. Overwrites `log_emissions`."""
    n, d, sums = len(steps), len(chain.rates), steps.by_level
    matrices = _level_matrices(chain.generator, chain.rates, chain.factors, sums.levels)
    try:
        values, vectors = np.linalg.eig(matrices)
        inverse = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return None
    bases, log_likelihood, condition, drift = _arrange(
        values, vectors, inverse, chain.factors, *sums
    )
    allowed = _ERROR_PER_STEP * n - drift
    if not _EPSILON * condition * n < allowed:
        return None

    states, rate_scale = state_count(d), float(chain.rates.max()) or 1.0
    weights = chain.rates / rate_scale
    log_likelihood += int(sums.n_events.sum()) * math.log(rate_scale)
    emissions = log_emissions
    if emissions is not None:
        log_likelihood += _subtract_largest(states, emissions)
        np.exp(emissions, out=emissions)
    decays = _exponents(bases.shifts, steps.gaps, steps.levels)
    np.exp(decays, out=decays)
    before = np.empty((n, d), dtype=decays.dtype)
    shared = states, *bases[1:], decays, steps.levels, steps.is_event, steps.first, weights
    log_likelihood += _forward(*shared, emissions, chain.initial, before)
    if not math.isfinite(log_likelihood):
        return None
    products, events, starts, magnification = _backward(
        *shared, emissions, chain.initial, before, steps.gaps
    )
    if not _EPSILON * condition * magnification < allowed:
        return None
    jumps, sojourns = _integrate(products, *bases, chain.generator, sums.levels)
    return Expected(log_likelihood, jumps, sojourns, events, starts, emissions)


@kernel
def _level_matrices(generator: Floats, rates: Floats, factors: Floats, used: Ints) -> Floats:
    d = len(rates)
    matrices = np.empty((len(used), d, d))
    for u in range(len(used)):
        for i in range(d):
            for j in range(d):
                matrices[u, i, j] = generator[i, j]
            matrices[u, i, i] -= factors[used[u]] * rates[i]
    return matrices


@kernel
def _arrange(
    values: Numbers,
    vectors: Numbers,
    inverse: Numbers,
    factors: Floats,
    used: Ints,
    durations: Floats,
    n_events: Ints,
    n_steps: Ints,
) -> tuple[_Bases, float, float, float]:
    """Factor out each level's dominant eigenvalue, so that no gap underflows.

    Also returns the log-likelihood that this takes out, how much the bases can magnify an error,
    and the error that the eigenvalues gather over time (inf where they are too close to divide by).
    """
    d = values.shape[1]
    shape = (len(factors), d, d)
    bases = _Bases(
        np.zeros(shape[:2], values.dtype),
        np.zeros(shape, values.dtype),
        np.zeros(shape, values.dtype),
    )
    log_likelihood, condition, drift = 0.0, 1.0, 0.0
    for u in range(len(used)):
        level, top, radius, largest = used[u], 0, 0.0, 0.0
        for k in range(d):
            if values[u, k].real > values[u, top].real:
                top = k
        for k in range(d):
            source = (top + k) % d
            bases.shifts[level, k] = values[u, source] - values[u, top].real if k else 0.0
            radius = max(radius, abs(values[u, k]))
            for j in range(d):
                bases.vectors[level, j, k] = vectors[u, j, source]
                bases.inverse[level, k, j] = inverse[u, source, j]
                largest = max(largest, abs(inverse[u, source, j]))
            for other in range(k if durations[u] > 0.0 else 0):
                separation = abs(values[u, k] - values[u, other]) * durations[u] / n_steps[u]
                if not separation * _ERROR_OF_INTEGRALS > _EPSILON:
                    drift = np.inf
        log_likelihood += values[u, top].real * durations[u]
        if n_events[u]:
            log_likelihood += n_events[u] * math.log(factors[level])
        condition = max(condition, largest * largest)
        drift += _EPSILON * largest * radius * durations[u]
    return bases, log_likelihood, condition, drift


@kernel
def _exponents(shifts: Numbers, gaps: Floats, levels: Ints) -> Numbers:
    """Prepare all exponentials for NumPy, whose vectorised `exp` is ten times a loop's."""
    exponents = np.empty((shifts.shape[1] - 1, len(gaps)), dtype=shifts.dtype)
    for k in range(len(exponents)):
        by_level, row = shifts[:, k + 1].copy(), exponents[k]
        for i in range(len(gaps)):
            exponent = by_level[levels[i]] * gaps[i]
            row[i] = exponent if exponent.real > _NEGLIGIBLE else _NEGLIGIBLE
    return exponents


@kernel
def _subtract_largest(states: StateCount, log_emissions: Floats) -> float:
    total = 0.0
    for i in range(log_emissions.shape[1]):
        largest = log_emissions[0, i]
        for j in range(1, len(states)):
            largest = max(largest, log_emissions[j, i])
        for j in range(len(states)):
            log_emissions[j, i] = max(log_emissions[j, i] - largest, _NEGLIGIBLE)
        total += largest
    return total


@kernel
def _forward(
    states: StateCount,
    vectors: Numbers,
    inverse: Numbers,
    decays: Numbers,
    levels: Ints,
    is_event: Bools,
    first: Bools,
    weights: Floats,
    emissions: Floats | None,
    initial: Floats,
    before: Numbers,
) -> float:
    """Return the log of the product, and store the vector before each step, in the eigenbasis."""
    d = len(states)
    past = carray(on_stack(states, initial), d)
    decayed = carray(on_stack(states, decays), d)
    log_scale, total = 0.0, 1.0
    for i in range(len(first)):
        if first[i]:
            log_scale += math.log(total)
            for j in range(d):
                past[j] = initial[j]
        level = levels[i]
        for k in range(d):
            mode = past[0] * vectors[level, 0, k]
            for j in range(1, d):
                mode += past[j] * vectors[level, j, k]
            before[i, k] = mode
            decayed[k] = mode * decays[k - 1, i] if k else mode
        total = 0.0
        for j in range(d):
            weight = weights[j] if is_event[i] else 1.0
            if emissions is not None:
                weight *= emissions[j, i]
            value = decayed[0] * (inverse[level, 0, j] * weight)
            for k in range(1, d):
                value += decayed[k] * (inverse[level, k, j] * weight)
            past[j] = value.real
            total += value.real
        if not _SMALL < total < _LARGE:
            log_scale += math.log(total)
            for j in range(d):
                past[j] /= total
            total = 1.0
    return log_scale + math.log(total)


@kernel
def _backward(
    states: StateCount,
    vectors: Numbers,
    inverse: Numbers,
    decays: Numbers,
    levels: Ints,
    is_event: Bools,
    first: Bools,
    weights: Floats,
    emissions: Floats | None,
    initial: Floats,
    before: Numbers,
    gaps: Floats,
) -> tuple[Numbers, Floats, Floats, float]:
    """Sum the sojourn integrals in the eigenbasis, the events, the starts and the magnification.

    The smoothed probabilities take the place of `emissions`.
    """
    d = len(states)
    products, events, starts = np.zeros(vectors.shape, vectors.dtype), np.zeros(d), np.zeros(d)
    running = carray(on_stack(states, decays), (d, d))  # one level's share of `products`
    left, right = carray(on_stack(states, decays), d), carray(on_stack(states, decays), d)
    left_on, right_on = carray(on_stack(states, decays), d), carray(on_stack(states, decays), d)
    future, counted = carray(on_stack(states, initial), d), carray(on_stack(states, initial), d)
    for j in range(d):
        future[j], counted[j] = 1.0, 0.0
        for k in range(d):
            running[j, k] = 0.0
    magnification, n = 0.0, len(first)
    for from_end in range(n):
        i = np.uint64(n - 1 - from_end)
        level = levels[i]
        for j in range(d):
            weight = weights[j] if is_event[i] else 1.0
            if emissions is not None:
                weight *= emissions[j, i]
            future[j] *= weight
        total = left_size = right_size = 0.0
        for k in range(d):
            mode = inverse[level, k, 0] * future[0]
            for j in range(1, d):
                mode += inverse[level, k, j] * future[j]
            right[k] = mode
            right_on[k] = mode * decays[k - 1, i] if k else mode
            total += (before[i, k] * right_on[k]).real
            left_size += abs(before[i, k])
            right_size += abs(mode)
        scale = 1.0 / total
        magnification += left_size * right_size * abs(scale)
        for k in range(d):
            left[k] = before[i, k] * scale
            left_on[k] = left[k] * decays[k - 1, i] if k else left[k]
        for k in range(d):
            for m in range(d):
                if k == m:
                    running[k, m] += gaps[i] * left[k] * right_on[k]
                else:
                    running[k, m] += left_on[k] * right[m] - left[k] * right_on[m]
        for j in range(d):
            past, ahead = left_on[0] * inverse[level, 0, j], vectors[level, j, 0] * right_on[0]
            for k in range(1, d):
                past += left_on[k] * inverse[level, k, j]
                ahead += vectors[level, j, k] * right_on[k]
            smoothed = abs(past.real * future[j])  # rounding may leave a zero just under it
            if is_event[i]:
                counted[j] += smoothed
            if emissions is not None:
                emissions[j, i] = smoothed
            future[j] = ahead.real
        if first[i]:
            for j in range(d):
                starts[j] += abs(initial[j] * future[j] * scale)
                future[j] = 1.0
        elif not _SMALL < right_size < _LARGE:
            for j in range(d):
                future[j] /= right_size
        if i == 0 or levels[i - np.uint64(1)] != level:
            for k in range(d):
                for m in range(d):
                    products[level, k, m] += running[k, m]
                    running[k, m] = 0.0
    for j in range(d):
        events[j] = counted[j]
    return products, events, starts, magnification


@kernel
def _integrate(
    products: Numbers,
    shifts: Numbers,
    vectors: Numbers,
    inverse: Numbers,
    generator: Floats,
    used: Ints,
) -> tuple[Floats, Floats]:
    """Turn the sums of the backward loop into expected jumps and sojourns."""
    d = len(generator)
    jumps, sojourns = np.zeros((d, d)), np.zeros((len(products), d))
    halfway = np.zeros(d, products.dtype)
    for level in used:
        for i in range(d):
            for m in range(d):
                halfway[m] = 0.0
                for k in range(d):
                    separation = shifts[level, k] - shifts[level, m]
                    divisor = separation if separation != 0.0 else separation + 1.0
                    halfway[m] += inverse[level, k, i] * products[level, k, m] / divisor
            for j in range(d):
                integral = 0.0
                for m in range(d):
                    integral += (halfway[m] * vectors[level, j, m]).real
                if i == j:
                    sojourns[level, i] = abs(integral)
                else:
                    jumps[i, j] += generator[i, j] * abs(integral)
    return jumps, sojourns
