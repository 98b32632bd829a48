"""Times that need --time-unit or --time-format, and zones that are given twice."""

from datetime import UTC, datetime

import pytest

from d2dcache import InputError
from d2dcache.demand import ReadOptions
from tests.tables.samples import NOON, read, refusal


def log_with(*times):
    return "user,file,time\n" + "".join(f"a,x,{time}\n" for time in times)


@pytest.mark.parametrize(("unit", "seconds"), [("min", 66), ("h", 3960), ("d", 95_040)])
def test_units_longer_than_a_second(tmp_path, unit, seconds):
    assert read(tmp_path, log_with(0, 1.1), time_unit=unit).times.tolist() == [0, seconds]


def test_a_time_too_large_for_hours_is_a_bad_row(tmp_path):
    assert "read as hours" in refusal(tmp_path, log_with(1, NOON), time_unit="h")
    log = read(tmp_path, log_with(1, NOON), time_unit="h", skip_bad_rows=True)
    assert log.times.tolist() == [3600]


@pytest.mark.parametrize(
    ("cell", "pattern"),
    [
        ("31.01.2024-12h30", "%d.%m.%Y-%Hh%M"),
        ("2024/031 12:30", "%Y/%j %H:%M"),
        ("2024-01-31-12.30.00.000000", "%Y-%m-%d-%H.%M.%S.%f"),
        ("13h30 +0100 31 Jan 24", "%Hh%M %z %d %b %y"),
        ("Jan 31 2024 07h30 EST", "%b %d %Y %Hh%M %Z"),
        ("2024-01-31 18h00 IST+0530", "%Y-%m-%d %Hh%M %Z%z"),
    ],
)
def test_the_refusal_of_a_time_names_the_option_that_reads_it(tmp_path, cell, pattern):
    assert "--time-format" in refusal(tmp_path, log_with(cell))
    assert read(tmp_path, log_with(cell), time_format=pattern).times.tolist() == [NOON]


def test_a_pattern_overrules_what_digits_look_like(tmp_path):
    assert read(tmp_path, log_with(2401311230), time_format="%y%m%d%H%M").times.tolist() == [NOON]


def test_times_without_a_year_are_given_one(tmp_path):
    log = read(tmp_path, log_with("Feb 29 12:30:00"), time_format="%b %d %H:%M:%S")
    assert log.times.tolist() == [datetime(2000, 2, 29, 12, 30, tzinfo=UTC).timestamp()]
    assert "taken to be of 2000" in log.description


def test_a_time_that_does_not_fit_the_pattern_is_a_bad_row(tmp_path):
    content, pattern = log_with("31.01.24 12h30", "31.02.24 12h30"), "%d.%m.%y %Hh%M"
    message = refusal(tmp_path, content, time_format=pattern)
    assert "line 3: the time '31.02.24 12h30' does not fit --time-format" in message
    assert read(tmp_path, content, time_format=pattern, skip_bad_rows=True).times.tolist() == [NOON]


@pytest.mark.parametrize("pattern", ["", "yyyy-MM-dd", "%Q", "%d %d", "%Y %"])
def test_what_is_no_pattern_is_refused(pattern):
    with pytest.raises(InputError, match="is no strptime pattern"):
        ReadOptions(time_format=pattern)


@pytest.mark.parametrize(
    "clock",
    [
        "14:30:00 CEST+0200",
        "07:30:00 EST -05:00",
        "18:00:00 IST+0530",
        "14:30:00 GMT+0200 (CEST)",
        "14:30:00 +0200 CEST",
        "14:30:00 CEST",
    ],
)
def test_a_zone_counts_once(tmp_path, clock):
    log = read(tmp_path, log_with(f"2024-01-31 {clock}"))
    assert log.times.tolist() == [NOON]
