"""Only the fixed layouts are read without a header, but in any unit or spelling of time."""

import numpy as np
import pytest

from d2dcache import InputError, plan
from d2dcache.demand import ReadOptions
from d2dcache.mobility.traces.reader import read_trace

UNIX, HOUR = 1_741_942_800, 3600  # 2025-03-14 09:00.
ROLES = ("i", "j", "t", "start", "end", "duration")
LAYOUTS = [
    *("i,j,start,duration", "start,duration,i,j", "start,end,i,j", "start,i,j,duration"),
    *("start,i,j,end", "i,j,duration,start", "row,i,j,start,end", "row,t,i,j", "i,j,one,t"),
]


def require_refusal(read, text):
    with pytest.raises(InputError, match=r"The first row is: 1 .*--contact-columns"):
        read(text)


def written(layout, i, j, start, end, by_pair):
    order = np.lexsort((start, j, i)) if by_pair else np.argsort(start, kind="stable")
    columns = {"i": i, "j": j, "t": start, "start": start, "end": end, "duration": end - start}
    columns = {name: each[order] for name, each in columns.items()}
    columns |= {"row": np.arange(len(i)), "one": np.ones(len(i), int)}
    rows = zip(*(columns[name].tolist() for name in layout.split(",")), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def right_columns(layout):
    return ",".join(name if name in ROLES else "skip" for name in layout.split(","))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("since", "by_pair"), [(0, False), (0, True), (UNIX, True)])
def test_another_layout_is_refused(read, layout, since, by_pair):
    random = np.random.default_rng(0)
    i, j = np.sort([random.choice(25, 2, replace=False) + 1 for _ in range(500)]).T
    start = since + 20 * random.integers(30_000, size=500)
    text = written(layout, i, j, start, start + 20 * random.zipf(2.2, 500), by_pair)
    require_refusal(read, text)
    assert len(read(text, right_columns(layout)).people) == 25


@pytest.mark.parametrize("layout", ["i,j,start,duration", "start,duration,i,j", "start,end,i,j"])
def test_a_real_trace_in_another_layout(read, data_folder, layout):
    real = read_trace(data_folder / "conference-2009" / "contacts.dat.gz", None, ReadOptions())
    ids, times = np.array(real.people, int), np.array([real.start, real.end], int)
    text = written(layout, ids[real.first], ids[real.second], *times, by_pair=True)
    require_refusal(read, text)
    assert read(text, layout).digest == real.digest


@pytest.mark.parametrize(
    "text",
    ["0 10 1 2\n5 20 2 3\n30 40 1 3\n", "0,1,2,30\n20,2,3,40\n80,1,2,100\n", "1 2 0\n2 3 90\n"],
)
def test_a_few_rows_in_another_layout_are_refused_too(read, text):
    require_refusal(read, text)


def spans_of(contacts, since=0):
    return list(zip(contacts.start - since, contacts.end - since, strict=True))


@pytest.mark.parametrize(("unit", "unit_s"), [("min", 60), ("h", HOUR), ("d", 24 * HOUR)])
@pytest.mark.parametrize(
    "text",
    [
        "1 2 0 2\n1 3 24 26.5\n",
        "i,j,start,duration\n1,2,0,2\n1,3,24,2.5\n",
        "0 CONN 1 2 up\n2 CONN 1 2 down\n24 CONN 1 3 up\n26.5 CONN 1 3 down\n",
    ],
)
def test_times_in_longer_units(read, text, unit, unit_s):
    assert spans_of(read(text, time_unit=unit)) == [(0, 2 * unit_s), (24 * unit_s, 26.5 * unit_s)]


@pytest.mark.parametrize(
    ("text", "pattern", "columns"),
    [
        ("1,2,14.03.2025-09h00,14.03.2025-09h01\n", "%d.%m.%Y-%Hh%M", None),
        ("i,j,start,duration\n1,2,14.03.2025-09h00,60\n", "%d.%m.%Y-%Hh%M", None),
        ("1,2,20250314090000,60\n", "%Y%m%d%H%M%S", None),
        ("14.03.2025-09h00.30,1,2\n14.03.2025-09h01.00,1,2\n", "%d.%m.%Y-%Hh%M.%S", None),
        ("1 2 073/2025 09h00 073/2025 09h01\n", "%j/%Y %Hh%M", "i,j,start,start,end,end"),
        ("date,time,i,j,duration\n073/2025,09h00,1,2,60\n", "%j/%Y %Hh%M", None),
    ],
)
def test_times_in_a_pattern(read, text, pattern, columns):
    assert spans_of(read(text, columns, time_format=pattern), UNIX) == [(0, 60)]


def test_a_trace_that_is_shorter_than_the_deadline_is_refused(tmp_path):
    (tmp_path / "log.csv").write_text("user,file\n1,p\n2,q\n3,r\n")
    (tmp_path / "trace").write_text("1 2 0 2\n2 3 2 4\n1 3 24 26\n1 2 48 50\n")
    options = {"contacts": tmp_path / "trace", "cache_size": 1}
    with pytest.raises(InputError, match=r"lasts 50 s, less than the deadline of 1 h.*short-trace"):
        plan(tmp_path / "log.csv", **options)
    for meant in ({"deadline": "50s"}, {"accept": "short-trace"}):
        assert "0 s to 50 s" in " ".join(plan(tmp_path / "log.csv", **meant, **options).notes)
    notes = plan(tmp_path / "log.csv", time_unit="h", **options).notes
    assert "0 s to 180,000 s; intervals, times in hours" in " ".join(notes)
