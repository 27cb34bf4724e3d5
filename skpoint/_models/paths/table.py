"""Paths as users get them: a row per sojourn."""

import numpy as np
import pandas as pd

from skpoint._chain.paths.prior import Paths, sojourn_ends
from skpoint._common.types import Floats
from skpoint._tables.rows import Rows


def path_table(paths: Paths, ends: Floats, rows: Rows | None = None) -> pd.DataFrame:
    """Tabulate draws, each of which is a path for every sequence. `ends` has one per sequence.

    With `rows`, times are of that table's kind, and its sequence column is added.
    """
    n_paths = len(paths.offsets) - 1
    numbers = np.repeat(np.arange(n_paths), np.diff(paths.offsets))
    draws, sequences = np.divmod(numbers, len(ends))
    start, end = paths.starts, sojourn_ends(paths, np.tile(ends, n_paths // len(ends)))
    if rows is None:
        return pd.DataFrame({"path": draws, "start": start, "end": end, "state": paths.states})
    start, end = rows.clock.to_values(start), rows.clock.to_values(end)
    return rows.table(sequences, path=draws, start=start, end=end, state=paths.states)
