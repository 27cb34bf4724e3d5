"""Numbers written as text. The decimal mark is decided once for a whole column."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skpoint._tables.cells import CellError, refuse

POINT, COMMA = "decimal point", "decimal comma"

_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_INTEGER = re.compile(r"[+-]?\d+")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity|nan)", re.IGNORECASE)


_PATTERNS = {POINT: _pattern(".", ","), COMMA: _pattern(",", ".")}


def _tidy(cell: str) -> str:
    return _SPACED_THOUSANDS.sub("", cell).replace("−", "-")


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return any(pattern.fullmatch(_tidy(cell)) for pattern in _PATTERNS.values())


def parse_numbers(text: pd.Series, spelling: str | None = None) -> tuple[NDArray[Any], str | None]:
    """The numbers in trimmed `text`, NaN where it is empty, and the decimal mark if it shows.

    Whole numbers stay integers, so that long ones lose no digit. `spelling` is the mark that an
    earlier table showed, and settles a column such as ``1,234``.
    """
    cells = [_tidy(cell) or "nan" for cell in text]
    if all(_INTEGER.fullmatch(cell) for cell in cells):
        try:
            return np.array([int(cell) for cell in cells], dtype=np.int64), None
        except OverflowError:
            pass
    mark = _decimal_mark(cells, text, spelling)
    table = str.maketrans(",", ".", ".") if mark == COMMA else str.maketrans("", "", ",")
    return np.array([float(cell.translate(table)) for cell in cells]), mark


def _decimal_mark(cells: list[str], text: pd.Series, spelling: str | None) -> str:
    point = np.array([_PATTERNS[POINT].fullmatch(cell) is not None for cell in cells])
    commas = np.array(["," in cell for cell in cells])
    if point.all() and not commas.any():
        return POINT
    comma = np.array([_PATTERNS[COMMA].fullmatch(cell) is not None for cell in cells])
    refuse(~point & ~comma, text, "which is not a number. Correct it, or leave that row out.")
    if point.all() and comma.all():
        if spelling in _PATTERNS:
            return spelling
        refuse(
            commas,
            text,
            "which is ambiguous: the comma could mark decimals or thousands. Read the file with "
            "pd.read_csv(..., decimal=',') or pd.read_csv(..., thousands=',').",
        )
    if point.all() or comma.all():
        return POINT if point.all() else COMMA
    position = int(point.argmin())
    raise CellError(
        position,
        text.iloc[position],
        f"with a decimal comma, but {text.iloc[comma.argmin()]!r} has a decimal point. "
        "Write the whole column in one way.",
    )
