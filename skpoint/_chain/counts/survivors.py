"""From newcomers to a change of head count: those present before survive binomially.

`decay` is the departure rate times the gap. A bin's count is the case where nobody was there before
and nobody leaves. `log_factorials[k]` is log k!.
"""

import math

import numpy as np

from skpoint._chain.compiled import inlined, kernel
from skpoint._chain.counts.convolution import SMALLEST_WEIGHT
from skpoint._common.types import Floats, Ints


@inlined
def _log_survival(
    before: int, survivors: int, decay: float, log_leaving: float, log_factorials: Floats
) -> float:
    leavers = before - survivors
    ways = log_factorials[before] - log_factorials[survivors] - log_factorials[leavers]
    return ways - survivors * decay + (leavers * log_leaving if leavers else 0.0)


@kernel
def log_survivals(before: int, low: int, high: int, decay: float, log_factorials: Floats) -> Floats:
    """Return the log chances of `low` to `high` survivors, both included."""
    log_leaving = np.log(-math.expm1(-decay))
    result = np.empty(high - low + 1)
    for survivors in range(low, high + 1):
        result[survivors - low] = -np.inf
        if survivors <= before:
            result[survivors - low] = _log_survival(
                before, survivors, decay, log_leaving, log_factorials
            )
    return result


@kernel
def most_newcomers(before: Ints, after: Ints, decays: Floats, top_means: Floats) -> Ints:
    """Return, for each change of count, the most newcomers that can matter.

    Entry by entry, the matrices for j + 1 newcomers are at most ``top_mean / (j + 1)`` times those
    for j, so the terms fall at least as fast as those of the fastest state alone.
    """
    most = np.empty(len(after), np.int64)
    for i in range(len(after)):
        pull = top_means[i] * math.expm1(decays[i])
        count, share = max(after[i] - before[i], 0), 1.0
        while count < after[i] and share > 1e-17:
            survivors = after[i] - count
            count += 1
            ratio = pull * survivors / (count * (before[i] - survivors + 1.0))
            if ratio < 1.0:
                share *= ratio
        most[i] = count
    return most


@kernel
def log_changes(
    matrices: Floats,
    before: Ints,
    after: Ints,
    most: Ints,
    decay: float,
    log_factorials: Floats,
    changes: Floats,
) -> None:
    """Fill `changes`, (n, d, d), with the log chances of going from `before` to `after`."""
    n_rows, n_columns, length = matrices.shape
    log_leaving = np.log(-math.expm1(-decay))
    survival = np.empty(length)
    for i in range(len(after)):
        low, high = max(after[i] - before[i], 0), most[i] + 1
        for j in range(low, high):
            survival[j] = _log_survival(before[i], after[i] - j, decay, log_leaving, log_factorials)
        for a in range(n_rows):
            for b in range(n_columns):
                top, total = -np.inf, 0.0
                for j in range(low, high):
                    top = max(top, survival[j] + matrices[a, b, j])
                for j in range(low, high):
                    term = survival[j] + matrices[a, b, j] - top
                    if term > -40.0:
                        total += math.exp(term)
                changes[i, a, b] = top + np.log(total)


@kernel
def newcomer_weights(
    matrices: Floats,
    before: Ints,
    after: Ints,
    most: Ints,
    decay: float,
    log_factorials: Floats,
    changes: Floats,
    weights: Floats,
) -> tuple[Floats, float]:
    """Split the `weights` of `changes` by the number of newcomers.

    Also return the derivative of the survivors' log chances in the logarithm of `decay`.
    """
    d, _, length = matrices.shape
    log_leaving = np.log(-math.expm1(-decay))
    per_leaver = decay / math.expm1(decay) if decay > 0 else 0.0
    split, survival, slope = np.zeros((d, d, length)), np.empty(length), 0.0
    for i in range(len(after)):
        low, high = max(after[i] - before[i], 0), most[i] + 1
        for j in range(low, high):
            survival[j] = _log_survival(before[i], after[i] - j, decay, log_leaving, log_factorials)
        for a in range(d):
            for b in range(d):
                if weights[i, a, b] > SMALLEST_WEIGHT:
                    for j in range(low, high):
                        term = survival[j] + matrices[a, b, j] - changes[i, a, b]
                        if term > -40.0:
                            weight, survivors = weights[i, a, b] * math.exp(term), after[i] - j
                            split[a, b, j] += weight
                            slope += weight * (before[i] - survivors) * per_leaver
                            slope -= weight * survivors * decay
    return split, slope


@kernel
def slope_in_duration(matrices: Floats, weights: Floats, generator: Floats, rates: Floats) -> float:
    """Return the derivative of sum(weights * matrices) as the stretch begins earlier.

    `rates` are those of the newcomers at its start.
    """
    d, _, length = matrices.shape
    slope = 0.0
    for a in range(d):
        for b in range(d):
            for j in range(length):
                if weights[a, b, j] > SMALLEST_WEIGHT:
                    own, change = matrices[a, b, j], -rates[a]
                    if j > 0 and rates[a] > 0:
                        change = rates[a] * math.expm1(matrices[a, b, j - 1] - own)
                    for c in range(d):
                        if generator[a, c] > 0:
                            change += generator[a, c] * math.expm1(matrices[c, b, j] - own)
                    slope += weights[a, b, j] * change
    return slope


@kernel
def chances_below(
    cumulative: Floats, before: Ints, after: Ints, decay: float, log_factorials: Floats
) -> Floats:
    """Return the chance of a count under `after`, (n, d), from the newcomers' `cumulative` law."""
    d, length = cumulative.shape
    log_leaving = np.log(-math.expm1(-decay))
    below = np.zeros((len(after), d))
    for i in range(len(after)):
        for survivors in range(min(before[i] + 1, after[i])):
            chance = math.exp(
                _log_survival(before[i], survivors, decay, log_leaving, log_factorials)
            )
            for a in range(d):
                below[i, a] += chance * cumulative[a, min(after[i] - 1 - survivors, length - 1)]
    return below
