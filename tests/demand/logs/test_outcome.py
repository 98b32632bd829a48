"""Tables that have no user, though their columns can be read as users and files."""

import re

import pytest

from d2dcache.common.errors import InputWarning
from tests.tables.samples import NOON, read, refusal

pytestmark = pytest.mark.filterwarnings("error")

FILES = [1, 2, 3, 1, 2, 4, 1, 5, 3, 1, 2, 6]
TIMES = {
    "seconds": lambda n: NOON + n // 4,
    "newest first": lambda n: (NOON - n) * 1000,
    "from 0": lambda n: n // 2,
    "fractions": lambda n: n / 8 + 0.01,
    "dates": lambda n: f"2024-01-31T12:30:{n:02}",
}


def trace(time):
    return "".join(f"{time(n)} {file} {file}024\n" for n, file in enumerate(FILES))


@pytest.mark.parametrize("header", ["", "time object size\n"])
@pytest.mark.parametrize("times", TIMES)
def test_a_cache_trace_is_told_that_it_needs_a_user(tmp_path, header, times):
    message = refusal(tmp_path, header + trace(TIMES[times]))
    assert "A log needs a user" in message
    assert not re.search(r"--layout|--no-header|-column \d", message)


def test_the_times_are_named_even_if_another_fault_comes_first(tmp_path):
    content = "".join(f"{NOON + n},k{file},jpeg\n" for n, file in enumerate(FILES))
    assert "column 1 looks like times" in refusal(tmp_path, content)


@pytest.mark.parametrize("file", ["{}", "f{}"])
def test_columns_are_advised_if_they_read_as_a_log(tmp_path, file):
    content = "".join(f"{NOON + n},{n % 2},{file.format(n % 3)}\n" for n in range(12))
    advice = re.findall(r"--(\w+)-column (\d)", refusal(tmp_path, content))
    log = read(tmp_path, content, **{f"{role}_column": number for role, number in advice})
    assert (log.users, len(log.files), log.times.min()) == (("0", "1"), 3, NOON)


@pytest.mark.parametrize(
    ("options", "doubt"),
    [
        ({"user_column": 1}, "column 1 looks like times"),
        ({"time_column": 1, "user_column": 2}, "column 3 like their sizes"),
    ],
)
def test_chosen_columns_only_get_a_warning(tmp_path, options, doubt):
    with pytest.warns(InputWarning, match=doubt):
        assert len(read(tmp_path, trace(TIMES["seconds"]), **options).weights) == 12


@pytest.mark.parametrize(
    "row",
    [
        lambda n, file: f"{n // 4},{file},{n + 600}",
        lambda n, file: f"{n // 4},{file},{file + 90}",
        lambda n, file: f"{10**9 + n // 4},{file}",
        lambda n, file: f"{NOON + n % 3},{file}",
        lambda n, file: f"{NOON + n // 4},{file},{NOON + n}",
    ],
    ids=["sorted users", "minutes", "ids from a billion", "unsorted ids", "times elsewhere"],
)
def test_users_with_numbers_are_still_users(tmp_path, row):
    content = "".join(row(n, file) + "\n" for n, file in enumerate(FILES))
    assert len(read(tmp_path, content).users) == 3


def test_a_matrix_may_start_with_a_film_called_time(tmp_path):
    content = "Time,Up,Heat,Jaws,Rush\n" + "0,0.5,1,2,0\n" * 8
    assert read(tmp_path, content).files == ("Heat", "Jaws", "Rush", "Time", "Up")
