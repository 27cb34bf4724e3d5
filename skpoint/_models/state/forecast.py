"""The table of predictive means and quantiles."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skpoint._chain.counts.distribution import count_distribution
from skpoint._common.types import Floats, Params
from skpoint._models.state.data import StateData


class Origin(NamedTuple):
    """The end of a sequence's observation, from which a forecast looks ahead."""

    sequence: int
    time: float
    probabilities: Floats


def predict_events(params: Params, origin: Origin, pieces: list[tuple[float, float]]) -> Floats:
    """Return the distribution of the number of events in the (duration, factor) `pieces`."""
    return count_distribution(origin.probabilities, params["generator"], params["rates"], pieces)


def forecast_table(
    data: StateData,
    scenarios: Sequence[Params],
    horizons: Any,
    quantiles: Any,
    predictive: Callable[[StateData, Params, Origin, float], Floats],
) -> pd.DataFrame:
    """Sum up the `predictive` distribution, averaged over `scenarios`, by sequence and horizon."""
    lengths = np.atleast_1d(data.rows.clock.to_durations(horizons, "horizons"))
    if lengths.ndim != 1 or not len(lengths) or not ((lengths >= 0) & (lengths < np.inf)).all():
        raise ValueError(f"horizons must be finite lengths of time from 0 up, not {horizons!r}.")
    levels = np.atleast_1d(np.asarray(quantiles, dtype=float))
    if levels.ndim != 1 or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"quantiles must lie strictly between 0 and 1, not {quantiles!r}.")
    ends = data.timeline.offsets[1:] - 1
    filtered = [data.probabilities(params, "filter")[ends] for params in scenarios]
    means, counts = [], []
    for sequence, time in enumerate(data.timeline.times[ends]):
        for length in lengths:
            parts = [
                predictive(data, params, Origin(sequence, time, last[sequence]), float(length))
                for params, last in zip(scenarios, filtered, strict=True)
            ]
            mixture = np.zeros(max(map(len, parts)))
            for part in parts:
                mixture[: len(part)] += part
            mixture /= mixture.sum()
            means.append(mixture @ np.arange(len(mixture)))
            counts.append(np.searchsorted(np.cumsum(mixture)[:-1], levels))
    table = data.rows.table(np.arange(len(ends)).repeat(len(lengths)), mean=means)
    for level, column in zip(levels.tolist(), np.transpose(counts), strict=True):
        table[level] = column
    asked = pd.Index(horizons if np.ndim(horizons) else [horizons], name="horizon")
    return table.set_axis(asked.take(np.tile(np.arange(len(lengths)), len(ends))))
