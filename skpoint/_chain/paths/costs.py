"""Which sampler gives independent paths sooner. The constants are from `benchmarks.paths`."""

import numpy as np

from skpoint._chain.paths.jumps import list_jumps
from skpoint._chain.steps import Chain, Steps
from skpoint._common.limits import MAX_DENSE_STATES

_SWEEPS_PER_EFFECTIVE_PATH = 10
_NO_WAIT = 2e8  # within so many nanoseconds, independence is worth more than speed


def prefers_exact(steps: Steps, chain: Chain, n_paths: int, omega: float, n_warmup: int) -> bool:
    """Compare rough running times, in nanoseconds. The answer depends on no clock."""
    d, n, jumps = len(chain.rates), len(steps), list_jumps(chain.generator)
    if d > MAX_DENSE_STATES:
        return False
    n_ticks = float(jumps.leaving.max() * steps.gaps.sum())
    exact = 30.0 * n * d**2 + 100.0 * d**3 + n_paths * (25.0 * n * d + 100.0 * n_ticks * d)
    n_points = omega * n_ticks + np.count_nonzero(steps.first)
    sweep = 5e4 + n_points * (25.0 * d + len(jumps.rates))
    return exact < max(_NO_WAIT, sweep * (n_warmup + _SWEEPS_PER_EFFECTIVE_PATH * n_paths))
