"""Columns of labels: categorical marks, and states that are seen exactly."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skpoint._common.types import Ints


def factorize_labels(column: pd.Series, what: str) -> tuple[Ints, list[Any]]:
    """Return each row's index into the labels found, or -1 where it is missing or blank."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError as error:
        raise TypeError(f"{what} must hold text, numbers or booleans ({error}).") from None
    found = [plain_label(label) for label in distinct.tolist()]
    labels = list({str(label): label for label in found[::-1] if label is not None}.values())
    return match_labels(found, labels)[codes], labels


def match_labels(found: Sequence[Any], labels: Sequence[Any]) -> Ints:
    """Return where each of `found` is among `labels`, or -1, and then a -1 for missing rows.

    A label is known by its value or its spelling, so that 1, 1.0 and "1" are the same.
    """
    places = {key: n for n, label in enumerate(labels) for key in (label, str(label))}
    matches = [-1 if a is None else places.get(a, places.get(str(a), -1)) for a in found]
    return np.array([*matches, -1], dtype=np.intp)


def sorted_labels(labels: Iterable[Any]) -> list[Any]:
    """Sort numbers before text."""
    return sorted(labels, key=lambda label: (isinstance(label, str), label))


def plain_label(label: Any) -> Any:
    """Return a label as plain data. A missing value turns whole numbers to floats; undo that."""
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label if type(label) in (bool, int, float) else str(label).strip() or None
