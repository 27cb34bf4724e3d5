"""Slow and plain ways to the same numbers: products of matrix exponentials, and enumeration."""

from itertools import product

import mpmath
import numpy as np
from scipy.linalg import expm, null_space


def stationary(generator):
    vector = null_space(np.transpose(generator))[:, 0]
    return vector / vector.sum()


def event_matrices(rates, generator, gaps):
    return [expm((generator - np.diag(rates)) * gap) * rates for gap in gaps]


def forward_backward(initial, matrices):
    """Return the log-likelihood, and the filtered and smoothed probabilities after each matrix."""
    filtered, log_likelihood, vector = [], 0.0, np.asarray(initial, dtype=float)
    for matrix in matrices:
        vector = vector @ matrix
        log_likelihood += np.log(vector.sum())
        vector = vector / vector.sum()
        filtered.append(vector)
    smoothed, future = [], np.ones(len(vector))
    for matrix, past in zip(matrices[::-1], filtered[::-1], strict=True):
        smoothed.append(past * future / (past @ future))
        future = matrix @ future / future.sum()
    return log_likelihood, np.array(filtered), np.array(smoothed[::-1])


def path_weights(initial, matrices):
    """Return the weight of every sequence of states after the matrices."""
    weights = {}
    for path in product(range(len(initial)), repeat=len(matrices)):
        weight = (initial @ matrices[0])[path[0]]
        for matrix, source, target in zip(matrices[1:], path, path[1:], strict=False):
            weight *= matrix[source, target]
        weights[path] = weight
    return weights


def exact_log_likelihood(rates, jump_rates, initial, gaps):
    """Return an MMPP's log-likelihood to 60 digits. The diagonal of `jump_rates` is ignored."""
    with mpmath.workdps(60):
        d = len(rates)
        silent = mpmath.matrix([list(row) for row in jump_rates])
        for i in range(d):
            silent[i, i] = -sum(silent[i, j] for j in range(d) if j != i) - mpmath.mpf(rates[i])
        vector = mpmath.matrix([list(initial)])
        for gap in gaps:
            vector = vector * mpmath.expm(silent * float(gap)) * mpmath.diag(list(rates))
        return mpmath.log(sum(vector))
