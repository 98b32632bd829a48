"""Traces that are easy to misread: each is read right, or refused with what to do."""

import itertools
import re
import tracemalloc

import numpy as np
import pytest

from d2dcache import InputError, plan
from d2dcache.demand import ReadOptions
from d2dcache.mobility.traces import positions
from d2dcache.mobility.traces.reader import read_trace

UNIX, MORNING = 1_741_000_000, 1_741_942_800  # The second is 2025-03-14 09:00.


def rows_of(contacts, since=0):
    rows = zip(contacts.first, contacts.second, contacts.start, contacts.end, strict=True)
    return [(contacts.people[a], contacts.people[b], s - since, e - since) for a, b, s, e in rows]


def table(pattern, since, count=150):
    """Made-up rows, of which the pattern chooses the columns."""
    random, text = np.random.default_rng(0), ""
    for row in range(count):
        (i, j), t, d = (
            random.choice(12, 2, False) + 1,
            since + row // 3 * 20,
            random.integers(1, 90),
        )
        x, y = random.uniform(0, 50, 2).round(2)
        text += pattern.format(i=i, j=j, t=t, d=d, e=t + d, x=x, y=y + 50, step=row // 3) + "\n"
    return text


@pytest.mark.parametrize(
    ("pattern", "since", "columns"),
    [
        ("{i} {j} {t}", 0, "i,j,t"),
        ("{i} {j} {step}", 0, "i,j,t"),
        ("{i} {j} {t}617", UNIX, "i,j,t"),
        ("n{i} n{j} 2025-03-14T09:{step:02}:00", 0, "i,j,t"),
        ("{i} {j} 1 {t}", UNIX, "i,j,skip,t"),
        ("{i} {j} {d} {t}", UNIX, "i,j,skip,t"),
        ("{i} {j} {t} {d}", UNIX, "i,j,start,duration"),
        ("{t} {i} {j} {d}", 0, "start,i,j,duration"),
        ("{t} {e} {i} {j}", UNIX, "start,end,i,j"),
        ("{t} {i} {j} {e}", UNIX, "start,i,j,end"),
        ("{i} AP{j} {t} {e}", UNIX, "person,place,start,end"),
        ("{i} 70{j} {t} {e}", UNIX, "person,place,start,end"),
        ("{t} {i} {x:.0f}0 {y:.0f}0", UNIX, "t,person,x,y"),
        ("{i} {t} {x} {y}", UNIX, "person,t,x,y"),
        ("{i} {t} 116.5000{d} 39.9000{d}", UNIX, "person,t,longitude,latitude"),
    ],
)
def test_an_unusual_order_is_refused_and_read_once_it_is_named(read, pattern, since, columns):
    text, range_m = table(pattern, since), 40 if re.search("x|latitude", columns) else None
    with pytest.raises(InputError, match=r"The first row is: 1 .*--contact-columns"):
        read(text)
    header = " ".join(f"spalte_{name}" for name in "wxyz"[: columns.count(",") + 1]) + "\n"
    by_name = read(columns.replace(",", " ") + "\n" + text, range_m=range_m)
    assert len(by_name.people) == 12
    for each in (text, header + text):
        assert read(each, columns, range_m).digest == by_name.digest


NINE = "2025-03-14,09:00:00"
ONE_MINUTE = {
    "date and time": f"date,time,a,b\n{NINE[:-2]}30,1,2\n2025-03-14,09:01:00,1,2\n",
    "date in digits": "date,start,end,a,b\n20250314,09:00,09:01,1,2\n",
    "by place": f"1,2,{NINE},2025-03-14,09:01:00\n",
    "one date for both": f"date,from,to,i,j\n{NINE},09:01,1,2\n",
    "dates first": f"i,j,start_date,end_date,start_time,end_time\n1,2,2025-03-14,{NINE},09:01\n",
    "day": f"day,i,j,scan_time\n14/03/2025,1,2,{MORNING + 30}\n14/03/2025,1,2,{MORNING + 60}\n",
    "milliseconds": f"i,j,start,duration\n1,2,{MORNING}000,60000\n",
    "microseconds": f"i,j,start,duration\n1,2,{MORNING}000000,60000000\n",
    "unit in the title": f"i,j,start,duration_s\n1,2,{MORNING}000,60\n",
    "unit in the cell": f"i,j,start,duration\n1,2,{MORNING}000,1min\n",
    "minutes": f"i,j,start (min),duration\n1,2,{MORNING // 60},1\n",
    "two units": f"i,j,start_s,end_ms\n1,2,{MORNING},{MORNING + 60}000\n",
    "in and out": f"i,j,time_in,time_out\n1,2,{MORNING},{MORNING + 60}\n",
    "calls": f"timestamp,caller,callee,duration\n{MORNING},1,2,60\n",
    "radius": "username,acctstarttime,acctstoptime,calledstationid\n"
    + "".join(f"{n},{MORNING},{MORNING + 60 * n},ap\n" for n in (1, 2)),
    "cell spans": "oid,endtime,starttime,person_oid,celltower_oid\n"
    + "".join(f"{n + 7},{MORNING + 60 * n},{MORNING},{n},5\n" for n in (1, 2)),
    "header in a comment": f"# i j start end\n1 2 {MORNING} {MORNING + 60}\n",
}


@pytest.mark.parametrize("form", ONE_MINUTE)
def test_times_and_durations_in_any_spelling(read, form):
    assert rows_of(read(ONE_MINUTE[form]), MORNING) == [("1", "2", 0, 60)]


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("0 40 0 99 0 99\n0 1 10 10\n0 2 9 90\n", None, "holds positions"),
        ("name,lat,lon,time\na,1.5,2.5,3\n", None, "1 'name', 2 'lat', 3 'lon', 4 'time'"),
        ("t,id,x,y,u,v\n0,1,5,5,0.3,0.1\n", None, "'u' holds no ids"),
        ("t,a,b\n0,1,-70\n", None, "'b' holds no ids"),
        ("day,time,i,j\n1,20,1,2\n2,40,1,2\n", None, "start again on each 'day'"),
        ("date,time,i,j\n45730,09:00,1,2\n", None, "'09:00' is not a date"),
        ("1 2 3\n", "i,j", "must name i and j"),
        ("1 2 3\n", "i,j,ende", "did you mean 'end'"),
        ("1 2 3 4\n", "i,i,j,t", "names i too often"),
        ("1 2 3\n", "i,j,skip,t", "more columns than"),
        ("1 CONN 1 2 up\n", "t,i,j", "is for tables"),
        ("t,i,j\n20,1,2\n40,1,2\nx,1,2\n", None, "line 4: the time 'x'"),
        ("t;i;j\n20;1;2\n60;1\n", None, "line 3: '60;1' has 2 cells"),
        ("t,a,b,state\n0,1,2,up\n90,1,2,down\n", None, "'state' says when contacts begin and end"),
        ("user,building,room,start,end\n1,A,9,0,5\n2,B,9,0,5\n", None, "more than one 'building'"),
        ("0 0.0 1.5 2.5\n0 1.0 1.5 3.5\n1 0.0 7.5 2.5\n", None, "there is no header"),
        ("a contact +0 +60 1 2\na contact +70 +90 1 3\n", None, "there is no header"),
        ("t,i,j\n20,1,2\n40,,\n", None, "set --skip-bad-rows"),
        ("t,i,j\n", None, "has no rows below the header"),
    ],
)
def test_a_refusal_names_the_cause_and_no_option_for_logs(read, text, columns, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        read(text, columns)
    flags = set(re.findall("--[a-z-]+", str(refusal.value)))
    assert flags <= {"--contact-columns", "--range", "--skip-bad-rows", "--time-format"}


def test_named_columns_are_obeyed(read):
    contacts = read(f"1 2 1 {UNIX}\n", ["i", "j", "start", "end"])
    assert rows_of(contacts) == [("1", "2", 1, UNIX)]


def test_markers_for_no_device_are_no_people(read):
    contacts = read("t,a,b\n0,ann,-1\n300,ann,-1\n300,bo,-2.0\n600,ann,bo\n")
    assert (contacts.people, rows_of(contacts)) == (("ann", "bo"), [("ann", "bo", 300, 600)])
    assert "skipped 3 contacts with nobody" in contacts.description


def test_uneven_scans_take_the_typical_gap(read):
    times = [500, 560, 619, 682, 742, 2000]
    text = "".join(f"{t} 1 2\n{t + 17} 3 1\n" for t in times)
    assert rows_of(read(text))[:2] == [("1", "2", 440, 742), ("1", "2", 1940, 2000)]
    assert rows_of(read("0 1 2\n7200 2 3\n")) == [("1", "2", 0, 0), ("2", "3", 7200, 7200)]


FIXES = "t,id,lat,lon\n0,1,48,11\n0,2,48,11\n9,1,48,11\n9,2,48,11\n"
NODES = "".join(f"$node_({n}) set X_ 0\n$node_({n}) set Y_ {n}\n" for n in (1, 2))


@pytest.mark.parametrize(
    ("good", "bad", "range_m"),
    [
        ("1 2 100 200\n1 3 400 500\n2 3 600 700\n", "2 9 300 290\n", None),
        (f"t,i,j\n{UNIX}000,1,2\n{UNIX + 20}000,1,2\n", "0,1,2\n", None),
        ("t,i,j\n31/01/2024 09:00,1,2\n31/01/2024 09:01,1,2\n", "01/31/2024 09:02,1,9\n", None),
        (
            "i,j,start,end\n" + "1,2,2024-01-30,2024-01-31\n" * 2,
            "1,9,2024-01-30,9999-12-31\n",
            None,
        ),
        ("user,ap,start,end\n1,a,0,9\n2,a,0,9\n", "3,a,5,0\n", None),
        (FIXES, "5,2,999,11\n", 5),
        (FIXES, "5,,,\n", 5),
        (FIXES, "5\n", 5),
        (
            NODES + '$ns_ at 9 "$node_(1) setdest 0 9 1"\n',
            '$ns_ at 2 "$node_(1) setdest 0 9 -1"\n',
            5,
        ),
    ],
)
def test_every_kind_of_bad_row_is_named_or_skipped(read, good, bad, range_m):
    with pytest.raises(InputError, match=f"line {len(good.splitlines()) + 1}:"):
        read(good + bad, range_m=range_m)
    contacts = read(good + bad, range_m=range_m, skip_bad_rows=True)
    assert contacts.digest == read(good, range_m=range_m).digest
    assert "skipped 1 bad row" in contacts.description


@pytest.mark.parametrize(
    "text",
    [
        "src,dst,start,end\n1,2,{0},-1\n2,3,{0},{1}\n",
        "1 2 {0} -1.0\n2 3 {0} {1}\n",
        "i,j,start,end\n1,2,{0}000,-1\n2,3,{0}000,{1}000\n",
        "i,j,start,end\n1,2,2025-03-14 09:00,-1\n2,3,2025-03-14 09:00,2025-03-14 09:01\n",
    ],
)
def test_an_end_of_minus_one_lasts_until_the_trace_ends(read, text):
    contacts = read(text.format(MORNING, MORNING + 60))
    assert rows_of(contacts, MORNING) == [("1", "2", 0, 60), ("2", "3", 0, 60)]


def test_in_a_simulators_file_a_node_stays_where_it_was_last_put(read):
    text = "0 1 0 0\n0 2 100 0\n10 1 95 0\n20 1 0 0\n30 1 99 0\n40 1 0 0\n"
    met = [("1", "2", 10, 20), ("1", "2", 30, 40)]
    assert rows_of(read("0 40 0 100 0 100\n" + text, range_m=10)) == met
    with pytest.raises(InputError, match=r"'2'; set --accept standing .* --accept leaving"):
        read("t id x y\n" + text, range_m=10)
    assert rows_of(read("t id x y\n" + text, range_m=10, accept="standing")) == met
    with pytest.raises(InputError, match="no contact"):
        read("t id x y\n" + text, range_m=10, accept="leaving")


@pytest.mark.parametrize("columns", [None, "t,person,x,y"])
def test_degrees_as_x_and_y_are_refused_unless_they_are_metres(read, columns):
    text = "t,id,x,y\n" + "".join(f"{t},{n},11.5{n},48.1{n}\n" for t in (0, 9) for n in (1, 2))
    with pytest.raises(InputError, match="--accept metres"):
        read(text, columns, range_m=10)
    assert rows_of(read(text, columns, range_m=10, accept="metres")) == [("1", "2", 0, 9)]


def test_one_far_fix_does_not_make_metres_of_degrees(read):
    rows = "".join(f"{t},{n},116.3{n}7,39.9{t}1\n" for t in range(9) for n in (1, 2))
    with pytest.raises(InputError, match="--accept metres"):
        read(f"t,id,x,y\n{rows}9,1,80.5,20.5\n", range_m=10)


@pytest.mark.parametrize(
    ("names", "metre"),
    [("x (km),y (km)", 0.001), ("x_mm,y_mm", 1000), ("latitudeE7,longitudeE7", 90)],
)
def test_coordinates_have_the_unit_of_their_names(read, names, metre):
    rows = (f"{t},{p},{x * metre},0\n" for t in (0, 9) for p, x in enumerate((1, 9, 22)))
    assert rows_of(read(f"t,id,{names}\n" + "".join(rows), range_m=10)) == [("0", "1", 0, 9)]


def test_receivers_without_a_fix_do_not_meet(read):
    contacts = read(FIXES + "0,3,0,0\n0,4,0,0\n9,3,0,0\n9,4,0,0\n", range_m=5)
    assert rows_of(contacts) == [("1", "2", 0, 9)]
    assert "skipped 4 rows at 0, 0" in contacts.description


def test_a_missing_value_is_neither_a_person_nor_a_place(read):
    assert read("t,i,j\n20,1,2\n40,1,NULL\n").people == ("1", "2")
    stays = "user,ap,start,end\n1,a,0,9\n2,a,0,9\n3,unknown,0,9\n4,unknown,0,9\n"
    assert rows_of(read(stays)) == [("1", "2", 0, 9)]


def test_a_partition_gives_a_trace_its_days(tmp_path):
    for day in (14, 15):
        (tmp_path / f"date=2025-03-{day}").mkdir()
        (tmp_path / f"date=2025-03-{day}" / "a.csv").write_text("i,j,start,end\n1,2,09:00,09:01\n")
    contacts = read_trace(tmp_path, None, ReadOptions())
    assert rows_of(contacts, MORNING) == [("1", "2", 0, 60), ("1", "2", 86_400, 86_460)]


def test_bonnmotions_own_format_is_named(tmp_path):
    (tmp_path / "walk.movements").write_text("0.0 1.5 2.5 9.5 3.5 4.5\n" * 2)
    with pytest.raises(InputError, match="NSFile"):
        read_trace(tmp_path / "walk.movements", 5, ReadOptions())


def test_a_bad_row_is_named_in_its_own_file(tmp_path):
    (tmp_path / "a.csv").write_text("i,j,start,end\n1,2,0,9\n")
    (tmp_path / "b.csv").write_text("i,j,start,end\n1,2,10,19\n1,2,9,0\n")
    with pytest.raises(InputError, match=r"b\.csv, line 3"):
        read_trace(tmp_path, None, ReadOptions())


def test_of_two_positions_at_one_time_the_later_row_holds(read):
    contacts = read("t,id,x,y\n0,1,0,0\n0,2,0,50\n0,2,0,5\n9,1,0,0\n9,2,0,5\n", range_m=10)
    assert rows_of(contacts) == [("1", "2", 0, 9)]
    assert "1 tie" in contacts.description


def seconds_in_contact(contacts):
    return {
        (a, b, t) for a, b, start, end in rows_of(contacts) for t in range(int(start), int(end))
    }


@pytest.mark.parametrize("seed", range(4))
def test_stays_at_places_give_the_contacts_of_a_brute_force_twin(read, seed):
    stays = np.random.default_rng(seed).integers([0, -1, 0, 1], [6, 3, 60, 15], (40, 4)).tolist()
    text = "mac,cell,start,duration\n" + "".join("{},{},{},{}\n".format(*each) for each in stays)
    assert seconds_in_contact(read(text)) == {
        (str(a), str(b), t)
        for (a, here, s, d), (b, there, u, e) in itertools.permutations(stays, 2)
        for t in range(max(s, u), min(s + d, u + e))
        if a < b and here == there != -1
    }


@pytest.mark.parametrize("pairs_at_once", [1, 1000, 10**6])
def test_positions_give_the_contacts_of_a_brute_force_twin(read, pairs_at_once, monkeypatch):
    monkeypatch.setattr(positions, "_PAIRS_AT_ONCE", pairs_at_once)
    xs = np.random.default_rng(0).integers(30, size=(21, 6))
    text = "t,id,x,y\n" + "".join(f"{t},{p},{x},0\n" for (t, p), x in np.ndenumerate(xs))
    assert seconds_in_contact(read(text, range_m=10.5)) == {
        (str(a), str(b), t)
        for a, b in itertools.combinations(range(6), 2)
        for t in range(20)
        if abs(xs[t, a] - xs[t, b]) < 10.5
    }


def test_a_crowded_place_is_refused_before_its_contacts_are_made(read):
    text = "user,ap,start,end\n" + "".join(f"{n},hall,0,60\n" for n in range(7000))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 20,000,000 contacts"):
            read(text)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_crowd_of_positions_meets_the_limit_by_its_contacts_and_not_its_steps(read, monkeypatch):
    monkeypatch.setattr(positions, "MAX_CONTACTS", 45)

    def crowd(spread):
        rows = (f"{t},{p},{p * spread * (t % 2)},0\n" for t in range(9) for p in range(10))
        return read("t,id,x,y\n" + "".join(rows), range_m=10)

    assert len(crowd(spread=1).start) == 45
    with pytest.raises(InputError, match="past the limit"):
        crowd(spread=100)


@pytest.mark.parametrize(
    ("events", "spans"),
    [
        (["up bt", "up wifi", "down bt", "down wifi"], [(0, 3)]),
        (["up bt", "down wifi", "down bt", "up wifi", "down wifi"], [(0, 2), (3, 4)]),
        (["up", "up", "down", "down", "up", "down"], [(0, 3), (4, 5)]),
        (["up", "up", "down"], [(0, 2)]),
    ],
)
def test_a_pair_is_in_contact_while_any_interface_is_up(read, events, spans):
    text = "".join(f"{t} CONN 1 2 {each}\n" for t, each in enumerate(events)) + "9 CONN 1 3 down\n"
    assert rows_of(read(text)) == [("1", "2", *span) for span in spans]


def test_vehicles_are_present_only_while_sumo_says_that_they_are_active(tmp_path):
    trips = {"a": 0, "b": 100, "c": 105}
    (tmp_path / "mobility.tcl").write_text(
        "".join(
            f'$node_({n}) set X_ 0\n$node_({n}) set Y_ 0\n$ns_ at {t} "$node_({n}) setdest 0 0 1"\n'
            for n, t in trips.items()
        )
    )
    (tmp_path / "activity.tcl").write_text(
        "".join(
            f'$ns_ at {t} "$g({n}) start"; # SUMO-ID: x\n$ns_ at {t + 20} "$g({n}) stop"\n'
            for n, t in trips.items()
        )
    )
    assert rows_of(read_trace(tmp_path / "*.tcl", 5, ReadOptions())) == [("b", "c", 105, 120)]
    with pytest.raises(InputError, match="--accept no-activity"):
        read_trace(tmp_path / "mobility.tcl", 5, ReadOptions())
    assert (
        len(read_trace(tmp_path / "mobility.tcl", 5, ReadOptions(accept="no-activity")).start) == 3
    )
    with pytest.raises(InputError, match="activity alone"):
        read_trace(tmp_path / "activity.tcl", 5, ReadOptions())


def test_a_destination_may_have_a_height(read):
    climb = '$ns_ at 10 "$node_(1) setdest 0 1 100 2"\n'
    assert rows_of(read(NODES + climb, range_m=10)) == [("1", "2", 0, 15)]


def test_a_slow_last_leg_does_not_stretch_the_trace(read):
    legs = '$ns_ at 0 "$node_(1) setdest 0 3 1"\n$ns_ at 80 "$node_(2) setdest 0 4 0.0001"\n'
    assert rows_of(read(NODES + legs, range_m=10)) == [("1", "2", 0, 80)]


def test_a_job_takes_the_columns_and_says_what_a_contact_carries(tmp_path):
    (tmp_path / "log.csv").write_text("user,file\n1,a\n2,b\n")
    (tmp_path / "trace.csv").write_text("0,1,1,2\n600,601,2,1\n")
    options = {"contacts": tmp_path / "trace.csv", "deadline": "5min", "cache_size": 1}
    for columns in ("start,end,i,j", ["start", "end", "i", "j"]):
        notes = " ".join(plan(tmp_path / "log.csv", contact_columns=columns, **options).notes)
        assert "any amount of data; the typical one lasts 1 s" in notes
