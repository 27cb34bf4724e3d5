"""The joint chain of count and state, truncated: the construction of de Gunst et al. (2019)."""

import numpy as np
from scipy.linalg import expm
from scipy.special import gammaln, logsumexp


def with_diagonal(jumps):
    jumps = np.array(jumps, dtype=float)
    np.fill_diagonal(jumps, 0.0)
    return jumps - np.diag(jumps.sum(axis=1))


def joint_generator(generator, rates, departure_rate, size):
    """Arrivals at the top count are lost with their probability, so lower counts stay exact."""
    present = np.arange(size)
    leaving = departure_rate * (np.diag(present[1:], -1) - np.diag(present))
    return (
        np.kron(np.eye(size), generator - np.diag(rates))
        + np.kron(np.eye(size, k=1), np.diag(rates))
        + np.kron(leaving, np.eye(len(rates)))
    )


def transitions(generator, rates, departure_rate, duration, size):
    """Return the chances as [count before, count after, state before, state after]."""
    d = len(rates)
    matrix = expm(joint_generator(generator, np.asarray(rates), departure_rate, size) * duration)
    return matrix.reshape(size, d, size, d).transpose(0, 2, 1, 3)


def log_transition(generator, rates, departure_rate, duration, before, after, size):
    """Uniformize the joint chain in logarithms: slow, but right however small the result."""
    d, present = len(rates), np.arange(size)[:, None]
    leaving = rates - np.diag(generator) + departure_rate * present
    clock = leaving.max() + 1.0
    with np.errstate(divide="ignore"):
        stay, up = np.log1p(-leaving / clock), np.log(rates / clock)
        down = np.log(departure_rate * present[1:] / clock)
        jump = np.log((generator - np.diag(np.diag(generator))) / clock)
    current = np.full((d, size, d), -np.inf)
    current[np.arange(d), before, np.arange(d)] = 0.0
    mean, terms = clock * duration, []
    for n in range(int(mean + 10 * mean**0.5) + before + after + 50):
        terms.append(current[:, after] + n * np.log(mean) - mean - gammaln(n + 1))
        new = current + stay
        new[:, 1:] = np.logaddexp(new[:, 1:], current[:, :-1] + up)
        new[:, :-1] = np.logaddexp(new[:, :-1], current[:, 1:] + down)
        for state in range(d):
            new = np.logaddexp(new, current[:, :, state, None] + jump[state])
        current = new
    with np.errstate(divide="ignore"):
        return logsumexp(terms, axis=0)


def forward_backward(initial, matrices):
    """Return the log-likelihood, and the filtered and smoothed probabilities after each matrix."""
    filtered, total, current = [], 0.0, np.asarray(initial)
    for matrix in matrices:
        current = current @ matrix
        total += np.log(current.sum())
        current = current / current.sum()
        filtered.append(current)
    smoothed, future = [], np.ones(len(current))
    for matrix, current in zip(matrices[::-1], filtered[::-1], strict=True):
        smoothed.append(current * future / (current @ future))
        future = matrix @ future
        future /= future.sum()
    return total, np.array(filtered), np.array(smoothed[::-1])
