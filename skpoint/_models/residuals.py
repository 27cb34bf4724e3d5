"""Residuals of event times, by the time-rescaling theorem."""

import numpy as np

from skpoint._common.types import Floats
from skpoint._tables.events import Events


def rescaled_residuals(events: Events, expected: Floats) -> Floats:
    """Return a value for each of the caller's rows, from the intensity's integral over each step.

    Observed stretches are joined end to end, also across sequences. Dropping the silence that
    closes a stretch would drop long gaps more often than short ones.
    """
    stops = np.flatnonzero(events.timeline.is_event)
    by_stop = np.full(len(expected), np.nan)
    if len(stops):
        watched = np.where(events.timeline.observed, expected, 0.0)[: stops[-1] + 1]
        by_stop[stops] = -np.expm1(-np.add.reduceat(watched, np.append(0, stops[:-1] + 1)))
    return events.rows.restore(by_stop if events.row_stops is None else by_stop[events.row_stops])
