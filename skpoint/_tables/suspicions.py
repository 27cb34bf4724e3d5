"""Warnings for times that can be read, but are probably not what the user meant."""

import numpy as np
import pandas as pd

from skpoint._common.types import Floats
from skpoint._common.warn import warn
from skpoint._tables.durations import HOUR
from skpoint._tables.stamps import Stamps
from skpoint._tables.table import Table


def warn_if_merged(values: pd.Series, stamps: Stamps, gaps: Floats, n_ties: int, what: str) -> None:
    """Ties in a narrow float type, whose other gaps are about as fine as it can tell apart."""
    dtype = getattr(values.dtype, "numpy_dtype", values.dtype)
    spacing = float(np.spacing(dtype.type(stamps.largest())))
    smallest = gaps.min(where=gaps > 0, initial=np.inf)
    if n_ties and (smallest <= 32 * spacing or (smallest == np.inf and spacing >= 1)):
        warn(
            f"The times in {what} are {dtype.name}, which cannot tell apart times closer than "
            f"{spacing:.3g} here, and has probably merged the {n_ties:,} that are tied. Read them "
            "again from their source as float64, integers or datetimes."
        )


def warn_if_packed_dates(stamps: Stamps, what: str) -> None:
    """Dates such as 20240131, which `read_csv` turns into numbers."""
    ticks = stamps.ticks
    if stamps.kind != "number" or len(ticks) < 5:
        return
    for scale, layout in ((1, "%Y%m%d"), (10**4, "%Y%m%d%H%M"), (10**6, "%Y%m%d%H%M%S")):
        if 1800_00_00 * scale < ticks[0] < 2100_00_00 * scale:
            sample = ticks[:: len(ticks) // 200 + 1]
            text = sample.astype(np.int64).astype(str)
            if (sample % 1).any() or pd.to_datetime(text, format=layout, errors="coerce").hasnans:
                return
            warn(
                f"The times in {what}, such as {text[0]}, look like dates but are numbers, and are "
                f"taken as they are. If they are dates, use pd.to_datetime(..., format={layout!r})."
            )


def warn_if_past_midnight(stamps: Stamps, what: str) -> None:
    """Times of day that run in order, except for leaps back of over 12 hours."""
    steps = np.diff(stamps.ticks) * (stamps.tick / HOUR)
    back = steps[steps < 0]
    if 0 < len(back) < len(steps) / 4 and back.max() < -12:
        warn(
            f"The times of day in {what} seem to run past midnight {len(back)} time(s), but with "
            "no date they are sorted into one day. Add the dates, or a 'sequence' column of days."
        )


def warn_if_shifted(table: Table) -> None:
    """With more fields than headers, `read_csv` makes the first an index and shifts the rest."""
    index = table.frame.index
    if table.is_vector or isinstance(index, pd.RangeIndex) or any(index.names):
        return
    last = table.values(table.n_columns - 1)
    if index.dtype.kind in "fO" and index.nlevels == 1 and len(last) and last.isna().all():
        warn(
            "The last column is empty and the index holds data, as when each line but the header "
            "ends with a separator. If the columns are shifted, read the file with index_col=False."
        )
    elif (
        table.n_columns == 1
        and index.dtype.kind == "i"
        and last.dtype.kind == "i"
        and index.is_monotonic_increasing
        and index.has_duplicates
        and not last.is_monotonic_increasing
    ):
        warn(
            "The index rises and the only column does not, as when numbers with decimal commas "
            "are split at the comma. If so, read the file with sep=';' and decimal=','."
        )
