"""What the data add up to between any two times, at a cost that hardly grows with the data."""

from typing import NamedTuple

import numpy as np

from skpoint._chain.compiled import kernel
from skpoint._chain.paths.evidence import Evidence
from skpoint._chain.paths.grid import Grid
from skpoint._common.types import Floats, Ints


class Tally(NamedTuple):
    """Sums over each interval of a grid."""

    exposures: Floats
    """Time weighted by the baseline's factor, which is 0 while unobserved."""
    events: Floats
    sums: Floats
    """(n_intervals, m)"""


class Tallies:
    """Running totals of exposure and events, and a tree of partial sums of `summands`, (n, m).

    Log emissions can be -inf or huge. Differences of their running totals would be spoilt from such
    a stop on, whereas the tree only ever adds the stops that are asked for.
    """

    def __init__(self, evidence: Evidence, factors: Floats, summands: Floats | None) -> None:
        steps, n = evidence.steps, len(evidence.times)
        self._times, self._factors = evidence.times, factors[steps.levels]
        self._exposure_until = np.cumsum(self._factors * steps.gaps)
        self._events_before = np.concatenate([[0.0], np.cumsum(steps.is_event)])
        self._tree = np.empty((2 * n, 0 if summands is None else summands.shape[1]))
        if summands is not None:
            self._tree[n:] = summands
            while n > 1:  # node i is the sum of nodes 2i and 2i + 1
                half = (n + 1) // 2
                children = self._tree[2 * half : 2 * n]
                np.add(children[::2], children[1::2], out=self._tree[half:n])
                n = half

    def over(self, grid: Grid) -> Tally:
        """Add up the data of each interval."""
        running = self._times, self._factors, self._exposure_until, self._events_before
        return Tally(*_add_up(*running, self._tree, grid.starts, grid.cuts))


@kernel
def _add_up(
    times: Floats,
    factors: Floats,
    exposure_until: Floats,
    events_before: Floats,
    tree: Floats,
    starts: Floats,
    cuts: Ints,
) -> tuple[Floats, Floats, Floats]:
    size, width = len(starts), tree.shape[1]
    exposures, events, sums = np.empty(size), np.empty(size), np.zeros((size, width))
    until_end = exposure_until[-1]
    for k in range(size - 1, -1, -1):
        cut = cuts[k]
        until_start = exposure_until[cut] - factors[cut] * (times[cut] - starts[k])
        exposures[k], until_end = max(until_end - until_start, 0.0), until_start
        events[k] = events_before[cuts[k + 1]] - events_before[cut]
        low, high = cut + len(times), cuts[k + 1] + len(times)
        while width and low < high:
            if low & 1:
                for column in range(width):
                    sums[k, column] += tree[low, column]
            if high & 1:
                for column in range(width):
                    sums[k, column] += tree[high - 1, column]
            low, high = (low + 1) >> 1, high >> 1
    return exposures, events, sums
