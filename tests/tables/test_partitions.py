"""Folders such as `date=2024-01-31`, which hold a column that their files leave out."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from d2dcache.demand import read_log
from tests.tables.samples import MIDNIGHT, NOON, events

IDS = {"user": ["a/1", "b"], "file": ["x", "y"]}
DAYS = ["2024-01-31", "2024-02-01"]
NEXT = MIDNIGHT + 86_400


@pytest.mark.parametrize(
    ("columns", "partitions", "times"),
    [
        ({"date": DAYS}, ["date"], [MIDNIGHT, NEXT]),
        ({"dt": DAYS[:1] * 2}, ["dt"], [MIDNIGHT, MIDNIGHT]),
        ({"date": DAYS}, ["user", "date"], [MIDNIGHT, NEXT]),
        ({"time": ["12:30", "00:00"], "n": [1, 2], "date": DAYS}, ["date"], [NOON, NEXT]),
        ({"date": DAYS, "hour": [0, 1]}, ["date", "hour"], [MIDNIGHT, NEXT + 3600]),
        ({"dt": DAYS, "hour": [0, 1]}, ["dt", "hour"], [MIDNIGHT, NEXT + 3600]),
        (
            {"year": [2024] * 2, "month": [1, 2], "day": [31, 1]},
            ["year", "month", "day"],
            [MIDNIGHT, NEXT],
        ),
        ({"when": [NOON] * 2, "date": DAYS, "device": ["tv"] * 2}, ["date", "device"], [NOON] * 2),
    ],
)
def test_a_partition_is_a_column(tmp_path, columns, partitions, times):
    pq.write_to_dataset(pa.table(IDS | columns), tmp_path, partition_cols=partitions)
    assert events(read_log(tmp_path)) == [("a/1", "x", 1, times[0]), ("b", "y", 1, times[1])]


def test_a_folder_above_the_source_is_no_partition(tmp_path):
    for day in DAYS:
        (tmp_path / f"date={day}").mkdir()
        (tmp_path / f"date={day}" / "views.csv").write_text("user,file\na,x\n")
    assert read_log(tmp_path / "*" / "views.csv").times.tolist() == [MIDNIGHT, NEXT]
    assert read_log(tmp_path / f"date={DAYS[0]}").times is None
    assert read_log(tmp_path / f"date={DAYS[0]}" / "views.csv").times is None
