"""Whatever the user passed as a table, and its columns by name or position."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skpoint._tables.cells import as_text
from skpoint._tables.clock import as_series


@dataclass(frozen=True)
class Table:
    """A frame whose columns, and then its index levels, are addressed by position."""

    frame: pd.DataFrame
    has_headers: bool = True  # False for an array
    is_vector: bool = False  # a 1-D array, list, Series or index
    index: pd.Index | None = None  # the user's own

    @property
    def n_columns(self) -> int:
        return len(self.frame.columns)

    @cached_property
    def names(self) -> list[Any]:
        return [*self.frame.columns.tolist(), *self.frame.index.names]

    def values(self, position: int) -> pd.Series:
        if position < self.n_columns:
            return self.frame.iloc[:, position]
        return pd.Series(self.frame.index.get_level_values(position - self.n_columns))

    def find(self, name: Any) -> int | None:
        """The position of the header `name`: as written, or else whatever its case and spaces."""
        found = [k for k, header in enumerate(self.names) if name is not None and header == name]
        if not found and isinstance(name, str):
            found = [k for k, header in enumerate(self.names) if _tidy(header) == _tidy(name)]
        found = [k for k in found if k < self.n_columns] or found
        if len(found) > 1:
            raise ValueError(
                f"{len(found)} columns are named {name!r}: {[self.names[k] for k in found]}. "
                "Rename or drop all but one."
            )
        return found[0] if found else None

    def require(self, name: Any, what: str) -> int:
        """The position of a column that the user gave by name or position."""
        position = self.find(name) if pd.api.types.is_hashable(name) else None
        if position is not None:
            return position
        if is_position(name) and -self.n_columns <= name < self.n_columns:
            return int(name) % self.n_columns
        raise ValueError(f"The table has no column {name!r} ({what}). {self.describe(name)}")

    def label(self, position: int) -> str:
        """A column as messages name it."""
        name = self.names[position]
        if position >= self.n_columns:
            return "the index" if name is None else f"index level {name!r}"
        return "X" if self.is_vector and not self.has_headers else f"column {name!r}"

    def row(self, position: int) -> str:
        """A row as messages name it."""
        label = position if self.index is None else self.index[[position]].tolist()[0]
        same = isinstance(label, Integral) and label == position
        return f"row {position}" if same else f"row {position} (index {label!r})"

    def describe(self, wanted: Any = None) -> str:
        """What was found, and the likely cause if the file seems to have been misread."""
        if not self.has_headers:
            return f"It has {self.n_columns} column(s) and no headers: pass a DataFrame."
        headers = self.names[: self.n_columns]
        more = f" and {len(headers) - 30} more" if len(headers) > 30 else ""
        return f"Its columns are {headers[:30]}{more}.{self.misreading(wanted)}"

    def separator(self) -> str | None:
        """The separator that is left in the header of a file read as one column."""
        if self.n_columns != 1 or not isinstance(self.names[0], str):
            return None
        return next((mark for mark in ";\t|" if mark in self.names[0]), None)

    def misreading(self, wanted: Any = None) -> str:
        """A sentence on how the file was probably misread, or nothing."""
        if not self.has_headers:
            return ""
        if separator := self.separator():
            return (
                f" The file seems to be separated by {separator!r} and read as one column: use "
                f"pd.read_csv(..., sep={separator!r})."
            )
        if header := self._buried_header(wanted):
            return (
                f" A row near the top reads {header[:8]}, so a title seems to stand above the "
                "header: read the file with skiprows= or header=."
            )
        unnamed = sum(str(name).startswith("Unnamed: ") for name in self.names[1:])
        if unnamed and unnamed >= self.n_columns / 2:
            return " A title may stand above the header: read the file with skiprows= or header=."
        return ""

    def _buried_header(self, wanted: Any) -> list[str] | None:
        """A row near the top that names the times, or that is all words above rows with digits."""
        top = Table(self.frame.head(10))
        levels = (
            range(0) if top.frame.index.dtype.kind == "i" else range(top.n_columns, len(top.names))
        )
        columns = [as_text(top.values(k)) for k in [*levels, *range(top.n_columns)]]
        rows = [[cell for cell in cells if cell] for cells in zip(*columns, strict=True)]
        words = {"time", "date", "timestamp", "datetime", _tidy(wanted)}
        for row, below in pairwise([*rows, []]):
            if any(_tidy(part) in words for cell in row for part in re.split("[;\t]", cell)):
                return row
            is_words = len(row) == len(columns) > 1 and all(cell[0].isalpha() for cell in row)
            if is_words and any(cell[0].isdigit() for cell in below):
                return row
        return None


def is_position(name: Any) -> bool:
    return isinstance(name, Integral) and not isinstance(name, bool)


def _tidy(header: Any) -> str | None:
    if not isinstance(header, str):
        return None
    return " ".join(header.replace("\ufeff", "").replace("_", " ").split()).casefold()


def is_table(value: Any) -> bool:
    """Whether `value` has named columns."""
    return isinstance(value, dict) or hasattr(value, "columns")


def as_table(X: Any) -> Table:
    """Wrap `X` without copying it. Errors keep the words that scikit-learn's checks look for."""
    if isinstance(X, pd.DataFrame):
        return Table(X, index=X.index)
    if isinstance(X, pd.Series):
        return Table(X.to_frame(), X.name is not None, True, X.index)
    if isinstance(X, pd.MultiIndex):
        return Table(X.to_frame(index=False))
    if isinstance(X, pd.Index | pd.api.extensions.ExtensionArray):
        return Table(pd.Series(X, copy=False).to_frame(name=0), False, True)
    if sparse.issparse(X):
        raise TypeError("Sparse data was passed, but dense data is required. Use X.toarray().")
    if hasattr(X, "to_pandas"):
        table = as_table(_to_pandas(X))
        return Table(table.frame, table.has_headers, table.is_vector)
    if hasattr(X, "compute") or hasattr(X, "collect"):
        raise TypeError("This call needs a table in memory: use X.compute() or X.collect().")
    if isinstance(X, dict) or getattr(getattr(X, "dtype", None), "names", None):
        return Table(pd.DataFrame(X))
    if isinstance(X, list | tuple | range):
        return _from_list(X)
    return _from_array(X if isinstance(X, np.ma.MaskedArray) else np.asarray(X), type(X))


def _to_pandas(X: Any) -> Any:
    try:
        return X.to_pandas()
    except ImportError:  # Polars converts through pyarrow, which may be absent
        if is_table(X):
            return pd.DataFrame(X.to_dict(as_series=False))
        return pd.Series(X.to_list(), name=X.name)


def _from_list(X: Any) -> Table:
    if not len(X) or not pd.api.types.is_list_like(X[0]):
        return Table(as_series(X, "X").to_frame(), False, True)
    if isinstance(X[0], dict):
        return Table(pd.DataFrame(list(X)))
    if len({len(row) if hasattr(row, "__len__") else None for row in X}) > 1:
        raise ValueError(
            "X is a list of lists of different lengths. For several sequences, pass one table "
            "with the columns 'time' and 'sequence'."
        )
    return Table(pd.DataFrame([list(row) for row in X]), False)


def _from_array(array: Any, given: type) -> Table:
    if array.ndim not in (1, 2):
        found = f"an array of shape {array.shape}" if array.ndim else f"a {given.__name__}"
        raise ValueError(
            f"X must be a table, a 2-D array or a 1-D array of times, not {found}. "
            "Read a file with pandas first, and put a single time in a list."
        )
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported: times are real numbers.")
    if array.ndim == 2 and not array.shape[1]:
        raise ValueError(
            f"Found array with 0 feature(s) (shape={array.shape}) while a minimum of 1 is required."
        )
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return Table(pd.DataFrame(array, copy=False), False, array.ndim == 1)
