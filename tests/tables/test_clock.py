import datetime as dt
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skpoint._tables.clock import Clock
from skpoint._tables.durations import nanoseconds_in
from skpoint._tables.rows import read_rows, reread_rows

PARIS = read_rows(pd.DatetimeIndex(["2024-03-31"], tz="Europe/Paris"), time_unit="h").clock
NAIVE = read_rows(["2024-03-31"], time_unit="h").clock
NUMBERS = read_rows([1.0]).clock


@given(
    st.lists(st.integers(-(2 * 10**12), 2 * 10**12), min_size=1),
    st.sampled_from(["ns", "s", "min", "D", "Y"]),
)
def test_milliseconds_survive_the_round_trip(ticks, unit):
    moments = pd.to_datetime(sorted(ticks), unit="ms", utc=True).tz_convert("Asia/Tokyo")
    rows = read_rows(moments, time_unit=unit)
    back = Clock(**asdict(rows.clock)).to_values(rows.times)
    assert list(back) == list(moments)
    assert str(back.tz) == "Asia/Tokyo"


def test_times_without_a_zone_are_local():
    assert_array_equal(PARIS.to_times(["2024-03-31 01:00", "2024-03-31 03:00"], "at"), [1, 2])
    assert PARIS.to_times("2024-03-31T03:00Z", "at") == [4]


def test_elapsed_times_take_numbers_too():
    clock = read_rows(pd.to_timedelta([30, 90], unit="s"), time_unit="min").clock
    assert clock.to_times(2, "at") == clock.to_times("0:02:00", "at") == [1.5]


@pytest.mark.parametrize(
    ("clock", "value", "message"),
    [
        (PARIS, "2024-03-31 02:30", "daylight saving"),
        (PARIS, 3.0, "Give at as datetimes"),
        (NAIVE, "2024-03-31T03:00Z", "time zone"),
        (NUMBERS, "2024-03-31", "Give at as numbers"),
        (NUMBERS, [1.0, np.nan], "missing"),
        (NUMBERS, np.ones((2, 2)), "list of times"),
    ],
)
def test_times_that_do_not_compare(clock, value, message):
    with pytest.raises(ValueError, match=message):
        clock.to_times(value, "at")


def test_durations():
    lengths = ["15min", dt.timedelta(hours=2), np.timedelta64(1, "D"), 0.5, "D"]
    assert_array_equal(NAIVE.to_durations(lengths, "horizons"), [0.25, 2, 24, 0.5, 24])
    assert_array_equal(NAIVE.to_durations(pd.to_timedelta(["90min"]), "horizons"), [1.5])
    for clock, value in [(NUMBERS, "1h"), (NAIVE, "5"), (NAIVE, "soon"), (NAIVE, pd.NaT)]:
        with pytest.raises(ValueError, match="horizons"):
            clock.to_durations(value, "horizons")


@pytest.mark.parametrize(
    ("unit", "hours"), [("Days", 24), ("H", 1), ("0.5Y", 4383), ("2 weeks", 336), ("1h30min", 1.5)]
)
def test_units(unit, hours):
    assert nanoseconds_in(unit) == hours * 3600e9


@pytest.mark.parametrize("unit", ["M", "1M", "MS", "month", "", "5", "1e3", "0s", "-1D", None])
def test_months_and_other_things_are_no_unit(unit):
    with pytest.raises(ValueError, match="not a unit"):
        nanoseconds_in(unit)


def test_far_times_coarsen_and_then_are_refused():
    assert NAIVE.to_values([24.0 * 146_097])[0] == pd.Timestamp("2424-03-31")
    with pytest.raises(ValueError, match="beyond"):
        NAIVE.to_values([1e30])


@pytest.mark.parametrize("kind", ["M8[ns]", "int64", "float64"])
def test_chunks_join_with_the_gaps_of_the_whole(kind):
    ticks = np.random.default_rng(0).integers(10**18, 2 * 10**18, size=6)
    values = np.sort(ticks).astype(kind)
    whole = read_rows(values, time_unit="h")
    before, after = (reread_rows(part, whole.schema) for part in (values[:3], values[3:]))
    assert after.clock_at(0).times_since(before.clock_at(-1)) == whole.gaps[3]
