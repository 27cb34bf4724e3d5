"""Birth and death rates, given as Python functions and tabulated as far as they are needed."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from skpoint._chain.paths.prior import TOO_MANY_JUMPS, Paths, gillespie
from skpoint._common.limits import MAX_COUNT_RANGE, MAX_SIMULATED_ROWS, check_limit

Rate = Callable[[int], float]


class CountRates:
    """The rates of the counts from `low` to `high`. Nobody dies at 0, whatever `death` says."""

    def __init__(self, birth: Rate, death: Rate, low: int, high: int) -> None:
        for name, function in (("birth", birth), ("death", death)):
            if not callable(function):
                raise TypeError(
                    f"{name} must be a function of the count, such as lambda n: 0.5 * n for a rate "
                    f"per head or lambda n: 0.5 for a constant one, not {function!r}."
                )
        self._birth, self._death = birth, death
        self.low = self.high = low
        self.births, self.deaths = np.array([self._rates_at(low)]).T.copy()
        self.cover(low, high, reachable_only=False)

    def cover(self, low: int, high: int, *, reachable_only: bool = True) -> None:
        """Extend the table to these counts, by default only so far as its own can lead."""
        low, high = max(0, min(low, self.low)), max(high, self.high)
        above: list[tuple[float, float]] = []
        below: list[tuple[float, float]] = []
        onward = self.births[-1]
        if onward > 0 or not reachable_only:
            way_out = "If the births outrun the deaths, the process may explode: take less time."
            check_limit(high - low, MAX_COUNT_RANGE, "different counts", way_out)
        while self.high + len(above) < high and (onward > 0 or not reachable_only):
            above.append(self._rates_at(self.high + len(above) + 1))
            onward = above[-1][0]
        onward = self.deaths[0]
        while self.low - len(below) > low and (onward > 0 or not reachable_only):
            below.append(self._rates_at(self.low - len(below) - 1))
            onward = below[-1][1]
        if above or below:
            known = np.column_stack([self.births, self.deaths])
            parts = np.reshape(below[::-1], (-1, 2)), known, np.reshape(above, (-1, 2))
            self.births, self.deaths = np.concatenate(parts).T.copy()
            self.low, self.high = self.low - len(below), self.high + len(above)

    def _rates_at(self, count: int) -> tuple[float, float]:
        rates = float(self._birth(count)), float(self._death(count)) if count else 0.0
        for name, rate in zip(("birth", "death"), rates, strict=True):
            if not 0 <= rate < math.inf:
                raise ValueError(
                    f"{name}({count}) is {rate}, but a rate must be finite and not negative. "
                    "For one that runs out at a capacity, use max(0, ...)."
                )
        return rates


def birth_death_paths(
    birth: Rate, death: Rate, initial: int, duration: float, n_paths: int, rng: np.random.Generator
) -> Paths:
    """Draw paths with no data. One that leaves the table waits there, and goes on in a larger."""
    rates = CountRates(birth, death, initial, initial)
    running, counts, times = np.arange(n_paths), np.full(n_paths, initial), np.zeros(n_paths)
    found, n_rows, margin = [(running, times, counts)], n_paths, 32
    while len(running):
        rates.cover(int(counts.min()) - margin, int(counts.max()) + margin)
        outside = rates.low - 1  # state 0; it and the last state absorb
        up, down = np.append(0.0, rates.births), np.append(rates.deaths, 0.0)
        generator = sparse.diags_array([up, down], offsets=[1, -1])
        offsets, starts, states = gillespie(generator, counts - outside, times, duration, rng)
        is_jump = np.ones(len(states), bool)
        is_jump[offsets[:-1]] = False
        numbers = np.repeat(running, np.diff(offsets))
        found.append((numbers[is_jump], starts[is_jump], states[is_jump] + outside))
        n_rows += int(is_jump.sum())
        counts, times = states[offsets[1:] - 1] + outside, starts[offsets[1:] - 1]
        left = (counts < rates.low) | (counts > rates.high)
        running, counts, times, margin = running[left], counts[left], times[left], 2 * margin
        check_limit(n_rows, MAX_SIMULATED_ROWS, "jumps", TOO_MANY_JUMPS)
    numbers, starts, states = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(numbers, kind="stable")
    return Paths(np.append(0, np.cumsum(np.bincount(numbers))), starts[order], states[order])
