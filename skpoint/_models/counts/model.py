"""What the two count models share: reading, scoring, residuals and sampling."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skpoint._chain.paths.prior import states_at
from skpoint._common.random import as_generator
from skpoint._common.types import Floats, Ints, Params, Seed
from skpoint._models.base import Measured
from skpoint._models.counts.data import CountData
from skpoint._models.counts.reading import COUNT
from skpoint._models.counts.simulation import check_size_arguments, draw_newcomers
from skpoint._models.design import Layout, check_count
from skpoint._models.state.data import StateData
from skpoint._models.state.rates import RateEstimator
from skpoint._tables.clock import Clock
from skpoint._tables.rows import Rows, read_rows, reread_rows
from skpoint._tables.sequences import sequence_numbers


class CountEstimator(RateEstimator):
    """A subclass supplies `_count_data`, and the hooks of `sample` below it."""

    count_col: Any
    _count_name: Any  # the counts' header in fit; None for known parameters

    def _count_data(self, rows: Rows, *, training: bool) -> CountData:
        raise NotImplementedError

    def _grid(self, clock: Clock, n_samples: Any, duration: Any, step: Any) -> Floats:
        """Return evenly spaced times from 0, for one of `n_samples` and `duration`."""
        raise NotImplementedError

    def _blank_columns(
        self, clock: Clock, times: Floats, step: Any, n_sequences: int, rng: np.random.Generator
    ) -> tuple[Floats, dict[Any, Any]]:
        """Return the counts and further columns of a design with `times` in each sequence."""
        raise NotImplementedError

    def _complete(
        self, data: Any, newcomers: Ints, rng: np.random.Generator
    ) -> tuple[Ints, Floats, dict[Any, Any]]:
        """Return the count at each stop, the time of each row's state, and further columns."""
        raise NotImplementedError

    def _read(self, X: Any, window: Any) -> CountData:
        self._refuse_window(window)
        rows = reread_rows(X, self._schema, owner=type(self).__name__)
        return self._count_data(rows, training=False)

    def _read_training(self, X: Any, window: Any) -> CountData:
        self._refuse_window(window)
        rows = read_rows(
            X, time_col=self.time_col, sequence_col=self.sequence_col, time_unit=self.time_unit
        )
        data = self._count_data(rows, training=True)
        if not data.timeline.observed.any():
            raise ValueError(
                f"Column {data.counts.name!r} has too few counts to fit "
                f"(n_samples={data.n_observations}). It takes one bin with a count, or head counts "
                "at two different times in one sequence."
            )
        return data

    def _refuse_window(self, window: Any) -> None:
        if window is not None:
            raise ValueError(
                f"{type(self).__name__} takes no window: its rows already say what was observed. "
                "Leave out the rows that should not count, or set their counts to NaN."
            )

    def _adopt(self, params: Params, data: StateData | None) -> None:
        super()._adopt(params, data)
        self._count_name = data.counts.name if isinstance(data, CountData) else None

    def _measure(self, X: Any, window: Any) -> Measured:
        data, params = self._prepare(X, window)
        total = data.forward(params, allow_impossible=True).filtered.log_scales.sum()
        return Measured(float(total), len(data.rows.times), data.n_observations)

    def _residuals(self, X: Any, window: Any, rng: np.random.Generator) -> Floats:
        data = self._read(X, window)
        return data.rows.restore(data.residuals(self._params(), rng))

    def sample(
        self,
        n_samples: int | None = None,
        *,
        duration: Any = None,
        step: Any = None,
        times: Any = None,
        n_sequences: int = 1,
        like: Any = None,
        window: Any = None,
        random_state: Seed = None,
        return_path: bool = False,
    ) -> tuple[Any, ...]:
        """Simulate a table of counts, exactly. One argument must say how much.

        Without `like`, a first head count is Poisson, with the long-run mean.

        Parameters
        ----------
        n_samples : int, optional
            The number of rows in each sequence, from time 0. For a model fitted on datetimes, time
            0 is the first time of the training table.
        duration : float, timedelta or str, optional
            The time from 0 that the looks, or the whole bins, of each sequence fill.
        step : float, timedelta or str, optional
            The time between those rows. By default `bin_width`, the training table's usual gap,
            or else one `time_unit`.
        times : array-like of shape (n_times,), optional
            The times of the looks, or the starts of the bins, in each sequence. If the model has
            no single width, a bin lasts until the next, and the last as long as the one before.
        n_sequences : int, default=1
            The number of independent sequences.
        like : DataFrame or array-like, optional
            A table whose design to keep: its sequences, times, widths, missing counts, and each
            sequence's first head count.
        window : None
            Count models take no window.
        random_state : int, Generator or RandomState, optional
            By default the estimator's own.
        return_path : bool, default=False
            Whether to return the chain's whole path too.

        Returns
        -------
        X : DataFrame
            A table that this estimator can fit, sorted by sequence and time.
        states : ndarray of shape (n_rows,)
            The state at each look, or at each bin's end.
        path : DataFrame
            With `return_path`: a row per sojourn, with ``path``, ``start``, ``end`` and ``state``.
        """
        check_is_fitted(self)
        sizes = {"n_samples": n_samples, "duration": duration, "times": times, "like": like}
        check_size_arguments(sizes, step, n_sequences)
        rng = as_generator(self.random_state if random_state is None else random_state)
        if like is None:
            like = self._blank_table(n_samples, duration, step, times, n_sequences, rng)
        data = self._read(like, window)
        rows, timeline = data.rows, data.timeline
        paths, newcomers = draw_newcomers(self._params(), data, rng)
        by_stop, moments, columns = self._complete(data, newcomers, rng)
        counts, missing = data.at_rows(by_stop), np.isnan(data.counts.values)
        counts = np.where(missing, np.nan, counts) if missing.any() else counts
        layout, sequences = (
            Layout(self._schema, rows.clock, rows.labels),
            sequence_numbers(rows.offsets),
        )
        table = self._table(layout, sequences, rows.times, counts, columns)
        states = states_at(paths, sequences, moments)
        if not return_path:
            return table, states
        return table, states, layout.path_table(paths, timeline.times[timeline.offsets[1:] - 1])

    def _blank_table(
        self,
        n_samples: Any,
        duration: Any,
        step: Any,
        times: Any,
        n_sequences: int,
        rng: np.random.Generator,
    ) -> pd.DataFrame:
        """Write the design down as a table, so that there is one way to read designs."""
        layout = Layout.fresh(self._schema, n_sequences)
        if times is None:
            grid = self._grid(layout.clock, n_samples, duration, step)
        else:
            stamps = layout.clock.read(times, "times")
            layout = Layout(layout.schema, layout.clock.set_to(stamps), layout.labels)
            grid = np.sort(layout.clock.measure(stamps))
        check_count(len(grid) * n_sequences, "n_samples")
        counts, columns = self._blank_columns(layout.clock, grid, step, n_sequences, rng)
        sequences = np.arange(n_sequences).repeat(len(grid))
        return self._table(layout, sequences, np.tile(grid, n_sequences), counts, columns)

    def _table(
        self, layout: Layout, sequences: Ints, times: Floats, counts: Any, columns: dict[Any, Any]
    ) -> pd.DataFrame:
        names = (self._count_name, self.count_col, COUNT)
        name = next(name for name in names if name is not None)
        table = layout.table(sequences, times, {name: counts} | columns)
        # In the training table's order, for an estimator that was given columns by position.
        order = self._schema["columns"] or range(table.shape[1])
        return table[list(order)] if set(order) == set(table.columns) else table
