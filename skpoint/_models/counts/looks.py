"""Head counts as steps from each look to the next."""

import numpy as np
from scipy.optimize import brentq

from skpoint._common.types import Floats, Ints
from skpoint._models.counts.data import CountData
from skpoint._models.counts.likelihood import CountLikelihood
from skpoint._models.counts.reading import Counts, merge_rounded, time_rounding
from skpoint._tables.rows import Rows
from skpoint._tables.sequences import first_rows, offsets_of, sequence_numbers
from skpoint._tables.timeline import Timeline


class LookData(CountData):
    """There is a stop for each distinct look. Any other row belongs to the stop before it.

    A sequence without any count has one stop, at its first row, where `present` is NaN.
    """

    def __init__(self, rows: Rows, counts: Counts) -> None:
        sequences, is_stop = sequence_numbers(rows.offsets), counts.is_counted.copy()
        n_looks = np.bincount(sequences[is_stop], minlength=rows.n_sequences)
        is_stop[rows.offsets[:-1][n_looks == 0]] = True
        looks, offsets = np.flatnonzero(is_stop), offsets_of(np.maximum(n_looks, 1))
        first = first_rows(offsets)
        gaps = np.where(first, 0.0, rows.clock.gaps(rows.stamps.take(looks), offsets))
        timeline = Timeline(rows.times[looks], gaps, offsets, ~first, np.zeros_like(first))
        self.present = counts.values[looks]
        whole = np.nan_to_num(self.present).astype(np.int64)
        steps = look_steps(
            np.roll(whole, 1) * ~first,
            whole * ~first,
            first,
            merge_rounded(gaps, time_rounding(rows)),
        )
        row_stops = np.maximum(np.cumsum(is_stop) - 1, offsets[sequences])
        super().__init__(rows, timeline, row_stops, counts, steps)

    def row_counts(self) -> Ints:
        return self.counts.is_counted.astype(np.intp)

    def guess_departure_rate(self) -> float:
        """Combine three moment estimates, since regimes bias one upwards and two downwards."""
        steps, later = self.steps, ~self.first
        before, after, gaps = steps.before[later], steps.after[later], steps.durations[later]

        def match(total: float, sizes: np.ndarray) -> float:
            """Return the rate at which `total` leave in all, of `sizes` before each gap."""
            total = min(max(total, 0.5), 0.9 * sizes.sum())
            bracket = np.log([0.5 * total / (sizes @ gaps), 3 / gaps.min()])
            return np.exp(brentq(lambda x: sizes @ -np.expm1(-np.exp(x) * gaps) - total, *bracket))

        squares = float(((after - before) ** 2).sum())
        by_noise = match(squares, before + after + 0.1)
        by_memory = match(squares, np.full(len(gaps), before.var() + after.var() + 0.1))
        by_falls = match(float(np.maximum(before - after, 0).sum()), before + 0.1)
        return float(min(by_noise, 2 * max(by_memory, by_falls)))

    def guess_arrival_rate(self, departure_rate: float) -> float:
        """Match the number of newcomers."""
        steps = self.steps
        left = -np.expm1(-departure_rate * steps.durations)
        newcomers = (steps.after - steps.before * (1 - left)).sum()
        rises = np.maximum(steps.after - steps.before, 0).sum()
        return float(max(newcomers, rises, 0.5) * departure_rate / left.sum())


def look_steps(before: Ints, after: Ints, first: np.ndarray, gaps: Floats) -> CountLikelihood:
    """Return steps of one piece each, in which people come and go."""
    levels = np.ones(len(gaps), dtype=np.uint16)
    return CountLikelihood(before, after, first, np.arange(len(gaps) + 1), gaps, levels)
