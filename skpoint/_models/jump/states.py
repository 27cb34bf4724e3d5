"""A column of states that are seen exactly: its labels, and each row's index into them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skpoint._common.limits import MAX_FITTED_STATES, check_limit
from skpoint._common.types import Bools, Ints
from skpoint._models.marks.choice import refuse_role
from skpoint._models.marks.labels import factorize_labels, match_labels, plain_label, sorted_labels
from skpoint._tables.rows import Rows

STATE = "state"


def find_state_column(rows: Rows, state_col: Any) -> Any:
    """Return `state_col`, else the column named ``state``, else the only one without a role."""
    if state_col is not None:
        refuse_role(rows, state_col, "state_col")
        return state_col
    if (position := rows.source.find(STATE)) is not None:
        return rows.source.names[position]
    if len(rows.other_columns) != 1:
        raise ValueError(
            "Cannot tell what was seen at each look. Name the column of states with state_col=, or "
            f"noisy measurements with marks={{'column': 'normal'}}. {rows.source.describe()}"
        )
    return rows.other_columns[0]


def learn_states(rows: Rows, name: Any) -> list[Any]:
    """Return the labels seen, sorted; those of an ordered categorical in its own order."""
    column = rows.column(name, "state_col")
    labels = factorize_labels(column, f"The states in {name!r}")[1]
    if not labels:
        raise ValueError(f"The column of states, {name!r}, is missing in every row.")
    way_out = f"If it is a measurement and not the state itself, use marks={{{name!r}: 'normal'}}."
    check_limit(len(labels), MAX_FITTED_STATES, f"states, the labels in {name!r}", way_out)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        places = match_labels(labels, [plain_label(label) for label in column.dtype.categories])
        return [labels[k] for k in np.argsort(places[:-1])]
    return sorted_labels(labels)


def check_states(states: Any, n_states: int) -> list[Any]:
    """Return the labels that `from_params` is given."""
    if states is None:
        return list(range(n_states))
    labels = [plain_label(label) for label in states] if pd.api.types.is_list_like(states) else []
    if len(labels) != n_states or len({str(a) for a in labels if a is not None}) != n_states:
        raise ValueError(f"states must be {n_states} different labels, not {states!r}.")
    return labels


def read_states(rows: Rows, name: Any, labels: Sequence[Any]) -> Ints:
    """Return each sorted row's index into `labels`, or -1 where its state is missing."""
    codes, found = factorize_labels(rows.column(name, "state_col"), f"The states in {name!r}")
    states = match_labels(found, labels)[codes]
    if (unknown := (states < 0) & (codes >= 0)).any():
        row = int(unknown.argmax())
        raise ValueError(
            f"The state in {name!r} is {found[codes[row]]!r} in {rows.describe(row)}, but the "
            f"model's states are {_shown(labels)}. Fit on a table that has them all, give "
            "from_params its states=, or set such states to NaN."
        )
    return states


def entry_states(exact_entry: Any, labels: Sequence[Any]) -> Bools:
    """Tell which of the states `exact_entry` lists."""
    is_listed = np.zeros(len(labels), dtype=bool)
    if exact_entry is None:
        return is_listed
    listed = list(exact_entry) if pd.api.types.is_list_like(exact_entry) else [exact_entry]
    places = match_labels([plain_label(label) for label in listed], labels)[:-1]
    if (places < 0).any():
        raise ValueError(
            f"exact_entry has {listed[places.argmin()]!r}, but the states are {_shown(labels)}. "
            "It takes their labels, not their positions."
        )
    is_listed[places] = True
    return is_listed


def label_array(labels: Sequence[Any]) -> np.ndarray:
    """Return the labels as an array, without turning one kind into another."""
    numbers = {type(label) for label in labels} in ({int}, {bool}, {float}, {int, float})
    return np.array(labels, dtype=None if numbers else object)


def state_column(states: Ints, labels: Sequence[Any]) -> pd.Series:
    """Write `states` so that `learn_states` gives these labels in this order. -1 is missing."""
    if list(labels) != sorted_labels(labels):
        return pd.Series(pd.Categorical.from_codes(states, label_array(labels), ordered=True))
    return pd.Series(label_array(labels)[states]).mask(states < 0)


def _shown(labels: Sequence[Any]) -> str:
    return str(list(labels)) if len(labels) <= 12 else f"{labels[0]!r} to {labels[-1]!r}"
