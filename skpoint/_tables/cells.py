"""What the readers of text share: tidy cells, and errors that point at one."""

from functools import lru_cache
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skpoint._common.types import Bools

# Line breaks, and the marks of byte order and direction that come along with pasted text.
_INVISIBLE = str.maketrans("\n", " ", "\ufeff\u200b\u200e\u200f\u202a\u202c")


class CellError(ValueError):
    """A value cannot be read. The caller knows its column and row, and adds them."""

    def __init__(self, position: int, value: Any, problem: str) -> None:
        super().__init__(position, value, problem)
        self.position, self.value, self.problem = position, value, problem

    def explain(self, what: str, row: str | None = None) -> str:
        value = self.value.item() if isinstance(self.value, np.generic) else self.value
        where = f" in {row}" if row else ""
        return f"{what[0].upper()}{what[1:]} has {value!r}{where}, {self.problem}"


def refuse(bad: Any, values: pd.Series | NDArray[Any], problem: str) -> None:
    """Raise for the first of `values` that is `bad`."""
    bad = np.asarray(bad, dtype=bool)
    if bad.any():
        position = int(bad.argmax())
        cell = values.iloc[position] if isinstance(values, pd.Series) else values[position]
        raise CellError(position, cell, problem)


def as_numbers(values: Any) -> NDArray[Any] | None:
    """A list of ordinary numbers as an array, without the cost of a Series. Otherwise None."""
    if isinstance(values, list | tuple):
        types = set(map(type, values))
        if types and types <= {float, int, np.float64, np.int64}:
            numbers = np.array(values)
            return numbers if numbers.dtype.kind in "if" else None
    return None


def plain_dtype(values: pd.Series) -> pd.Series:
    """The same values without categorical, sparse or Arrow wrapping, and with objects inferred."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        return values.infer_objects() if dtype.kind == "O" else values
    if isinstance(dtype, pd.CategoricalDtype):
        cells = dtype.categories.array.take(values.cat.codes.to_numpy(), allow_fill=True)
        return plain_dtype(pd.Series(cells))
    if isinstance(dtype, pd.SparseDtype):
        return values.sparse.to_dense()
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "iufb":
        return plain_dtype(values.array.__arrow_array__().to_pandas())
    return values


def as_text(values: pd.Series) -> pd.Series:
    """Each cell as one trimmed line with ordinary digits and spaces, on a new index.

    A missing cell is empty.
    """
    cells = values.to_numpy(dtype=object, na_value="").tolist()
    try:
        joined = "\n".join(cells)
    except TypeError:
        cells = [c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in cells]
        joined = "\n".join(cells)
    if not joined.isascii() or joined.count("\n") >= len(cells):
        cells = [normalize("NFKC", cell).translate(_INVISIBLE) for cell in cells]
    return pd.Series(np.array(list(map(str.strip, cells)), dtype=object), dtype=object, copy=False)


def is_blank(values: pd.Series) -> Bools:
    """Which cells are missing, or hold only spaces."""
    if values.dtype.kind in "iufbmMc":
        return values.isna().to_numpy()
    return (as_text(plain_dtype(values)) == "").to_numpy()


def tidy_header(header: Any) -> str:
    """A header in lower case, with single spaces between its words. Empty unless it is text."""
    return _tidy(header) if isinstance(header, str) else ""


@lru_cache(maxsize=1024)
def _tidy(header: str) -> str:
    return " ".join(header.replace("\ufeff", "").replace("_", " ").split()).strip('"').casefold()
