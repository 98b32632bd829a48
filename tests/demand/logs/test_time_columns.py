"""Times that span several columns, or that only --time-format finds."""

import pytest

from tests.tables.samples import MIDNIGHT, NOON, events, read, refusal


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("date,time", "2024-01-31,12:30"),
        ("dt,time", "2024-01-31,12:30:00"),
        ("start_time,end_time,release_date,Tag", "12:30,13:00,1999-03-31,31.01.2024"),
        ("date,note,Uhrzeit", "2024-01-31,x,12:30"),
        ("dt,duration,tm", "2024-01-31,09:10,12:30"),
        ("ymd,hms", "20240131,12:30:00"),
        ("Datum,Uhrzeit", "31.01.2024,12:30 PM"),
    ],
)
def test_a_date_joins_a_time_of_day_whatever_they_are_called(tmp_path, header, cells):
    log = read(tmp_path, f"user,file,{header}\na,x,{cells}\n")
    assert log.times.tolist() == [NOON]


@pytest.mark.parametrize(
    ("name", "cell"),
    [("duration", "12:30"), ("timezone", "10:00"), ("Dauer", "00:42:10"), ("Dauer", "42:10")],
)
def test_a_length_is_no_time_of_day(tmp_path, name, cell):
    log = read(tmp_path, f"user,file,date,{name}\na,x,2024-01-31,{cell}\n")
    assert log.times.tolist() == [MIDNIGHT]


def test_a_fault_among_the_times_of_day_is_a_bad_row(tmp_path):
    content = "user,file,date,tm\n" + "a,x,2024-01-31,12:30\n" * 2 + "a,x,2024-01-31,?\n"
    assert "line 4: the time '2024-01-31 ?'" in refusal(tmp_path, content)


def test_a_release_date_is_not_the_day_of_a_view(tmp_path):
    assert "is not a date" in refusal(tmp_path, "user,file,released,time\na,x,1999-03-31,12:30\n")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("user,file,y,m,d,hm\na,x,2024,1,31,12:30", {"time_column": "y,m,d,hm"}),
        ("user,file,Zeit\na,x,2024.031 12h30", {"time_format": "%Y.%j %Hh%M"}),
        ("user,file,Tag,time\na,x,2024.031,12h30", {"time_format": "%Y.%j %Hh%M"}),
        ("a,x,20240131,12:30", {}),
        ("a,x,20240131,12:30", {"weight_column": "none"}),
        ("a,x,2024.031-12h30", {"time_format": "%Y.%j-%Hh%M"}),
        ("a x 2024.031 12h30", {"time_format": "%Y.%j %Hh%M"}),
    ],
)
def test_options_and_places_find_the_columns(tmp_path, content, options):
    assert events(read(tmp_path, content, **options)) == [("a", "x", 1, NOON)]


def test_a_pattern_that_fits_nothing_is_refused(tmp_path):
    assert "no column fits --time-format" in refusal(tmp_path, "a,x\n", time_format="%Y.%j")
