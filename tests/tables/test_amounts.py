"""Durations, sizes, and what weights count."""

import numpy as np
import pytest

from d2dcache.common.errors import InputError
from d2dcache.tables.units import parse_amount
from tests.tables.samples import column, read, refusal


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("8GB", "", 8e9),
        ("1.5 MiB", "B", 1.5 * 2**20),
        ("500M", "GB", 0.5),
        ("90m", "h", 1.5),
        ("90", "min", 90),
        ("1h30m", "s", 5400),
        ("1e3 kb", "", 1e6),
    ],
)
def test_an_option_with_a_unit(text, unit, expected):
    assert parse_amount(text, unit) == expected


@pytest.mark.parametrize("text", ["8GB", "-1h", "soon", "nan", "", "1h30GB", "3 parsecs"])
def test_a_bad_option(text):
    with pytest.raises(InputError, match="--deadline must be an amount"):
        parse_amount(text, "s", "--deadline")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *((each, 271) for each in ("00:04:31", "4:31", "PT4M31S", "4m 31s", "0 days 00:04:31")),
        ("1 day, 2:00:00", 93_600),
        ("26:00:00.5", 93_600.5),
        ("1,5 h", 5400),
    ],
)
def test_durations(tmp_path, text, seconds):
    log = read(tmp_path, column("spent", text, "0"), weight_column="spent")
    assert (log.weights.tolist(), log.weight_kind) == ([seconds], "time")


def test_a_title_says_what_a_bare_number_among_durations_is(tmp_path):
    assert read(tmp_path, column("hours", "1:30", "2", "30 min")).weights.tolist() == [1.5, 2, 0.5]
    assert "line 4: the weight '2'" in refusal(tmp_path, column("weight", "1:30", "0:10", "2"))
    assert "the weight '0:61:00'" in refusal(tmp_path, column("weight", "0:61:00"))


@pytest.mark.parametrize(
    ("kind", "titles"),
    [
        ("views", ["plays", "viewCount", "times_watched", "Number of views"]),
        ("time", ["play_time_ms", "play_seconds", "msPlayed", "Duration", "time_spent", "Hours"]),
        ("unknown", ["weight", "value", "probability", "views_per_day", "account"]),
    ],
)
def test_what_weights_count(tmp_path, kind, titles):
    for title in titles:
        assert read(tmp_path, column(title, 3), weight_column=3).weight_kind == kind, title


def test_weights_without_a_name(tmp_path):
    assert read(tmp_path, "a,x").weight_kind == "views"
    assert read(tmp_path, "a,x,3").weight_kind == "unknown"
    assert read(tmp_path, "a,x,3", weight_kind="views").weight_kind == "views"


@pytest.mark.parametrize(
    ("title", "cells", "sizes", "unit"),
    [
        ("size", ["8GB", "1,5 kB", "512", ""], [8e9, 1500, 512, np.nan], "B"),
        ("Size (MB)", ["700", "2 GB", "n/a"], [700, 2000, np.nan], "MB"),
        ("file_size", ["3", "4"], [3, 4], ""),
    ],
)
def test_sizes(tmp_path, title, cells, sizes, unit):
    log = read(tmp_path, column(title, *cells))
    np.testing.assert_array_equal(log.sizes, sizes)
    assert log.size_unit == unit


def test_sizes_stay_with_their_events(tmp_path):
    log = read(tmp_path, "user,file,plays,size\nb,x,1,5\nc,x,0,6\na,y,1,7\na,x,1,8\n")
    assert log.sizes.tolist() == [8, 7, 5]


def test_only_sizes_that_were_asked_for_must_be_readable(tmp_path):
    content = column("size", "1 GB", "XL")
    log = read(tmp_path, content)
    assert (log.sizes, len(log.weights)) == (None, 2)
    assert "no sizes (" in log.description
    assert "line 3: the size 'XL'" in refusal(tmp_path, content, size_column="size")
    assert read(tmp_path, column("size", 1), size_column="none").sizes is None


def test_sizes_that_pass_for_times_can_be_set_right(tmp_path):
    assert "--size-column 3" in read(tmp_path, "a,x,698500000").description
    log = read(tmp_path, "a,x,698500000", size_column=3)
    assert (log.times, log.sizes.tolist()) == (None, [698_500_000])
