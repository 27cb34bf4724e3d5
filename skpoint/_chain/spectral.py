"""The fast pass: each level is diagonalised once, and a step costs O(d²) and d - 1 exponentials.

Sums in an eigenbasis can cancel. So the pass also adds up how much each step magnifies
rounding errors, and gives up, instead of answering, where that could show in the result.
"""

import math
from typing import NamedTuple

import numpy as np

from skpoint._chain.compiled import brief_kernel, kernel, summing_kernel
from skpoint._chain.decays import decay_in_place
from skpoint._chain.registers import state_count
from skpoint._chain.steps import Chain, Expected, Steps
from skpoint._chain.sweeps import Numbers, add_up, sweep
from skpoint._common.types import Floats, Ints

_MAX_STATES = 32  # the scratch matrices must fit on a thread's stack
_ERROR_OF_INTEGRALS = 1e-8
_EPSILON = float(np.finfo(float).eps)
_BLOCK = 1024


class _Bases(NamedTuple):
    """By level: ``generator - rates = vectors @ diag(top + shifts) @ inverse``; shifts[0] is 0."""

    shifts: Numbers
    vectors: Numbers
    inverse: Numbers


def expect_in_eigenbasis(
    steps: Steps, chain: Chain, log_emissions: Floats | None, error_per_step: float
) -> Expected | None:
    """Run a pass, or return None if it would not be accurate. Overwrites `log_emissions`."""
    n, d, sums = len(steps), len(chain.rates), steps.by_level
    if d > _MAX_STATES:
        return None
    matrices = _level_matrices(chain.generator, chain.rates, chain.factors, sums.levels)
    try:
        values, vectors = np.linalg.eig(matrices)
        inverse = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return None
    arrays, log_likelihood, condition, drift = _arrange(
        values, vectors, inverse, chain.factors, *sums
    )
    bases = _Bases(*arrays)  # not in the kernel, where Ctrl-C would crash on a named tuple
    allowed = error_per_step * n - drift
    if not _EPSILON * condition * n < allowed:
        return None

    weights = np.ones((2, d))  # by whether a step ends in an event
    rate_scale = float(chain.rates.max()) or 1.0
    weights[1] = chain.rates / rate_scale
    log_likelihood += int(sums.n_events.sum()) * math.log(rate_scale)
    emissions = log_emissions
    if emissions is not None:
        log_likelihood += _subtract_largest(emissions)
        decay_in_place(emissions)
    # One block, which the allocator hands out again; several would cost fresh pages in every pass.
    room = np.empty((3 * d - 1, n), dtype=values.dtype)
    decays, before = room[2 * d :], room[:d]
    after = room[d : 2 * d].reshape(-1).view(np.float64)[: d * n].reshape(d, n)
    _fill_exponents(bases.shifts, steps.gaps, steps.run_ends, steps.levels, decays)
    decay_in_place(decays)
    flags, ends = (steps.levels, steps.is_event, steps.first), (chain.initial, before, after)
    log_likelihood += sweep(
        state_count(d), bases.vectors, bases.inverse, decays, *flags, weights, emissions, *ends
    )
    if not math.isfinite(log_likelihood):
        return None
    products, events, starts, magnification = add_up(
        state_count(d), bases.inverse, decays, steps.run_ends, *flags, steps.gaps, *ends
    )
    if not _EPSILON * condition * magnification < allowed:
        return None
    jumps, sojourns = _integrate(products, *bases, chain.generator, sums.levels)
    return Expected(log_likelihood, jumps, sojourns, events, starts, after)


@brief_kernel
def _level_matrices(generator: Floats, rates: Floats, factors: Floats, used: Ints) -> Floats:
    d = len(rates)
    matrices = np.empty((len(used), d, d))
    for u in range(len(used)):
        for i in range(d):
            for j in range(d):
                matrices[u, i, j] = generator[i, j]
            matrices[u, i, i] -= factors[used[u]] * rates[i]
    return matrices


@brief_kernel
def _arrange(
    values: Numbers,
    vectors: Numbers,
    inverse: Numbers,
    factors: Floats,
    used: Ints,
    durations: Floats,
    n_events: Ints,
    n_steps: Ints,
) -> tuple[tuple[Numbers, Numbers, Numbers], float, float, float]:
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
    return (bases.shifts, bases.vectors, bases.inverse), log_likelihood, condition, drift


@kernel
def _fill_exponents(
    shifts: Numbers, gaps: Floats, run_ends: Ints, levels: Ints, out: Numbers
) -> None:
    for k in range(len(out)):
        start = np.uint64(0)
        for end in run_ends:
            shift = shifts[levels[start], k + 1]
            for i in range(start, np.uint64(end)):
                out[k, i] = shift * gaps[i]
            start = np.uint64(end)


@summing_kernel
def _subtract_largest(log_emissions: Floats) -> float:
    d, n = log_emissions.shape
    largest, total = np.empty(_BLOCK), 0.0
    for block in range(0, n, _BLOCK):
        start, size = np.uint64(block), np.uint64(min(_BLOCK, n - block))
        for j in range(d):
            for i in range(size):
                value, other = log_emissions[j, start + i], largest[i]
                largest[i] = other if j and other > value else value
        for j in range(d):
            for i in range(size):
                log_emissions[j, start + i] -= largest[i]
        for i in range(size):
            total += largest[i]
    return total


@brief_kernel
def _integrate(
    products: Numbers,
    shifts: Numbers,
    vectors: Numbers,
    inverse: Numbers,
    generator: Floats,
    used: Ints,
) -> tuple[Floats, Floats]:
    """Turn the sums in the eigenbasis into expected jumps and sojourns."""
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
