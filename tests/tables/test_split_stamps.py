"""A date and a time of day in two columns. Warnings are errors, so a plain call shows silence."""

import re

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skpoint._tables.rows import read_rows, reread_rows

MOMENTS = pd.Series(pd.to_datetime(["2005-07-24 10:00", "2005-07-24 11:00", "2005-07-25 09:00"]))
DAYS, CLOCKS = MOMENTS.dt.normalize(), MOMENTS.dt.strftime("%H:%M:%S")
SPLIT = pd.DataFrame({"date": MOMENTS.dt.strftime("%m/%d/%y"), "time": CLOCKS})
PARTS = {"year": 2005, "month": 7, "day": [24, 24, 25]}


def hours_after_following(message, X):
    X = X.copy()
    exec(re.search(r"Join them: (.*?)\.(?: To |$)", message)[1], {"X": X, "pd": pd})
    return read_rows(X, time_unit="h").times


@pytest.mark.parametrize(
    "X",
    [
        SPLIT,
        SPLIT.rename(columns=str.title),
        SPLIT.rename(columns={"time": "begin"}),
        SPLIT.rename(columns={"date": "when"}),
        SPLIT.assign(sequence="a"),
        SPLIT.assign(date=DAYS, time=MOMENTS.dt.time),
        SPLIT.assign(time=MOMENTS - DAYS),
        SPLIT.assign(time=pd.to_datetime(CLOCKS, format="%H:%M:%S")),
        SPLIT.assign(time=pd.to_datetime("2025-06-30 " + CLOCKS)),  # as if parsed on that day
        SPLIT.assign(date=DAYS, time=pd.to_datetime("2025-06-30 " + CLOCKS)),
        SPLIT.assign(date=DAYS).set_index("date"),
        SPLIT.assign(date=DAYS, id=1).set_index(["id", "date"]),
        pd.DataFrame({"call_date": [20050724, 20050724, 20050725], "time": CLOCKS}),
        pd.DataFrame({**PARTS, "time": CLOCKS}),
        pd.DataFrame({"birth date": "1980-01-01", "seen": DAYS, "time": CLOCKS, "sequence": 1}),
    ],
)
def test_half_a_stamp_is_refused_with_a_fix_that_works(X):
    with pytest.raises(ValueError, match="Join them") as caught:
        read_rows(X)
    assert_array_equal(hours_after_following(str(caught.value), X), [0, 1, 23])


@pytest.mark.parametrize(
    ("X", "time_col"),
    [
        (SPLIT, "time"),
        (pd.DataFrame({"date": DAYS, "hour": MOMENTS.dt.hour}), None),
        (pd.DataFrame({"time": DAYS, "clock": CLOCKS}), None),
        (pd.DataFrame({"clock": CLOCKS}).set_axis(pd.DatetimeIndex(DAYS)), None),
    ],
)
def test_half_a_stamp_warns_where_it_may_be_meant(X, time_col):
    with pytest.warns(UserWarning, match="Join them") as caught:
        read_rows(X, time_col=time_col)
    assert_array_equal(hours_after_following(str(caught[0].message), X), [0, 1, 23])


def test_numbers_that_start_again_each_day():
    with pytest.warns(UserWarning, match="start again with each date"):
        read_rows(pd.DataFrame({"date": DAYS.repeat(2), "time": [930, 945, 1000, 1100, 900, 1015]}))
    read_rows(pd.DataFrame({"date": DAYS, "time": [10, 11, 33]}))


def test_no_alarm_where_nothing_is_lost():
    assert read_rows(SPLIT, sequence_col="date").n_sequences == 2
    assert read_rows(SPLIT.assign(sequence=list("aab"))).n_sequences == 2
    assert read_rows(SPLIT[:2], time_col="time").gaps[1] == 3600
    assert read_rows(SPLIT, time_col="date").gaps[2] == 86400
    for dates in (DAYS, MOMENTS):
        assert read_rows(pd.DataFrame({"date": dates, "time": MOMENTS})[:2]).gaps[1] == 3600


def test_later_tables_are_checked_too():
    with pytest.raises(ValueError, match="Join them"):
        reread_rows(SPLIT, read_rows(SPLIT[["time"]]).schema)
