"""DataFrames and Arrow tables, and the Parquet that pandas writes."""

import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

from d2dcache.common.errors import InputError
from d2dcache.demand import Member, ReadOptions, read_log, read_members
from d2dcache.demand.reading import read_caches
from tests.tables.samples import events

LOG = {"user_id": [101, 101, 102], "video_id": [501, 502, 501], "plays": [1, 3, 2]}
EVENTS = [("101", "501", 1), ("101", "502", 3), ("102", "501", 2)]


@pytest.fixture
def pandas():
    return pytest.importorskip("pandas")


@pytest.fixture(params=["pyarrow", "pandas", "polars"])
def frame(request):
    library = pytest.importorskip(request.param)
    return library.table if library is pa else library.DataFrame


@pytest.fixture(params=["memory", "parquet"])
def stored(request, tmp_path):
    def store(frame):
        frame.to_parquet(tmp_path / "table")
        return tmp_path / "table"

    return store if request.param == "parquet" else lambda frame: frame


def test_integer_ids_are_a_log(frame):
    assert events(read_log(frame(LOG))) == EVENTS


def test_members_and_caches(frame):
    members = frame({"user": ["b", "a"], "cluster": [1, 1], "active": [False, True]})
    assert read_members(members) == {"1": (Member("a"), Member("b", False))}
    assert read_caches(frame({"user": ["a"], "file": ["007"]})) == {"": {"a": ["007"]}}


@pytest.mark.parametrize("names", [["movie", "game"], ["news", "Total"], ["device", "song"]])
def test_numbers_are_a_matrix_whatever_the_files_are_called(frame, names):
    log = read_log(frame(dict(zip(names, [[0.5, 0.5], [0, 2]], strict=True))))
    assert set(events(log)) == {("0", names[0], 0.5), ("1", names[0], 0.5), ("1", names[1], 2)}


def test_a_matrix_that_may_be_a_log_is_refused(frame):
    table = frame(dict(zip(["household_id", "thing_id", "n"], LOG.values(), strict=True)))
    with pytest.raises(InputError, match="set user_column and file_column"):
        read_log(table)
    assert read_log(table, ReadOptions(layout="matrix")).users == ("0", "1", "2")
    options = ReadOptions(user_column="household_id", file_column=2, weight_column="n")
    assert events(read_log(table, options)) == EVENTS


def test_a_bad_cell_is_named(frame):
    with pytest.raises(InputError, match="row 2: the file ''"):
        read_log(frame({"user": ["a", "b"], "file": ["x", None]}))


@pytest.mark.parametrize(
    "reshape",
    [
        lambda log: log.set_index("user_id"),
        lambda log: log.set_index("user_id", drop=False),
        lambda log: log.set_index(["user_id", "video_id"]),
        lambda log: log.iloc[[2, 0, 1]],
        lambda log: log.set_axis(range(7, 10)),
        lambda log: log.astype({"user_id": "category", "video_id": float}),
        lambda log: log.pivot_table("plays", "user_id", "video_id").rename(columns=str),
    ],
)
def test_a_log_in_any_shape(pandas, stored, reshape):
    assert events(read_log(stored(reshape(pandas.DataFrame(LOG))))) == EVENTS


@pytest.mark.parametrize("name", [None, "household", "user"])
@pytest.mark.parametrize("labels", [range(1, 3), range(10, 0, -5), [205, 101], ["bob", "ann"]])
def test_the_index_names_the_users(pandas, stored, labels, name):
    matrix = pandas.DataFrame({"x": [1, 0], "y": [0, 2]}, pandas.Index(labels, name=name))
    expected = [(str(labels[0]), "x", 1), (str(labels[1]), "y", 2)]
    assert events(read_log(stored(matrix))) == sorted(expected)


@pytest.mark.parametrize("names", [["site", "household"], [None, None], ["site", "user"]])
def test_no_level_of_an_index_is_a_file(pandas, stored, names):
    index = pandas.MultiIndex.from_tuples([(1, 7), (1, 8)], names=names)
    matrix = pandas.DataFrame({"x": [1, 0], "y": [0, 2]}, index)
    assert events(read_log(stored(matrix))) == [("7", "x", 1), ("8", "y", 2)]


def test_a_log_with_each_user_once_in_its_index(pandas, stored):
    log = pandas.DataFrame(LOG)[1:].set_index(["user_id", "video_id"])
    assert events(read_log(stored(log))) == EVENTS[1:]


@pytest.mark.parametrize("name", ["user", "household"])
def test_row_numbers_give_way_to_a_column_of_users(pandas, stored, name):
    matrix = pandas.DataFrame({name: ["a", "b", "c"], "x": [1, 2, 0], "y": [0, 0, 3]})
    assert events(read_log(stored(matrix[1:]))) == [("b", "x", 2), ("c", "y", 3)]


def test_the_index_names_the_members(pandas):
    members = pandas.DataFrame({"cluster": ["k", "k"]}, ["b", "a"])
    assert read_members(members) == {"k": (Member("a"), Member("b"))}


def test_what_numpy_took_for_a_matrix_still_is_one(pandas):
    matrix = pandas.DataFrame(np.array([[0.1, 0], [1, 2]], np.float32))
    twice = matrix.set_axis([5, 5])
    frames = [matrix, twice, matrix > 0, matrix.astype(pandas.SparseDtype(float))]
    for each in [*frames, pandas.concat([matrix] * 2), pandas.concat([matrix] * 2, axis=1)]:
        cells = np.ndenumerate(np.asarray(each, float))
        expected = [(str(user), str(file), weight) for (user, file), weight in cells if weight]
        assert events(read_log(each)) == expected


def test_typed_times_and_durations(pandas):
    day = pandas.Period("2024-01-31")
    log = {"user": ["a"], "file": ["x"], "watch_time": [pandas.Timedelta("271s")], "day": [day]}
    assert events(read_log(pandas.DataFrame(log))) == [("a", "x", 271, 1_706_659_200)]


def test_mixed_and_unnamed_columns(pandas):
    log = read_log(pandas.DataFrame([[7, "x"], ["a7", "y"]]))
    assert events(log) == [("7", "x", 1), ("a7", "y", 1)]


@pytest.mark.slow
def test_neither_library_is_needed(tmp_path):
    for name in ("pandas", "polars"):
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    program = (
        "import pyarrow; from d2dcache.demand import read_log;"
        f"assert read_log(pyarrow.table({LOG})).users == ('101', '102')"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=tmp_path)


@pytest.mark.parametrize("name", ["profile", "user"])
def test_a_file_may_have_a_name_that_users_have(frame, name):
    table = frame({name: [1, 1], "news": [0, 2]})
    with pytest.raises(InputError, match="layout='matrix'"):
        read_log(table)
    log = read_log(table, ReadOptions(layout="matrix"))
    assert set(events(log)) == {("0", name, 1), ("1", name, 1), ("1", "news", 2)}


def test_categories_and_mixed_labels_leave_numbers_a_matrix(pandas):
    matrix = pandas.DataFrame([[1, 2], [0, 3]])
    assert events(read_log(matrix.astype("category"))) == events(read_log(matrix))
    assert read_log(matrix.set_axis([(1, "a"), 2])).users == ("(1, 'a')", "2")


def test_a_pivot_tables_margins_are_no_user_and_no_file(pandas, tmp_path):
    who, what = pandas.Series(list("aabc"), name="user"), pandas.Series(list("xyyx"), name="file")
    with_margins = pandas.crosstab(who, what, margins=True)
    with_margins.to_csv(tmp_path / "pivot.csv")
    for source in (with_margins, tmp_path / "pivot.csv"):
        log = read_log(source)
        assert events(log) == events(read_log(pandas.crosstab(who, what)))
        assert "left out the row 'All'" in log.description
    with_margins.iloc[-1, 0] = 9
    assert "All" in read_log(with_margins).users


def test_a_matrix_of_numbers_is_never_spelled_out(frame, monkeypatch):
    monkeypatch.delattr("d2dcache.tables.formats.frames.as_text")
    assert read_log(frame({"x": [0.5, 1], "y": [1.0, 2]})).files == ("x", "y")


def test_a_frame_of_ids_that_count_from_zero_is_not_taken_for_a_matrix(pandas):
    frame = pandas.DataFrame({"who": [n % 9 for n in range(50)], "what": range(50)})
    with pytest.raises(InputError, match="may be a log"):
        read_log(frame)
    assert len(read_log(frame * (frame > 6)).users) == 50


@pytest.mark.parametrize(
    "reshape",
    [
        lambda log: log,
        lambda log: log.assign(at=1_700_000_000, price=2.5),
        lambda log: log.set_index("who"),
        lambda log: log.groupby(["who", "what"]).sum(),
        lambda log: log.set_axis(np.arange("2024-01-01", "2024-01-05", dtype="M8[D]"))[::-1],
    ],
    ids=["short", "wide", "indexed", "grouped", "dated"],
)
def test_a_log_under_unusual_names_is_no_matrix_in_any_shape(pandas, reshape):
    log = reshape(pandas.DataFrame({"who": [1, 1, 2, 3], "what": [7, 8, 7, 9], "n": 1}))
    with pytest.raises(InputError, match="may be a log"):
        read_log(log)
    found = events(read_log(log, ReadOptions(user_column="who", file_column="what")))
    assert [view[:2] for view in found] == [("1", "7"), ("1", "8"), ("2", "7"), ("3", "9")]
