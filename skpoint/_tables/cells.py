"""What the readers of text share: tidy cells, and errors that point at one."""

from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from skpoint._common.types import Bools


class CellError(ValueError):
    """A value cannot be read. The caller knows its column and row, and adds them."""

    def __init__(self, position: int, value: Any, problem: str) -> None:
        super().__init__(position, value, problem)
        self.position, self.value, self.problem = position, value, problem

    def explain(self, what: str, row: str | None = None) -> str:
        value = self.value.item() if isinstance(self.value, np.generic) else self.value
        where = f" in {row}" if row else ""
        return f"{what[0].upper()}{what[1:]} has {value!r}{where}, {self.problem}"


def refuse(bad: Any, values: pd.Series, problem: str) -> None:
    """Raise for the first of `values` that is `bad`."""
    bad = np.asarray(bad, dtype=bool)
    if bad.any():
        position = int(bad.argmax())
        raise CellError(position, values.iloc[position], problem)


def plain_dtype(values: pd.Series) -> pd.Series:
    """The same values without categorical, sparse or Arrow wrapping, and with objects inferred."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        cells = dtype.categories.array.take(values.cat.codes.to_numpy(), allow_fill=True)
        return plain_dtype(pd.Series(cells))
    if isinstance(dtype, pd.SparseDtype):
        return values.sparse.to_dense()
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "iufb":
        return plain_dtype(values.array.__arrow_array__().to_pandas())
    return values.infer_objects() if pd.api.types.is_object_dtype(dtype) else values


def as_text(values: pd.Series) -> pd.Series:
    """Each cell as trimmed text with ordinary digits and spaces, on a new index.

    A missing cell is empty.
    """
    cells = values.to_numpy(dtype=object, na_value="")
    text = (cell.decode() if isinstance(cell, bytes) else str(cell) for cell in cells)
    return pd.Series([normalize("NFKC", cell).strip() for cell in text], dtype=object)


def is_blank(values: pd.Series) -> Bools:
    """Which cells are missing, or hold only spaces."""
    if values.dtype.kind in "iufbmMc":
        return values.isna().to_numpy()
    return (as_text(plain_dtype(values)) == "").to_numpy()
