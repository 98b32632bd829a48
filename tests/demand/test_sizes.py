import re

import numpy as np
import pytest

import d2dcache
from d2dcache.common.errors import InputError
from d2dcache.demand import read_log
from d2dcache.demand.sizes import cut
from d2dcache.inputs.loading import Inputs
from d2dcache.inputs.options import InputSettings


def segments(sizes, files=("a", "b", "c"), users=5, log=None, **options):
    return cut(Inputs(InputSettings(**options), {"sizes": sizes, "log": log}).sizes(), files, users)


def test_a_row_gives_each_segment_its_share_of_the_expected_bytes():
    library = segments({"a": 25, "b": 5, "elsewhere": 900}, capacity=29, segment=10)
    assert library.ids == ["a#1", "a#2", "a#3", "b#1", "c#1", "c#2"]
    assert (library.sizing.slots, library.sizing.files_without_size) == (2, 1)
    expected = 0.4 * 25 + 0.2 * 5 + 0.1 * 15 + 0.3 * 15
    assert library.rows(np.array([0.4, 0.2, 0.1])) * expected == pytest.approx([4, 4, 2, 1, 1, 0.5])


def test_equal_sizes_leave_the_rows_as_they_are():
    library = segments(dict.fromkeys("abc", 0.1), capacity=0.2)
    rows = np.random.default_rng(0).dirichlet(np.ones(4), 9)[:, :3]
    assert (library.rows(rows) == rows).all()
    assert segments({"a": 0.3}, capacity=0.3, segment=0.1).sizing.slots == 3


@pytest.mark.parametrize(
    ("text", "capacity", "segment"),
    [
        ("file,size\na,2GB\nb,500 MB\nb,1GB\nc,\n", "1.5GB", "500MB"),
        ("title;year;size_mb\na;1;2000\nb;1;500\nb;1;1000\n", "1.5GB", 500),
        ("film,minutes\na,120\nb,60\nb,30\nc,0\n", "1h30m", "30min"),
        ("a\t2000000\nb\t1000000\nb\t7\n", "1.5MB", "500kB"),
    ],
)
def test_sizes_are_read_in_any_unit(tmp_path, text, capacity, segment):
    (tmp_path / "sizes.csv").write_text(text)
    library = segments(tmp_path / "sizes.csv", capacity=capacity, segment=segment)
    assert (np.bincount(library.file).tolist(), library.sizing.slots) == ([4, 2, 3], 3)
    assert re.search(r"no size: 1, .* With several: 1,", library.notes[-1])


def test_sizes_may_come_from_the_log(tmp_path):
    (tmp_path / "log.csv").write_text("user,file,bytes\nu,a,10\nv,a,40\nu,b,20\nv,c,30\n")
    library = segments(None, log=read_log(tmp_path / "log.csv"), capacity=20, segment=10)
    assert np.bincount(library.file).tolist() == [4, 2, 3]
    assert library.sizing.files_with_several_sizes == 1


@pytest.mark.parametrize(("users", "files"), [(5, 100), (1000, 5000), (20, 60_000)])
def test_a_chosen_segment_is_within_the_limits(users, files):
    sizes = dict(enumerate(np.random.default_rng(0).uniform(1e8, 2e9, files).tolist()))
    library = segments(sizes, list(map(str, sizes)), users, capacity="8GB")
    assert len(library.ids) <= min(100_000, 10_000_000 / users)
    assert 4 <= library.sizing.slots <= 20_000 / users
    assert "chosen; else set --segment" in library.notes[-1]


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        (None, {"capacity": 5}, "add --sizes FILE"),
        ({"x": 5}, {"capacity": 5}, "none of the files"),
        ({"a": 5}, {"capacity": 0}, "--capacity must be above 0"),
        ({"a": 5}, {"capacity": 2, "segment": 3}, "holds no segment"),
        ({"a": 5}, {"capacity": "8GB"}, "holds every file"),
        ({"a": "90min"}, {"capacity": "8GB"}, "must be an amount of time"),
        ({"a": "1GB"}, {"capacity": "1GB", "segment": 1}, "past the limit of 100,000"),
        ({"a": -1}, {"capacity": 1}, "a size must be an amount"),
    ],
)
def test_bad_sizes_are_refused_with_the_cause(sizes, options, message):
    with pytest.raises(InputError, match=message):
        segments(sizes, **options)


def test_a_last_row_of_totals_is_no_file(tmp_path):
    def read(last):
        (tmp_path / "sizes.csv").write_text(f"file,size\na,10\nb,20\n{last}\n")
        return Inputs(InputSettings(sizes=tmp_path / "sizes.csv", capacity=10)).sizes()

    assert read("Total,30").by_file == {"a": 10, "b": 20}
    assert "2 files" in read("Total,30").description
    assert read("Sum,12").by_file == {"a": 10, "b": 20, "Sum": 12}


def test_sizes_may_be_a_series_or_a_number_for_each_column():
    pandas = pytest.importorskip("pandas")
    numbers = [10, np.nan, 30]
    for sizes in (numbers, np.array(numbers), pandas.Series(numbers), {0: 10, 1: None, 2: 30}):
        read = Inputs(InputSettings(capacity=10), {"sizes": sizes}).sizes()
        assert read.by_file == {"0": 10, "2": 30}


def backtest_with(tmp_path, later, **options):
    """Two users ask for p and q, of size 100, and for r, of no size. `later` is after the cut."""
    past = ["a,p,100", "b,q,100", "a,r,", "b,p,100"]
    rows = [f"{1_700_000_000 + n},{row}" for n, row in enumerate(past)]
    rows += [f"{1_800_000_000 + n},{row}" for n, row in enumerate(["a,q,100", "b,q,100", *later])]
    (tmp_path / "log.csv").write_text("\n".join(["time,user,file,size", *rows]))
    usual = {"split": "2025-01-01", "clusters": 1, "users": 2, "capacity": 100}
    return d2dcache.backtest(tmp_path / "log.csv", **usual | options)


def test_in_a_backtest_no_later_row_changes_a_size(tmp_path):
    def policies(*sizes):
        later = [f"a,{file},{size}" for file, size in zip("prxx", sizes, strict=True)]
        return backtest_with(tmp_path, later).rows()

    assert policies(900, 50, 70, 800) == policies(100, "", 70, 70) != policies(100, "", 30, 70)


def test_a_backtest_counts_the_doubtful_sizes_outside_its_library(tmp_path):
    result = backtest_with(tmp_path, ["a,x,100", "a,x,200", "b,x,700", "b,y,"])
    assert (result.sizes.files_with_several_sizes, result.sizes.files_without_size) == (1, 1)
    assert (
        "no size: 1, and 1 outside the library, counted at the mean of 100. With several: 1,"
        in (" ".join(result.notes))
    )
