"""The events themselves: as a raster, and as the count so far."""

from typing import Any

import numpy as np

from skpoint._common.types import Floats, Ints
from skpoint._common.warn import hold_warnings
from skpoint._models.base import TableEstimator
from skpoint._tables.events import read_events
from skpoint._tables.sequences import offsets_of, search_within
from skpoint._tools.activity import Activity, in_time_order, read_activity
from skpoint._tools.plots import style
from skpoint._tools.plots.intensity import time_grid
from skpoint._tools.plots.states import state_names
from skpoint._tools.plots.style import Axes
from skpoint._tools.plots.timeaxis import positions, set_time_axis

_MOST_TICKS = 100_000
_N_ROWS = 150
_MOST_LABELS = 15


def plot_events(
    X: Any,
    estimator: Any = None,
    *,
    time_col: Any = None,
    sequence_col: Any = None,
    window: Any = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Draw a raster: a tick for each event, and a row for each sequence.

    Of more than 100,000 events, those that would be drawn on top of one another are left out.

    Parameters
    ----------
    X : DataFrame or array-like
        A table of events.
    estimator : fitted estimator of event times, optional
        It reads the table, and colours each event by its decoded state or likeliest component.
    time_col, sequence_col : str or int, optional
        Without an estimator, the columns of times and of sequence labels.
    window : (start, end), list of such pairs, or DataFrame, optional
        When events could have been seen. It sets the range, and may add sequences with no event.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from skpoint.plotting import plot_events
    >>> ax = plot_events({"time": [0.5, 2.0, 1.0], "sequence": ["a", "a", "b"]})
    >>> ax.lines[0].get_xydata().tolist()
    [[0.5, 0.0], [2.0, 0.0], [1.0, 1.0]]
    """
    activity = _read(X, estimator, time_col, sequence_col, window, "plot_events")
    if activity.bin_width:
        raise ValueError("Counts per bin have no event times. Use plot_counting_process.")
    states, names = _colouring(estimator, X, window, activity)
    rows, n_rows, (start, end) = activity.rows, activity.rows.n_sequences, activity.span()
    shown: Any = slice(None)
    if len(states) > _MOST_TICKS:
        cells = activity.sequences * min(n_rows, _N_ROWS) // n_rows * (style.N_COLUMNS + 1)
        cells += _columns(activity)
        owners = np.full(cells.max() + 1, -1)
        owners[cells] = np.arange(len(cells))
        shown = owners[owners >= 0]
    x, y, states = (
        positions(rows.clock, activity.times[shown]),
        activity.sequences[shown],
        states[shown],
    )

    ax = style.axes_for(ax, (style.WIDE[0], min(1.3 + 0.15 * n_rows, style.WIDE[1] + 0.5)))
    margin = 0.005 * (end - start)
    set_time_axis(ax, rows, (start - margin, end + margin))
    handles = [style.swatch(state, name) for state, name in enumerate(names)]
    share = style.add_legend(ax, handles, -0.6, n_rows - 0.4)
    row_height = share * ax.bbox.height / ax.figure.dpi * 72 / n_rows  # in points
    for state, name in enumerate(names or ["Events"]):
        ax.plot(
            x[states == state],
            y[states == state],
            "|",
            color=style.colour_of(state) if names else style.INK,
            markersize=max(0.75 * row_height, 0.7),
            markeredgewidth=0.6,
            rasterized=len(x) > 20_000,
            label=name,
        )
    ax.set_yticks([])
    if rows.labels is not None:
        locator = style.mpl("ticker").MaxNLocator(6, integer=True, steps=[1, 2, 5, 10])
        step = 1 if n_rows <= _MOST_LABELS else int(np.diff(locator.tick_values(0, n_rows))[0])
        ticks = np.arange(0, n_rows, step)
        ax.set_yticks(ticks, list(map(str, rows.labels[ticks])), parse_math=False)
    style.label_axes(ax, y="Events" if rows.labels is None else str(rows.labels.name))
    return ax


def plot_counting_process(
    X: Any,
    estimator: Any = None,
    *,
    time_col: Any = None,
    sequence_col: Any = None,
    window: Any = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Draw the number of events so far, a trajectory for each sequence. Its slope is the rate.

    A state model, also of binned counts, colours the trajectories by decoded state. A Poisson model
    adds the expected number. Of more than 200 sequences, 200 are drawn. The arguments are those of
    `plot_events`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from skpoint.datasets import load_coal
    >>> from skpoint.plotting import plot_counting_process
    >>> plot_counting_process(load_coal()).dataLim.ymax.item()
    191.0
    """
    activity = _read(X, estimator, time_col, sequence_col, window, "plot_counting_process")
    is_poisson = hasattr(estimator, "cumulative_intensity")
    states, names = _colouring(None if is_poisson else estimator, X, window, activity)
    rows, span = activity.rows, activity.span()
    chosen = style.spread_over(rows.n_sequences, style.MOST_LINES)
    sequences, times, totals, states = _trajectories(activity, states, chosen)
    steps = np.flatnonzero(sequences[1:] == sequences[:-1])
    x = positions(rows.clock, times)

    ax = style.axes_for(ax, style.WIDE)
    handles = [style.swatch(state, name) for state, name in enumerate(names)]
    for state, name in enumerate(names or ["Observed"]):
        mine = steps[states[steps + 1] == state]
        corners = mine + 1 if activity.bin_width else mine  # within a bin, only the sum is known
        (line,) = ax.plot(
            style.broken_line(x[mine], x[mine + 1], x[mine + 1]),
            style.broken_line(totals[mine], totals[corners], totals[mine + 1]),
            color=style.colour_of(state) if names else style.GREY if len(chosen) > 1 else style.INK,
            linewidth=1.3 if len(chosen) == 1 else 0.7,
            solid_capstyle="butt",  # or the last colour would cover the others
            snap=False,
            label=name,
        )
    high = totals.max()
    if is_poisson:
        grid, expected = _expected_count(estimator, activity)
        dashes: Any = {
            "color": style.BAND,
            "linestyle": "--",
            "linewidth": 1.5,
            "label": "Expected",
        }
        handles = [line, *ax.plot(positions(rows.clock, grid), expected, **dashes)]
        high = max(high, expected[-1])
    set_time_axis(ax, rows, span)
    style.label_axes(ax, y="Events so far")
    style.whole_ticks(ax.yaxis)
    title = f"{len(chosen)} of {rows.n_sequences:,} sequences" * (len(chosen) < rows.n_sequences)
    style.add_legend(ax, handles, 0.0, 1.03 * high, title)
    return ax


def _read(
    X: Any, estimator: Any, time_col: Any, sequence_col: Any, window: Any, purpose: str
) -> Activity:
    if isinstance(X, TableEstimator):
        raise TypeError(f"The table comes first, since a model is optional: {purpose}(X, model).")
    if estimator is None:
        columns = {"time_col": time_col, "sequence_col": sequence_col}
        return Activity.of_events(
            read_events(X, window, resolution=0, max_gap=np.inf, warn_shuffled=False, **columns)
        )
    if time_col is not None or sequence_col is not None:
        raise ValueError(
            "The estimator says which columns to read. Leave out time_col and sequence_col."
        )
    return read_activity(estimator, X, window, purpose)


def _colouring(estimator: Any, X: Any, window: Any, activity: Activity) -> tuple[Ints, list[str]]:
    """Return each event's state, and the states' names: none if there is only one colour."""
    if estimator is None:
        return np.zeros(len(activity.times), dtype=np.intp), []
    with hold_warnings():  # reading the table has given them
        if hasattr(estimator, "decode"):
            states, names = estimator.decode(X, window=window), state_names(estimator)
        else:
            shares = estimator.predict_proba(X, window=window)
            states, names = (
                shares.argmax(axis=1),
                [f"Component {k}" for k in range(shares.shape[1])],
            )
    return in_time_order(activity.rows, states)[activity.kept], names if len(names) > 1 else []


def _columns(activity: Activity) -> Ints:
    start, end = activity.span()
    return ((activity.times - start) * (style.N_COLUMNS / (end - start))).astype(np.intp)


def _trajectories(activity: Activity, states: Ints, chosen: Ints) -> tuple[Any, ...]:
    """Return the sequence, time, count so far and state at each corner of the `chosen` ones."""
    sequences = activity.sequences
    offsets = offsets_of(np.bincount(sequences, minlength=activity.rows.n_sequences))
    running = np.append(
        0.0, np.cumsum(activity.counts if activity.bin_width else np.ones(len(states)))
    )
    shown = np.isin(sequences, chosen)
    if shown.sum() > _MOST_TICKS:  # the last event in each column is enough
        shown[:-1] &= (np.diff(_columns(activity) // (1 + len(chosen) // 20)) != 0) | (
            np.diff(sequences) != 0
        )
    which, watched = np.flatnonzero(shown), np.isin(activity.stretch_sequences, chosen)
    # Each stretch's start and end are corners too, and a sequence without a window starts from 0.
    owners = np.tile(activity.stretch_sequences[watched], 2)
    bounds = np.append(activity.starts[watched], activity.ends[watched])
    times = activity.times + (0.0 if activity.widths is None else activity.widths / 2)
    reached = np.append(
        search_within(
            activity.times, offsets, owners[: watched.sum()], activity.starts[watched], "left"
        ),
        search_within(
            activity.times, offsets, owners[: watched.sum()], activity.ends[watched], "right"
        ),
    )
    owners, times = np.append(owners, sequences[which]), np.append(bounds, times[which])
    reached = np.append(reached, which + 1)
    order = np.lexsort((times, reached, owners))
    owners, reached = owners[order], reached[order]
    nearest = np.clip(reached - 1, offsets[owners], None)
    colours = np.append(states, 0)[nearest]
    return owners, times[order], running[reached] - running[offsets[owners]], colours


def _expected_count(estimator: Any, activity: Activity) -> tuple[Floats, Floats]:
    """Return a grid, and on it the mean over sequences of the count that the model expects."""
    grid = time_grid(activity)
    if len(activity.starts) <= style.N_COLUMNS:
        grid = np.union1d(grid, np.append(activity.starts, activity.ends))
    rises = np.diff(estimator.cumulative_intensity(at=activity.rows.clock.to_values(grid)))
    expected = np.append(0.0, np.cumsum(rises * activity.exposure(grid) / np.diff(grid)))
    given = np.searchsorted(np.sort(activity.times[activity.counts == 0]), grid, side="right")
    return grid, (expected + given) / activity.rows.n_sequences
