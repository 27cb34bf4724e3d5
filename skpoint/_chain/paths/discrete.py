"""Forward filtering and backward sampling on a grid, at a cost that follows the non-zeros."""

import math

import numpy as np
from numpy.typing import NDArray

from skpoint._chain.compiled import kernel
from skpoint._chain.paths.choices import pick_in_logs
from skpoint._chain.paths.grid import CANDIDATE, START
from skpoint._common.types import Floats, Ints

_WORK_PER_CALL = 2**26
# Terms below exp(_NEGLIGIBLE) are left out of a sum, which is trusted only far above that.
_NEGLIGIBLE, _TRUSTED = -650.0, 1e-250


def draw_states(
    log_likelihoods: Floats,
    kinds: NDArray[np.int8],
    initial: Floats,
    offsets: Ints,
    sources: Ints,
    moves: Floats,
    stays: Floats,
    rng: np.random.Generator,
) -> Ints:
    """Draw the state of each interval. `log_likelihoods`, (n_intervals, d), is overwritten.

    At a candidate, the chain stays in ``b`` with probability ``stays[b]``, and comes to it from
    ``sources[e]`` with probability ``moves[e]``, for e in ``offsets[b]:offsets[b + 1]``. At an
    entry it cannot stay.
    """
    n, d = log_likelihoods.shape
    with np.errstate(divide="ignore"):
        log_initial, log_moves, log_stays = np.log(initial), np.log(moves), np.log(stays)
    logs = offsets, sources, log_moves, log_stays
    size = max(1, _WORK_PER_CALL // (d + len(moves)))
    for begin in range(0, n, size):
        end = min(begin + size, n)
        _filter(log_likelihoods, kinds, log_initial, moves, stays, *logs, begin, end)
    return _draw_back(log_likelihoods, kinds, *logs, rng.random(n))


@kernel
def _filter(
    log_weights: Floats,
    kinds: NDArray[np.int8],
    log_initial: Floats,
    moves: Floats,
    stays: Floats,
    offsets: Ints,
    sources: Ints,
    log_moves: Floats,
    log_stays: Floats,
    begin: int,
    end: int,
) -> None:
    """Turn log-likelihoods into the filter's log weights, the largest of which is 0."""
    d = len(stays)
    before = np.empty(d)
    for k in range(begin, end):
        for state in range(0 if kinds[k] == START else d):
            value = log_weights[k - 1, state]
            before[state] = 1.0 if value == 0 else math.exp(value) if value > _NEGLIGIBLE else 0.0
        top = -np.inf
        for state in range(d):
            if kinds[k] == START:
                log_weights[k, state] += log_initial[state]
            elif log_weights[k, state] > -np.inf:
                total = before[state] * stays[state] if kinds[k] == CANDIDATE else 0.0
                for entry in range(offsets[state], offsets[state + 1]):
                    total += before[sources[entry]] * moves[entry]
                shift = 0.0
                if total < _TRUSTED:  # later data may need this state, so add up in logarithms
                    staying = log_weights[k - 1, state] + log_stays[state]
                    shift = staying = staying if kinds[k] == CANDIDATE else -np.inf
                    for entry in range(offsets[state], offsets[state + 1]):
                        shift = max(shift, log_weights[k - 1, sources[entry]] + log_moves[entry])
                    if shift == -np.inf:
                        log_weights[k, state] = shift
                        continue
                    total = math.exp(staying - shift)
                    for entry in range(offsets[state], offsets[state + 1]):
                        term = log_weights[k - 1, sources[entry]] + log_moves[entry]
                        total += math.exp(term - shift)
                log_weights[k, state] += shift + math.log(total)
            top = max(top, log_weights[k, state])
        for state in range(d if top > -np.inf else 0):
            log_weights[k, state] -= top


@kernel
def _draw_back(
    log_weights: Floats,
    kinds: NDArray[np.int8],
    offsets: Ints,
    sources: Ints,
    log_moves: Floats,
    log_stays: Floats,
    uniforms: Floats,
) -> Ints:
    n, d = log_weights.shape
    states, options = np.empty(n, np.int64), np.empty(d)
    for k in range(n - 1, -1, -1):
        if k == n - 1 or kinds[k + 1] == START:
            for state in range(d):
                options[state] = log_weights[k, state]
            states[k] = pick_in_logs(options, d, uniforms[k])
            continue
        after = states[k + 1]
        begin, n_moves = offsets[after], offsets[after + 1] - offsets[after]
        for move in range(n_moves):
            options[move] = log_weights[k, sources[begin + move]] + log_moves[begin + move]
        options[n_moves] = log_weights[k, after] + log_stays[after]
        move = pick_in_logs(options, n_moves + (kinds[k + 1] == CANDIDATE), uniforms[k])
        states[k] = sources[begin + move] if move < n_moves else after
    return states
