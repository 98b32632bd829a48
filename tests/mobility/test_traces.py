import gzip
import json
import re
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pytest

from d2dcache.common.errors import InputError
from d2dcache.demand import ReadOptions
from d2dcache.inputs.loading import Inputs
from d2dcache.inputs.options import InputSettings
from d2dcache.mobility.movement import Movement
from tests.mobility.traces import contacts_of

# Two people are together at most, so that positions can say the same. Times are multiples of 20.
ROWS = [("1", "2", 28840, 28900), ("2", "3", 29000, 29020), ("3", "1", 29100, 29200)]
ROWS += [("1", "2", 29300, 29340), ("2", "1", 29320, 29400)]
PEOPLE, EPOCH = ["1", "2", "3"], 1_742_256_000
SLOTS = [(t, a, b) for a, b, start, end in ROWS for t in range(start + 20, end + 1, 20)]
EVENTS = [(28840, "1 2 up"), (28900, "2 1 down"), (29000, "2 3 up"), (29020, "2 3 down")]
EVENTS += [(29100, "3 1 up"), (29200, "1 3 down"), (29300, "1 2 up"), (29400, "2 3 down")]


def x_of(person, time):
    is_meeting = any(person in pair and start <= time < end for *pair, start, end in ROWS)
    return int(person) * (2 if is_meeting else 1000)


FIXES = [(t, person, x_of(person, t)) for t in range(28800, 29441, 20) for person in PEOPLE]


def lines(pattern, rows, header=""):
    return header + "".join(pattern.format(*row) + "\n" for row in rows)


def date(time):
    return datetime.fromtimestamp(EPOCH + time, UTC)


DATED = [(a, b, date(start), date(end), end - start) for a, b, start, end in ROWS]
FORMS = {
    "slots": lines("{} {} {}", SLOTS),
    "slots with classes": lines("{}\t{}\t{}\t5A\tTeachers", SLOTS, "# a comment\n"),
    "slots with numbers": lines("{} {} {} 7 1", SLOTS),
    "slots by header": lines("{1},{2},{0}", SLOTS, "i,j,t\n"),
    "slots in milliseconds": lines("{}000,{},{}", SLOTS, "time_ms,node_a,node_b\n"),
    "intervals": lines("{} {} {} {}", ROWS),
    "intervals by header": lines("{2};{3};{0};{1}", ROWS, "Start;End;Person 1;Person 2\r\n"),
    "dates": lines("{},{},{:%Y-%m-%dT%H:%M:%SZ},{:%Y-%m-%dT%H:%M:%SZ}", DATED),
    "dates by header": lines("{},{},{:%d/%m/%Y %X},{:%d/%m/%Y %X}", DATED, "user,peer,from,to\n"),
    "durations": lines("{0},{1},{2},{4}", DATED, "source,target,timestamp,duration\n"),
    "durations with units": lines("{0},{1},{2},{4}s", DATED, "id1,id2,start_time,duration\n"),
    "json": json.dumps([dict(zip(["a", "b", "start", "end"], r, strict=True)) for r in ROWS]),
    "events": lines("{}.0 CONN {}", EVENTS, "# the ONE\n5 C M1 1 2 100\n"),
    "positions": lines("{1},{0},{2},0", FIXES, "person,time,x,y\n"),
    "positions by place": lines("{} {} {} 7", FIXES),
    "positions with bounds": lines("{}.0 {} {}.0 7.5", FIXES, "0.0 3600.0 0.0 4000.0 0.0 200.0\n"),
    "positions in degrees": lines(
        "{},{},60,{:.7f}", [(t, p, 10 + x / 55_600) for t, p, x in FIXES], "time,id,lat,lon\n"
    ),
}


def read(tmp_path, text, reading=None, **options):
    path = tmp_path / "trace.txt"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    options = {"deadline": "1min", "reading": reading or ReadOptions()} | options
    return Inputs(InputSettings(contacts=path, **options)).movement()


def rows_of(movement):
    each = movement.contacts
    return np.c_[each.first, each.second, each.start, each.end].tolist()


EXPECTED = Movement(contacts_of(ROWS), 60).links(PEOPLE)


@pytest.mark.parametrize("form", FORMS)
def test_the_same_contacts_in_each_form_give_the_same_links(form, tmp_path):
    movement = read(tmp_path, FORMS[form], range=10 if "positions" in form else None)
    assert movement.links(PEOPLE) == pytest.approx(EXPECTED, abs=1e-9)
    assert "4 contacts among 3 people" in movement.contacts.description
    assert "\n" not in movement.contacts.description


def test_traces_come_packed_or_from_memory(tmp_path):
    assert (read(tmp_path, gzip.compress(FORMS["events"].encode())).links(PEOPLE) == EXPECTED).all()
    frame = pa.table(dict(zip(["i", "j", "start", "end"], zip(*ROWS, strict=True), strict=True)))
    assert (
        Inputs(InputSettings(deadline=60), {"contacts": frame}).movement().links(PEOPLE) == EXPECTED
    ).all()


def test_ns2_movement_gives_the_same_links(tmp_path):
    text = lines("$node_({0}) set X_ {0}000\n$node_({0}) set Y_ 0\n$node_({0}) set Z_ 0", PEOPLE)
    moves = [(time - 0.5, person, x) for time, person, x in FIXES]
    text += lines('$ns_ at {} "$node_({}) setdest {} 0 9000"', moves)
    assert read(tmp_path, text, range=10).links(PEOPLE) == pytest.approx(EXPECTED)


NS2 = """# $ns_ at 0.0 "$node_(0) setdest 999 0 50"
$node_(0) set X_ 0
$node_(0) set Y_ 0
$node_(1) set X_ 100
$node_(1) set Y_ 0
$god_ set-dist 0 1 2
$ns_ at -50 "\\$node_(0) setdest 1000 0 1"
$ns_ at 100 "$node_(0) setdest 100 0 2"
$ns_ at 300 "$node_(1) setdest 100 0 0"
"""


def test_an_ns2_node_turns_where_it_is_and_stays_where_it_stopped(tmp_path):
    assert rows_of(read(tmp_path, NS2, range=10.5)) == [[0, 1, 40, 61], [0, 1, 120, 300]]


def test_a_person_whose_positions_end_or_pause_is_absent(tmp_path):
    fixes = [(t, "a") for t in (0, 10, 20, 30, 50_000, 50_010)] + [(0, "b"), (10, "b")]
    fixes += [(t, "c") for t in (20, 30, 50_000, 50_010)]
    movement = read(tmp_path, lines("{},{},5,5", fixes, "time_s,user,x,y\n"), range=1)
    assert rows_of(movement) == [[0, 1, 0, 10], [0, 2, 20, 30], [0, 2, 50_000, 50_010]]


def test_bad_rows_are_skipped_on_request(tmp_path):
    for text in (FORMS["slots"] + "oops 1 2\n", FORMS["events"] + "29400 CONN 1\n"):
        movement = read(tmp_path, text, ReadOptions(skip_bad_rows=True))
        assert (movement.links(PEOPLE) == EXPECTED).all()
        assert "skipped 1 bad row" in movement.contacts.description


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        *((FORMS[form], {}, "add --range") for form in FORMS if "positions" in form),
        (NS2, {}, "add --range"),
        (FORMS["intervals by header"], {"range": 5}, "--range is for positions"),
        (FORMS["events"], {"range": 5}, "--range is for positions"),
        (FORMS["positions"], {"range": 0.1}, "3 people and no contact"),
        (FORMS["positions"], {"range": "far"}, "--range must be a number of metres"),
        (FORMS["positions in degrees"].replace("lat,lon", "y,x"), {"range": 10}, "like degrees"),
        (FORMS["intervals"] + "1 2 50 40\n", {}, "line 6: the contact ends before it starts"),
        (FORMS["events"] + "9 CONN 1 2 sideways\n", {}, "line 11: '9 CONN 1 2 sideways' is not"),
        (NS2.replace("set Y_", "set Z_"), {"range": 5}, "node '0' has no `set X_` and `set Y_`"),
        (NS2.replace("100 0 2", "100 0"), {"range": 5}, "line 8"),
        ("user,film,timestamp\n1,2,3\n", {}, "1 'user', 2 'film', 3 'timestamp'"),
        ("1 2 28840 60\n2 3 29000 20\n", {}, "--contact-columns"),
        ("20 1 1\n", {}, "no contact"),
        ("", {}, "empty"),
        (FORMS["slots"], {"deadline": "soon"}, "--deadline must be an amount"),
        (FORMS["slots"], {"deadline": "2GB"}, "--deadline must be an amount of time"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_bad_traces_are_refused_with_the_cause(tmp_path, text, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, text, **options)


def test_ns2_and_the_one_agree_on_a_real_path(data_folder, tmp_path):
    """The two files hold the same walk. A second node stands at a corner that it passes."""
    folder, x, y = data_folder / "movement-formats", 141, 100
    ns2 = (folder / "scenario1.ns_movements").read_text()
    ns2 += f"$node_(9) set X_ {x}\n$node_(9) set Y_ {y}\n"
    one = (folder / "scenario1.one").read_text() + lines(f"{{0}} 9 {x} {y}", [[0], [3599]])
    by_path, by_fixes = (rows_of(read(tmp_path, text, range=20)) for text in (ns2, one))
    assert len(by_path) > 1
    assert by_path == by_fixes
