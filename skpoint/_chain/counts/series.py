"""Count matrices of a short stretch, by a power series whose terms are all non-negative.

With u the time that remains, g = exp(-departure_rate * u) the chance of staying to the end, and
w the integral of g, the generating function G(z) of the newcomers solves

    dG/dw = (Q / (1 - departure_rate * w) + (z - 1) * diag(rates)) G.

Adding the largest leaving rate to Q's diagonal and the largest rate to -diag(rates), as in
uniformization, leaves a series in w without a subtraction.

Term n is a power w**n, so one series serves all the shorter stretches too. They are given by the
`ratios` of their w to its own, and stretch s has counts ``starts[s]:starts[s + 1]`` of the result.

Arrays are (start state, end state * length + count), so that inner loops are long.
"""

import numpy as np

from skpoint._chain.compiled import inlined, kernel
from skpoint._common.types import Floats, Ints

_SMALLEST_SUM = 1e-290  # below this, a sum has lost digits and its reciprocal may overflow


@kernel
def _terms(
    jumps: Floats, idle: Floats, arrivals: Floats, decay: float, length: int
) -> tuple[Floats, Floats]:
    """Return the series' terms, and their running sums discounted by `decay`."""
    d = len(idle)
    size = d * length
    # Steps that are not arrivals: as many as the series of the row sums needs, and a detour
    # through every state, which a count far in the tail may call for.
    leaving, idling = decay, 0.0  # not 0: the derivatives need these terms even without jumps
    for a in range(d):
        leaving += jumps[0, a]
        idling = max(idling, idle[a])
    n_terms, term, discounted = 0, 1.0, 1.0
    while term > 1e-17:
        n_terms += 1
        term = (leaving * discounted + idling * term) / n_terms
        discounted = term + decay * discounted
    n_terms += length + 2 * d

    terms, running = np.zeros((n_terms, d, size)), np.zeros((n_terms, d, size))
    for a in range(d):
        terms[0, a, a * length] = running[0, a, a * length] = 1.0
    for n in range(1, n_terms):
        for a in range(d):
            old, new = terms[n - 1, a], terms[n, a]
            stay, arrive = idle[a] / n, arrivals[a] / n
            for at in range(size - 1):
                new[at + 1] = stay * old[at + 1] + arrive * old[at]
            for at in range(0, size, length):
                new[at] = stay * old[at]
            for c in range(d):
                jump, source = jumps[a, c] / n, running[n - 1, c]
                for at in range(size):
                    new[at] += jump * source[at]
            before, after = running[n - 1, a], running[n, a]
            for at in range(size):
                after[at] = new[at] + decay * before[at]
    return terms, running


@inlined
def _longest(starts: Ints) -> int:
    length = 0
    for s in range(len(starts) - 1):
        length = max(length, starts[s + 1] - starts[s])
    return length


@inlined
def _sum_terms(terms: Floats, length: int, count: int, ratio: float, sums: Floats) -> None:
    """Put one count's sums, over ``ratio**count``, into `sums`. No term before `count` has it."""
    d = len(sums)
    for a in range(d):
        for b in range(d):
            sums[a, b] = 0.0
    for n in range(len(terms) - length + count, count - 1, -1):
        for a in range(d):
            for b in range(d):
                sums[a, b] = sums[a, b] * ratio + terms[n, a, b * length + count]


@kernel
def log_series(
    jumps: Floats,
    idle: Floats,
    arrivals: Floats,
    decay: float,
    ratios: Floats,
    starts: Ints,
    log_constants: Floats,
    log_per_count: float,
) -> Floats:
    """Return the log of the series' sums, (d, d, starts[-1]), with their scales put back.

    `jumps` is the shifted generator, `idle` the shifted -rates, and `decay` the departure rate,
    each times w. `arrivals` is the rates times w, over exp(`log_per_count`).
    """
    d, length = len(idle), _longest(starts)
    terms = _terms(jumps, idle, arrivals, decay, length)[0]
    result, sums = np.empty((d, d, starts[-1])), np.zeros((d, d))
    for s in range(len(ratios)):
        per_count = log_per_count + np.log(ratios[s])
        for count in range(starts[s + 1] - starts[s]):
            _sum_terms(terms, length, count, ratios[s], sums)
            scale = log_constants[s] + count * per_count if count else log_constants[s]
            for a in range(d):
                for b in range(d):
                    log_sum = np.log(sums[a, b]) if sums[a, b] > _SMALLEST_SUM else -np.inf
                    result[a, b, starts[s] + count] = log_sum + scale
    return result


@kernel
def series_slopes(
    jumps: Floats,
    idle: Floats,
    arrivals: Floats,
    decay: float,
    ratios: Floats,
    starts: Ints,
    weights: Floats,
) -> Floats:
    """Return the derivatives of sum(weights * log_series), (d, d + 2).

    The columns are those of `jumps`, then `idle`, then `arrivals`.
    """
    d, length = len(idle), _longest(starts)
    size = d * length
    terms, running = _terms(jumps, idle, arrivals, decay, length)
    seeds, sums = np.zeros((len(terms), d, size)), np.zeros((d, d))
    for s in range(len(ratios)):
        for count in range(starts[s + 1] - starts[s]):
            _sum_terms(terms, length, count, ratios[s], sums)
            for a in range(d):
                for b in range(d):
                    if sums[a, b] > _SMALLEST_SUM and weights[a, b, starts[s] + count] > 0:
                        seed = weights[a, b, starts[s] + count] / sums[a, b]
                        for n in range(count, len(terms) - length + count + 1):
                            seeds[n, a, b * length + count] += seed
                            seed *= ratios[s]

    # `later` is the derivative in term n, and `carried` that in the running sum before it.
    later = seeds[-1]
    carried, shifted = np.zeros((d, size)), np.zeros((1, size))[0]
    products = np.zeros((d, d + 2, size))
    for n in range(len(terms) - 1, 0, -1):
        share = 1.0 / n
        for c in range(d):
            carry, source = carried[c], running[n - 1, c]
            for at in range(size):
                carry[at] *= decay
            for a in range(d):
                jump, slope, product = jumps[a, c] * share, later[a], products[a, c]
                for at in range(size):
                    carry[at] += jump * slope[at]
                    product[at] += share * slope[at] * source[at]
        for a in range(d):
            slope, old, own, carry = later[a], terms[n - 1, a], seeds[n - 1, a], carried[a]
            for at in range(size - 1):
                shifted[at] = slope[at + 1]
            for at in range(length - 1, size, length):
                shifted[at] = 0.0
            idled, arrived = products[a, d], products[a, d + 1]
            for at in range(size):
                idled[at] += share * slope[at] * old[at]
                arrived[at] += share * shifted[at] * old[at]
            stay, arrive = idle[a] * share, arrivals[a] * share
            for at in range(size):
                slope[at] = own[at] + carry[at] + stay * slope[at] + arrive * shifted[at]

    slopes = np.zeros((d, d + 2))
    for a in range(d):
        for column in range(d + 2):
            for at in range(size):
                slopes[a, column] += products[a, column, at]
    return slopes
