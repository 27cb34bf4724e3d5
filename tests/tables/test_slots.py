import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skpoint._tables.rows import read_rows
from skpoint._tables.slots import count_slots, make_slots

NUMBERS = read_rows([5.0]).clock
DATES = read_rows(["2024-01-01"]).clock
CALENDARS = {
    "hour_of_day": lambda moments: moments.hour,
    "day_of_week": lambda moments: moments.day_of_week,
    "hour_of_week": lambda moments: 24 * moments.day_of_week + moments.hour,
}


@pytest.mark.parametrize("name", CALENDARS)
@pytest.mark.parametrize(
    "zone", [None, "America/New_York", "Australia/Lord_Howe", "Asia/Kathmandu", "America/Sao_Paulo"]
)
def test_slots_follow_the_local_clock(name, zone):
    # Every quarter of an hour for a year, so every edge is among these moments.
    quarters = pd.date_range("2017-01-01", "2018-01-01", freq="15min", tz=zone)
    moments = quarters.insert(0, quarters[0] - pd.Timedelta("123ms"))
    rows = read_rows(moments, time_unit="D")
    slots = make_slots(name, rows.clock)
    expected = CALENDARS[name](moments)
    assert slots.n_slots == expected.max() + 1
    assert_array_equal(slots.slot_at(rows.times), expected)
    _, edges = slots.edges_within(np.zeros(1), rows.times[-1:] + 1e-3)
    changes = rows.times[1:][np.diff(expected) != 0]
    assert_allclose(edges[np.diff(slots.slot_at(np.append(0, edges))) != 0], changes, rtol=1e-15)


def test_a_period_counts_from_the_users_zero():
    slots = make_slots((10, 4), NUMBERS)
    assert slots.slot_at([-0.1, 0, 2.5, 9.9, 13]).tolist() == [3, 0, 1, 3, 1]
    intervals, edges = slots.edges_within(np.array([0, 3, 9.0]), np.array([5, 4, 13.0]))
    assert (intervals.tolist(), edges.tolist()) == ([0, 2, 2], [2.5, 10, 12.5])
    rows = read_rows(10**18 + np.array([3, 5, 11]))
    assert make_slots((10, 4), rows.clock).slot_at(rows.times).tolist() == [1, 2, 0]


def test_a_period_of_datetimes_or_times_of_day():
    for times in (["2024-05-05 00:29", "2024-05-05 13:30"], ["00:29", "13:30"]):
        rows = read_rows(times, time_unit="h")
        assert make_slots(("1D", 48), rows.clock).slot_at(rows.times).tolist() == [0, 27]
        assert make_slots("hour_of_day", rows.clock).slot_at(rows.times).tolist() == [0, 13]


def test_a_known_step_function():
    slots = make_slots(([0, 1, 4], [2, 0]), NUMBERS)
    assert slots.known_levels[slots.slot_at([0, 0.5, 1, 4])].tolist() == [2, 2, 0, 0]
    assert slots.edges_within(np.array([0.0]), np.array([4.0]))[1].tolist() == [1]
    with pytest.raises(ValueError, match=r"known from 0.0 to 4.0, but is needed at 5"):
        slots.slot_at([5.0])


@pytest.mark.parametrize(
    ("baseline", "clock", "message"),
    [
        ("hour_of_day", NUMBERS, "needs datetimes"),
        ("hourly", DATES, "must be one of"),
        ((0, 4), NUMBERS, "positive period"),
        ((1, 2.5), NUMBERS, "whole number"),
        ((1, 10**9), NUMBERS, "limit"),
        (([0, 1], [1, 2]), NUMBERS, "one edge more"),
        (([0, 2, 1], [1, 2]), NUMBERS, "rise"),
        (([0, 1], [-1]), NUMBERS, "not negative"),
        ("hour_of_day", read_rows(["2024-01-01 10:00Z", "2024-01-01 12:00+01:00"]).clock, "zone"),
    ],
)
def test_bad_baselines(baseline, clock, message):
    with pytest.raises(ValueError, match=message):
        make_slots(baseline, clock)


def test_too_many_edges_are_refused():
    with pytest.raises(ValueError, match="slot edges"):
        make_slots((1e-6, 10), NUMBERS).edges_within(np.zeros(1), np.array([1e9]))


def test_slots_are_counted_without_a_clock():
    assert count_slots("hour_of_week") == (168, None)
    assert count_slots(("1D", 48)) == (48, None)
    n_slots, levels = count_slots((["2024-01-01", "2024-01-02", "2024-01-05"], [2, 0]))
    assert (n_slots, levels.tolist()) == (2, [2, 0])


def test_the_next_edge_and_the_reach():
    periodic, known = make_slots((10, 4), NUMBERS), make_slots(([0, 1, 4], [2, 0]), NUMBERS)
    assert [periodic.next_edge(time) for time in (-1, 0, 2.4, 2.5)] == [0, 2.5, 2.5, 5]
    assert [known.next_edge(time) for time in (0, 0.5, 1, 3)] == [1, 1, 4, 4]
    assert (periodic.reach(0, 99), known.reach(1, 3), known.reach(1, 99)) == (99, 3, 4)
    with pytest.raises(ValueError, match="needed at 99"):
        known.reach(4, 99)


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("name", CALENDARS)
def test_next_edges_walk_through_a_change_of_the_clocks(name, day):
    clock = read_rows(pd.DatetimeIndex([day], tz="Europe/Paris"), time_unit="D").clock
    slots, walked = make_slots(name, clock), [0.0]
    while walked[-1] < 2.5:
        walked.append(slots.next_edge(walked[-1]))
    assert_allclose(walked[1:-1], slots.edges_within(np.zeros(1), np.array([2.5]))[1])
