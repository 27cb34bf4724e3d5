"""Count matrices of a short stretch, by a power series whose terms are all non-negative.

With u the time that remains, g = exp(-departure_rate * u) the chance of staying to the end, and
w the integral of g, the generating function G(z) of the newcomers solves

    dG/dw = (Q / (1 - departure_rate * w) + (z - 1) * diag(rates)) G.

Adding the largest leaving rate to Q's diagonal and the largest rate to -diag(rates), as in
uniformization, leaves a series in w without a subtraction.

Arrays are (start state, end state * length + count), so that inner loops are long.
"""

import numpy as np

from skpoint._chain.compiled import kernel
from skpoint._common.types import Floats

_SMALLEST_SUM = 1e-290  # below this, a sum has lost digits and its reciprocal may overflow


@kernel
def _terms(
    jumps: Floats, idle: Floats, arrivals: Floats, decay: float, length: int
) -> tuple[Floats, Floats, Floats]:
    """Return the series' terms, their running sums discounted by `decay`, and their total."""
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
    total = np.zeros((d, size))
    for a in range(d):
        terms[0, a, a * length] = running[0, a, a * length] = total[a, a * length] = 1.0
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
            before, after, summed = running[n - 1, a], running[n, a], total[a]
            for at in range(size):
                after[at] = new[at] + decay * before[at]
                summed[at] += new[at]
    return terms, running, total


@kernel
def log_series(
    jumps: Floats,
    idle: Floats,
    arrivals: Floats,
    decay: float,
    length: int,
    log_constant: float,
    log_per_count: float,
) -> Floats:
    """Return the log of the series' sum, (d, d, length), with its scales put back.

    `jumps` is the shifted generator, `idle` the shifted -rates, and `decay` the departure rate,
    each times w. `arrivals` is the rates times w, over exp(`log_per_count`).
    """
    d = len(idle)
    total = _terms(jumps, idle, arrivals, decay, length)[2]
    result = np.empty((d, d, length))
    for a in range(d):
        for b in range(d):
            for count in range(length):
                value = total[a, b * length + count]
                scale = log_constant + count * log_per_count if count else log_constant
                result[a, b, count] = np.log(value) + scale if value > _SMALLEST_SUM else -np.inf
    return result


@kernel
def series_slopes(
    jumps: Floats, idle: Floats, arrivals: Floats, decay: float, length: int, weights: Floats
) -> Floats:
    """Return the derivatives of sum(weights * log_series), (d, d + 2).

    The columns are those of `jumps`, then `idle`, then `arrivals`.
    """
    d = len(idle)
    size = d * length
    terms, running, total = _terms(jumps, idle, arrivals, decay, length)
    seed, later = np.zeros((d, size)), np.zeros((d, size))
    for a in range(d):
        for b in range(d):
            for count in range(length):
                at = b * length + count
                if total[a, at] > _SMALLEST_SUM:
                    seed[a, at] = later[a, at] = weights[a, b, count] / total[a, at]

    # `later` is the derivative in term n, and `carried` that in the running sum before it.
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
            slope, old, own, carry = later[a], terms[n - 1, a], seed[a], carried[a]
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
