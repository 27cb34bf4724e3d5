"""Dates and times of day written as text.

pandas guesses a format from the first cell, or for each cell apart, and so swaps day and month
without a word. Here their order is decided once for a whole column, and pandas gets ISO 8601.
"""

import re
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd

from skpoint._tables.cells import CellError, refuse

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_CLOCK = (
    r"(?P<hour>\d+):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?:\s*(?P<half>[ap])\.?m\.?)?"
)
_TIME_OF_DAY = re.compile(_CLOCK, re.IGNORECASE)
_DATETIME = re.compile(
    rf"(?P<date>.+?)(?:(?:[\s,]+(?:at\s+|-\s+)?|[T_:]){_CLOCK}"
    r"\s*(?P<utc>Z|UTC|GMT)?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?(?P<year>\s\d{4})?)?",
    re.IGNORECASE,
)
_ISO = re.compile(
    r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?"
    r"|\d{8}T\d{6}(?:\.\d+)?(Z|[+-]\d{4})?"
)
_FILLER = re.compile(
    r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|\bof\b|[\s,./年月日-]"
)
_UNREADABLE = (
    "which is not a date or time that can be read safely. Correct it, or convert the column "
    "with pd.to_datetime(..., format=...)."
)


def is_time_of_day(cell: str) -> bool:
    return _TIME_OF_DAY.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    match = _DATETIME.fullmatch(cell)
    return bool(_ISO.fullmatch(cell) or (match and _readings(_date_part(match))))


def parse_times_of_day(text: pd.Series) -> pd.Series:
    """Timedeltas since midnight. Hours may pass 24, as in a spreadsheet's durations."""
    matches = [_TIME_OF_DAY.fullmatch(cell) for cell in text]
    clocks = [match and _iso_clock(match) for match in matches]
    refuse([clock is None for clock in clocks], text, "which is not a time of day like the rest.")
    return pd.Series(pd.to_timedelta(clocks))


def parse_dates(text: pd.Series, order: str | None) -> tuple[pd.Series, str | None, bool]:
    """Datetimes, the order of day and month if it shows, and whether the UTC offsets differ.

    `order` is the one that an earlier table showed, and is kept to. Differing offsets give UTC.
    """
    cells, found = text.tolist(), None
    offsets = _iso_offsets(cells)
    if offsets is None:
        cells, offsets, found = _to_iso(text, order if order in ORDERS else None)
    distinct = set(offsets)
    if len(distinct) > 1 and "" in distinct:
        refuse(
            [not offset for offset in offsets],
            text,
            "without a UTC offset, while other rows have one. Give every row its offset, or none.",
        )
    stamps = pd.to_datetime(cells, format="ISO8601", utc=len(distinct) > 1, errors="coerce")
    refuse(stamps.isna(), text, _UNREADABLE)
    mixed = len({re.sub(r"Z|[+-]00:?00", "", offset) for offset in distinct}) > 1
    return pd.Series(stamps), found, mixed


def _iso_offsets(cells: list[str]) -> list[str] | None:
    """Each cell's UTC offset as written, or None unless all cells are ISO 8601 already."""
    offsets = []
    for cell in cells:
        match = _ISO.fullmatch(cell)
        if match is None:
            return None
        offsets.append(match[1] or match[2] or "")
    return offsets


def _to_iso(text: pd.Series, order: str | None) -> tuple[list[str], list[str], str | None]:
    dates, clocks, offsets = [], [], []
    for position, cell in enumerate(text):
        match = _DATETIME.fullmatch(cell)
        clock = match and (_iso_clock(match) if match["hour"] else "00:00:00")
        if match is None or clock is None:
            raise CellError(position, cell, _UNREADABLE)
        dates.append(_date_part(match))
        clocks.append(clock)
        offsets.append(_iso_offset(match))
    codes, distinct = pd.factorize(np.array(dates, dtype=object))
    firsts = np.unique(codes, return_index=True)[1]
    try:
        days, order = _settle_dates(list(distinct), text.iloc[firsts], order)
    except CellError as error:
        raise CellError(int(firsts[error.position]), error.value, error.problem) from None
    cells = [f"{days[c]}T{t}{z}" for c, t, z in zip(codes, clocks, offsets, strict=True)]
    return cells, offsets, order


def _date_part(match: re.Match[str]) -> str:
    return match["date"] + (match["year"] or "")


def _iso_clock(match: re.Match[str]) -> str | None:
    hour, minute, second = int(match["hour"]), match["minute"], match["second"] or "00"
    if minute > "59" or second > "59" or (match["half"] and hour > 12):
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    fraction = f".{match['fraction'][:9]}" if match["fraction"] else ""
    return f"{hour:02}:{minute}:{second}{fraction}"


def _iso_offset(match: re.Match[str]) -> str:
    if not match["offset"]:
        return "Z" if match["utc"] else ""
    sign, digits = match["offset"][0], match["offset"][1:].replace(":", "")
    digits = (digits + "00" if len(digits) <= 2 else digits).zfill(4)
    return f"{sign}{digits[:2]}:{digits[2:]}"


def _readings(part: str) -> dict[str | None, date]:
    """The dates that `part` can mean, by order. The key is None if the spelling settles it."""
    words = re.findall(r"\d+|[a-z]+|\S", _FILLER.sub(" ", part.lower()))
    numbers = [word for word in words if word.isdecimal()]
    names = [word for word in words if not word.isdecimal()]
    options: dict[str | None, list[str]] = {}
    if len(names) == 1 and len(names[0]) >= 3:
        months = [str(k + 1) for k, month in enumerate(_MONTHS) if month.startswith(names[0])]
        if months and len(numbers) == 2:
            year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
            options[None] = [year, months[0], day]
        elif months and [len(number) for number in numbers] == [4]:
            options[None] = [numbers[0], months[0], "1"]
    elif not names and len(numbers) in (2, 3) and len(numbers[0]) == 4:
        options[None] = [*numbers, "1"][:3]
    elif not names and len(numbers) == 3:
        options = {order: [numbers[order.index(field)] for field in "ymd"] for order in ORDERS}
    readings = {}
    for order, (year, month, day) in options.items():
        if len(year) in (2, 4):
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            with suppress(ValueError, OverflowError):
                readings[order] = date(century + int(year), int(month), int(day))
    return readings


def _settle_dates(
    parts: list[str], text: pd.Series, known: str | None
) -> tuple[list[date], str | None]:
    """One date for each of the distinct `parts`, all read in the same order."""
    readings = [_readings(part) for part in parts]
    refuse([not reading for reading in readings], text, _UNREADABLE)
    orders = [known] if known else list(ORDERS)
    for position, reading in enumerate(readings):
        possible = [order for order in orders if None in reading or order in reading]
        if not possible:
            source = "the training table's dates" if known else "the dates above it"
            raise CellError(
                position,
                text.iloc[position],
                f"which cannot be read {' or '.join(ORDERS[order] for order in orders)} like "
                f"{source}. Correct it, or convert the column with "
                "pd.to_datetime(..., format=...).",
            )
        orders = possible
    choices = [[reading.get(None) or reading[order] for order in orders] for reading in readings]
    for position, days in enumerate(choices):
        if len(set(days)) > 1:
            cell = text.iloc[position]
            raise CellError(position, cell, _ambiguity(cell, orders))
    days = [choice[0] for choice in choices]
    refuse(
        [day.year >= 2045 and str(day.year) not in p for day, p in zip(days, parts, strict=True)],
        text,
        "whose two-digit year could be in either century. Write the years in full.",
    )
    return days, orders[0] if len(orders) == 1 else None


def _ambiguity(cell: str, orders: list[str]) -> str:
    fixes = " or ".join(
        f"pd.to_datetime(..., format={_format(cell, order)!r}) for {ORDERS[order]}"
        for order in orders
    )
    return (
        "which is ambiguous: no date in the column shows which number is the day and which the "
        f"month. Convert the column with {fixes}."
    )


def _format(cell: str, order: str) -> str:
    """The strptime format that reads `cell` in `order`."""
    hour = "%I" if re.search(r"[ap]m", cell, re.IGNORECASE) else "%H"
    fields = [*(f"%{field}" for field in order), hour, "%M", "%S", "%f"]

    def field(match: re.Match[str]) -> str:
        code = fields.pop(0) if fields else match[0]
        return "%Y" if code == "%y" and len(match[0]) == 4 else code

    cell = re.sub(r"(:\d\d(?:\.\d+)?\s*)(?:Z|[+-]\d\d:?\d\d)$", r"\1%z", cell)
    return re.sub(r"\d+", field, re.sub(r"[ap]m", "%p", cell, flags=re.IGNORECASE))
