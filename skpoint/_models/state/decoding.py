"""The most likely states at the rows, and the regimes that they form."""

import numpy as np
import pandas as pd

from skpoint._chain import recursions
from skpoint._chain.merging import merge_steps
from skpoint._common.types import Ints, Params
from skpoint._models.state.data import StateData
from skpoint._tables.sequences import first_rows, sequence_numbers


def decode_rows(data: StateData, params: Params) -> Ints:
    """Return the jointly most likely states at the sorted rows."""
    log_initial, log_steps, _ = data.forward(params)
    if data.row_stops is None:
        return recursions.viterbi(log_initial, log_steps, data.first)
    if not len(data.row_stops):
        return np.empty(0, dtype=np.int64)
    # The states at other stops, such as a window's edges, are summed over and not chosen.
    stops, positions = np.unique(data.row_stops, return_inverse=True)
    merged, first = merge_steps(log_initial, log_steps, data.first, stops)
    return recursions.viterbi(np.zeros_like(log_initial), merged, first)[positions]


def segment_table(data: StateData, params: Params) -> pd.DataFrame:
    """Return a row for each run of decoded states. A sequence's runs cover it without holes."""
    rows, timeline = data.rows, data.timeline
    states, first = decode_rows(data, params), first_rows(rows.offsets)
    begins = np.flatnonzero(first | (states != np.roll(states, 1)))
    sequences = sequence_numbers(rows.offsets)[begins]
    starts = timeline.times[timeline.offsets[sequences]]
    ends = timeline.times[timeline.offsets[sequences + 1] - 1]
    later = np.flatnonzero(~first[begins])
    switches = begins[later]
    starts[later] = data.switch_times(params, switches, states[switches - 1], states[switches])
    ends[later - 1] = starts[later]
    running = np.append(0, np.cumsum(data.row_counts()))
    return rows.table(
        sequences,
        start=rows.clock.to_values(starts),
        end=rows.clock.to_values(ends),
        state=states[begins],
        n_events=np.diff(running[begins], append=running[-1]),
    )
