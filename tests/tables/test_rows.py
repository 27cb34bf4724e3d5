import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse

from skpoint._tables.rows import read_rows, reread_rows
from skpoint._tables.schema import default_schema, feature_names

TABLE = pd.DataFrame({"mag": [3.0, 1.0, 2.0], "time": [7.0, 0.0, 2.0]})
DAYS = pd.to_datetime(TABLE["time"].to_numpy(), unit="D")
PAIRS = pd.DataFrame({"sequence": ["b", "a", "b"], "time": [5.0, 9.0, 1.0]})
ORDERINGS = [lambda p: 0, lambda p: p[0], lambda p: p, lambda p: (-ord(str(p[0])[0]), p[1])]


def read_csv(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize(
    "X",
    [
        TABLE,
        TABLE["time"],
        TABLE["time"].tolist(),
        pd.Index(TABLE["time"]),
        TABLE[["time", "mag"]].to_numpy(),
        TABLE[["time", "mag"]].to_numpy().tolist(),
        pd.DataFrame(TABLE[["time", "mag"]].to_numpy()),
        TABLE.to_dict("list"),
        TABLE.to_dict("records"),
        TABLE.to_records(index=False),
        TABLE.rename(columns={"time": " Time "}),
        TABLE.rename(columns={"time": "\ufefftime"}),
        TABLE.set_axis([4, 4, 4]),
        TABLE.set_index(["mag", "time"], drop=False),
        TABLE.set_index("time"),
        TABLE[["mag"]].set_axis(DAYS),
        TABLE["mag"].set_axis(DAYS),
        TABLE[[]].set_axis(DAYS),
        TABLE[["mag"]].set_axis(DAYS.to_period("D")),
        TABLE[["mag"]].set_axis(pd.MultiIndex.from_arrays([list("xyz"), DAYS])),
        TABLE[["mag"]].assign(when=DAYS),
        TABLE[["mag"]].assign(when=DAYS.astype(str)),
        TABLE[["time"]].rename(columns={"time": "t"}),
        TABLE.convert_dtypes(dtype_backend="pyarrow"),
        pl.DataFrame(TABLE.to_dict("list")),
        pl.Series(DAYS.date.tolist()),
        read_csv("t,\n7,\n0,\n2,"),
        read_csv('mag, "time"\n1, 7\n1, 0\n1, 2'),
        pd.DataFrame({"time, s": ["7,0", "0,0", "2,0"]}),
        pd.DataFrame({"time; s": [7, 0, 2]}),
        pd.DataFrame({"date": DAYS, "duration": ["0:10:00", "0:05:00", "0:20:00"]}),
    ],
)
def test_the_times_are_found(X):
    rows = read_rows(X, time_unit="D")
    assert_array_equal(rows.times, [0, 2, 7])
    assert_array_equal(rows.restore(rows.times), [7, 0, 2])
    assert_array_equal(reread_rows(X, rows.schema).times, [0, 2, 7])
    assert json.loads(json.dumps(rows.schema)) == rows.schema


@pytest.mark.parametrize("labels", ["abc", [3, 5, 8], [0.5, 1.0, 2.0]])
@given(data=st.data(), presort=st.sampled_from(ORDERINGS))
def test_rows_sort_stably_and_come_back(labels, data, presort):
    pairs = data.draw(st.lists(st.tuples(st.sampled_from(labels), st.integers(0, 6)), min_size=1))
    pairs.sort(key=presort)
    X = pd.DataFrame(pairs, columns=["sequence", "time"]).assign(place=range(len(pairs)))
    before = X.copy()
    rows = read_rows(X)
    expected = sorted(range(len(pairs)), key=pairs.__getitem__)
    assert rows.column("place", "marks").tolist() == expected
    assert rows.restore(np.array(expected)).tolist() == list(range(len(pairs)))
    assert_array_equal(rows.gaps, X.iloc[expected].groupby("sequence")["time"].diff().fillna(0))
    assert_array_equal(np.diff(rows.offsets), X.groupby("sequence").size()[rows.labels])
    pd.testing.assert_frame_equal(X, before)


def test_an_empty_row_costs_polars_integers_no_digit():
    X = pl.DataFrame({"time": [2**60 + 1, None, 2**60 + 4], "size": [1, None, 2]})
    assert read_rows(X).gaps.tolist() == [0, 3]


def test_polars_without_pyarrow(monkeypatch):
    def missing(self):
        raise ImportError

    monkeypatch.setattr(pl.DataFrame, "to_pandas", missing)
    monkeypatch.setattr(pl.Series, "to_pandas", missing)
    times = pl.Series([1, 4]).cast(pl.Datetime("ns", "Asia/Tokyo"))
    rows = read_rows(pl.DataFrame({"time": times, "sequence": ["a", "a"]}), time_unit="ns")
    assert (rows.gaps[1], rows.clock.zero, rows.clock.zone) == (3, 1, "Asia/Tokyo")
    assert rows.labels.tolist() == ["a"]


def test_sorted_floats_are_not_copied():
    times = np.arange(5.0)
    times.flags.writeable = False
    rows = read_rows(times)
    assert np.shares_memory(rows.times, times)
    assert rows.order is None


def test_wholly_empty_rows_are_skipped():
    rows = read_rows(read_csv("time,sequence,note\n2,a,x\n,,\n1,a,y\n , , "))
    assert_array_equal(rows.restore(rows.times), [2, np.nan, 1, np.nan])
    assert rows.restore(np.array([0, 1]), -1).tolist() == [1, -1, 0, -1]
    assert rows.restore(np.ones((2, 3))).shape == (4, 3)
    indexed = read_csv("time,note\n2,x\n,\n1,y").set_index("time")
    assert_array_equal(read_rows(indexed).order, [2, 0])
    with pytest.raises(ValueError, match="in row 2, a missing time"):
        read_rows(read_csv("time,note\n2,x\n,\n,y"))


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (TABLE, {"time_col": "when"}, r"no column 'when' \(time_col\).*\['mag', 'time'\]"),
        (TABLE, {"time_col": 2}, "no column 2"),
        (TABLE, {"sequence_col": "id"}, "no column 'id'"),
        (TABLE, {"sequence_col": "time"}, "Both the time and the sequence"),
        (TABLE, {"time_unit": "M"}, "not a unit"),
        (TABLE.set_axis(["a", "b"], axis=1), {}, r"time_col=.*\['a', 'b'\]"),
        (TABLE.set_axis(["Time", "TIME"], axis=1), {}, "2 columns are named"),
        (TABLE.assign(sequence=["a", None, "a"]), {}, "row 1, a missing sequence"),
        (TABLE.assign(sequence=["a", "a ", "b"]), {}, "'a ' in row 1.*spaces"),
        (TABLE.assign(time=[7, 0, None]).set_axis(list("xyz")), {}, r"2 \(index 'z'\)"),
        (read_csv("time;mag\n1,5;2\n2,5;3"), {}, "sep=';'"),
        (read_csv("Report,\ntime,mag\n1,2"), {}, "title.*skiprows"),
        (read_csv("Report\nwhen,mag\n1,2"), {}, "title.*skiprows"),
        (read_csv("Report\ntime\n1\n2"), {}, "title.*skiprows"),
        (read_csv("0.5\n1.5\n2.5"), {}, "header=None"),
        (read_csv("0.5,3\n1.5,4"), {"time_col": 0}, "header=None"),
        (read_csv("0.5,3\n1.5,4"), {}, "header=None"),
        (read_csv("time mag\n1.5 2\n2.5 3"), {}, r"sep=r'\\s\+'"),
        (pd.read_csv(io.StringIO("time,mag\n1,5\n2,3"), sep=";"), {}, "sep=','"),
        (read_csv("time;size, cm\n1;2\n2;3"), {}, "sep=';'"),
        (read_csv("time,mag\ns,ML\n1,2\n2,3"), {}, r"'s' in row 0.*skiprows=\[1\]"),
        (read_csv("time,note\nabout 12,x\n1,y\n2,z"), {}, r"leave that row out\.$"),
        (TABLE.assign(sequence=[1, "1", 2]), {}, "'1' in row 1.*being text"),
        (TABLE.assign(sequence=[1, 2, np.nan]), {}, "row 2, a missing sequence"),
        (TABLE, {"sequence_col": ["mag", "time"]}, "ngroup"),
        (np.empty((0, 3)), {}, r"0 sample\(s\)"),
        (np.empty((3, 0)), {}, r"0 feature\(s\) \(shape=\(3, 0\)\) while a minimum of 1"),
        (np.ones((2, 2), dtype=complex), {}, "Complex data not supported"),
        (np.ones((2, 2, 2)), {}, r"shape \(2, 2, 2\)"),
        ([[1.0, 2.0], [3.0]], {}, "'sequence'"),
        ("events.csv", {}, "Read a file with pandas"),
    ],
)
def test_bad_tables(X, options, message):
    with pytest.raises(ValueError, match=message):
        read_rows(X, **options)


def test_a_dask_table_is_not_computed():
    frame = pytest.importorskip("dask.dataframe").from_pandas(TABLE, npartitions=1)
    with pytest.raises(TypeError, match="map_partitions"):
        read_rows(frame.map_partitions(lambda part: 1 / 0, meta=TABLE))


def test_bad_types():
    with pytest.raises(TypeError, match="Sparse"):
        read_rows(sparse.eye(3).tocsr())
    with pytest.raises(TypeError, match=r"argument must be .* string.* number"):
        read_rows(np.array([[1.0], [{"a": 1}]], dtype=object))


@pytest.mark.parametrize("time_col", [None, "time", 1])
def test_later_tables_may_differ_in_form(time_col):
    schema = read_rows(TABLE, time_col=time_col).schema
    assert feature_names(schema).tolist() == ["mag", "time"]
    for X in [TABLE[["time", "mag"]], TABLE.to_numpy(), TABLE["time"], [7, 0, 2], [[7], [0], [2]]]:
        assert_array_equal(reread_rows(X, schema).times, [0, 2, 7])
    assert_array_equal(reread_rows(TABLE[["time", "mag"]], schema).numbers(0, "marks"), [1, 2, 3])
    for X in [TABLE[["mag"]], TABLE["mag"]]:
        with pytest.raises(ValueError, match="no column 'time'"):
            reread_rows(X, schema)


def test_arrays_keep_their_width():
    schema = read_rows(np.ones((3, 4))).schema
    assert feature_names(schema) is None
    for X in [np.ones((3, 1)), np.ones(3)]:
        with pytest.raises(ValueError, match="X has 1 features, but Model is expecting 4 features"):
            reread_rows(X, schema, owner="Model")


def test_the_sequence_column_is_optional_later_unless_it_was_named():
    assert reread_rows(TABLE, read_rows(PAIRS).schema).labels is None
    with pytest.raises(ValueError, match="no column 'sequence'"):
        reread_rows(TABLE, read_rows(PAIRS, sequence_col="sequence").schema)


def test_the_default_schema_reads_any_kind():
    schema = default_schema(None, None, "D", "12h", "auto")
    assert (schema["resolution"], schema["max_gap"]) == (0.5, np.inf)
    for X in [TABLE, DAYS, DAYS - DAYS[1]]:
        assert_array_equal(reread_rows(X, schema).times, [0, 2, 7])


@pytest.mark.parametrize(
    "marks",
    [
        ["1,0", None, "0"],
        pd.array([1, None, 0]),
        pd.Categorical([1, None, 0]),
        [True, None, False],
        pd.to_timedelta([1, None, 0], unit="s"),
    ],
)
def test_other_columns_as_numbers(marks):
    rows = read_rows(TABLE.assign(mag=marks))
    assert rows.other_columns == ["mag"]
    assert_array_equal(rows.numbers("MAG", "marks"), [np.nan, 0, 1])


def test_errors_name_the_users_row():
    rows = read_rows(PAIRS.assign(mag=["1", "2", "big"]))
    assert rows.describe(1) == "row 2 at time 1.0 in sequence 'b'"
    with pytest.raises(ValueError, match=r"'mag' \(marks\) has 'big' in row 2"):
        rows.numbers("mag", "marks")


def test_locate_and_table():
    rows = read_rows(PAIRS)
    sequences, times = rows.locate(PAIRS)
    pd.testing.assert_frame_equal(rows.table(sequences, time=times), PAIRS)
    with pytest.raises(ValueError, match="at must be a DataFrame"):
        rows.locate([1.0])
    with pytest.raises(ValueError, match="sequence 'c'"):
        rows.locate(PAIRS.assign(sequence="c"))
    assert read_rows(DAYS, time_unit="D").locate("1970-01-02 12:00")[1].tolist() == [1.5]
