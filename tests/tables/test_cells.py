"""Columns of numbers, ids and times."""

import pytest

from d2dcache.common.errors import InputError
from d2dcache.demand import ReadOptions
from tests.tables.samples import MIDNIGHT, NOON, column, read, refusal


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["1,5", "1.234"], [1.5, 1234]),
        (["1.5", "1,234"], [1.5, 1234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1.234,5", "1\N{NO-BREAK SPACE}234,5"], [1234.5, 1234.5]),
        (["1e3", "+2", ".5"], [1000, 2, 0.5]),
    ],
)
def test_the_whole_column_decides_the_decimal_mark(tmp_path, values, expected):
    assert read(tmp_path, column("weight", *values)).weights.tolist() == expected


@pytest.mark.parametrize("bad", ["-1", "nan", "inf", "-inf", "1e999", "", "n/a", "2 h", "1,5"])
def test_a_bad_weight_is_named(tmp_path, bad):
    assert f"line 4: the weight {bad!r}" in refusal(tmp_path, column("weight", "1.5", "2.5", bad))


@pytest.mark.parametrize("user", ["1157.0", "1.23457E+17", "NULL"])
def test_ids_that_an_export_may_have_changed_are_pointed_out(tmp_path, user):
    log = read(tmp_path, f"user,file\n{user},x\n1157,y\n")
    assert set(log.users) == {user, "1157"}
    assert f"users such as '{user}' are taken as written" in log.description


def test_ids_that_look_alike_are_pointed_out(tmp_path):
    log = read(tmp_path, "ann,Up\nANN,Jaws\n")
    assert log.users == ("ANN", "ann")
    assert log.description.count("users that look alike stay apart ('ANN', 'ann')")


@pytest.mark.parametrize(
    "spelling",
    [
        *(f"{NOON}{zeros}" for zeros in ("", ".0", ",0", "000", "000000", "000000000")),
        "45322.5208333333",
        "202401311230",
        "20240131123000",
        "20240131T123000Z",
        "2024-01-31T12:30:00",
        "2024-01-31 12:30:00.000Z",
        "2024-01-31T14:00:00+01:30",
        "2024-01-31 12:30:00 UTC",
        "2024/1/31 12:30",
        "2024-01-31\N{NO-BREAK SPACE}13:30\N{NO-BREAK SPACE}CET",
        "31/01/2024 12:30",
        "31.01.24, 12:30:00",
        "1/31/2024 12:30 PM",
        "2/1/2024 12:30 am +1200",
        "31-Jan-24 12:30",
        "January 31st, 2024 at 7:30 a.m. EST",
        "Wed, 31 Jan 2024 12:30:00 GMT",
        "Wed Jan 31 12:30:00 +0000 2024",
        "Wed Jan 31 12:30:00 2024",
        "Wed Jan 31 2024 13:30:00 GMT+0100 (Central European Standard Time)",
        "31/Jan/2024:05:30:00 -0700",
        "2024年1月31日 12:30",
    ],
)
def test_spellings_of_a_time(tmp_path, spelling):
    order = "mdy" if spelling.startswith("2/1") else None
    assert read(tmp_path, column("time", spelling), date_order=order).times.tolist() == [NOON]


@pytest.mark.parametrize(("decisive", "days_later"), [("31/01/2024", 1), ("01/31/2024", -29)])
def test_one_date_far_down_settles_the_order(tmp_path, decisive, days_later):
    log = read(tmp_path, column("date", *["01/02/2024"] * 500, decisive))
    assert set(log.times) == {MIDNIGHT, MIDNIGHT + days_later * 86_400}


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (
            ["31/01/2024", "30/01/2024", "01/31/2024"],
            "line 4: the time '01/31/2024' is not written",
        ),
        (["2024-01-31", "2024-02-30"], "line 3: the time '2024-02-30' is not a date"),
        (["2024-01-31", ""], "line 3: the time ''"),
        (["2024-01-31 25:00"], "line 2: the time '2024-01-31 25:00'"),
        (["2024-01-31 10:00 IST"], "line 2"),
        (["24/01/31", "24/01/15"], "--date-order ymd"),
        ([NOON, "2024-01-31"], "line 3"),
        ([NOON, NOON * 1000], "line 3: the time '1706704200000' is not in seconds"),
        ([NOON, NOON, 0], "line 4: the time '0' is decades off"),
        (["1e50"], "--time-unit"),
    ],
)
def test_bad_times(tmp_path, values, cause):
    assert cause in refusal(tmp_path, column("time", *values))


@pytest.mark.parametrize(
    "impossible",
    [
        *(
            f"2024-01-31 {clock}"
            for clock in ("24:59", "24:00:01", "12:60", "12:30:60", "13:00 PM")
        ),
        *("2024-01-31T24:30:00Z", "31.01.2024 24:59", "2024-01-31 12:30 +19:00"),
        *("202401312459", "20240131123099", "20240231"),
        *("1970-01-01 00:00:00", "9999-12-31 23:59:59"),
    ],
)
@pytest.mark.parametrize("usual", ["2024-01-31T12:30:00Z", "20240131123000"])
def test_an_impossible_time_is_a_bad_row(tmp_path, usual, impossible):
    content = column("time", usual, usual, impossible)
    assert f"line 4: the time '{impossible}'" in refusal(tmp_path, content)
    assert read(tmp_path, content, skip_bad_rows=True).times.tolist() == [NOON] * 2


@pytest.mark.parametrize("clock", ["24:00", "23:59:60"])
def test_a_day_may_end_at_24_or_in_a_leap_second(tmp_path, clock):
    assert read(tmp_path, column("time", f"2024-01-30 {clock}")).times.tolist() == [MIDNIGHT]


def test_a_time_unit_can_be_given(tmp_path):
    assert read(tmp_path, column("time", 45_000), time_unit="ms").times.tolist() == [45]


def test_bad_options(tmp_path):
    assert "one of 'user', 'file'" in refusal(tmp_path, "user,file\na,x", time_column="when")
    assert "two roles" in refusal(tmp_path, "a,x", user_column=1, file_column=1)
    for bad in ({"encoding": "latin-99"}, {"date_order": "day"}, {"delimiter": ""}):
        with pytest.raises(InputError):
            ReadOptions(**bad)
