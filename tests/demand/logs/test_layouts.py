"""Tables that have no user, though their columns can be read as users and files."""

import pytest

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
    assert "The first row is: 1 '" in message
    assert "--user-column" in message


def test_naming_the_sizes_does_not_make_users_of_times(tmp_path):
    assert "A log needs a user" in refusal(tmp_path, trace(TIMES["from 0"]), size_column=3)


@pytest.mark.parametrize("file", ["{}", "f{}"])
def test_another_order_is_read_once_its_columns_are_numbered(tmp_path, file):
    content = "".join(f"{NOON + n},{n % 2},{file.format(n % 3)}\n" for n in range(12))
    assert f"1 '{NOON}', 2 '0', 3 '{file.format(0)}'" in refusal(tmp_path, content)
    for options in ({"time_column": 1}, {"user_column": 2, "file_column": 3}):
        log = read(tmp_path, content, **options)
        assert (log.users, len(log.files), log.times.min()) == (("0", "1"), 3, NOON)


@pytest.mark.parametrize(
    "row",
    [
        lambda n, file: f"{n // 4},{file},{n + 600}",
        lambda n, file: f"{n // 4},{file},{file + 90}",
        lambda n, file: f"{NOON + n % 3},{file},4,{NOON + n}",
    ],
    ids=["sorted users", "minutes", "times elsewhere"],
)
def test_users_with_numbers_are_still_users(tmp_path, row):
    content = "".join(row(n, file) + "\n" for n, file in enumerate(FILES))
    assert len(read(tmp_path, content).users) == 3


def test_a_matrix_may_start_with_a_film_called_time(tmp_path):
    content = "Time,Up,Heat,Jaws,Rush\n" + "0,0.5,1,2,0\n" * 8
    assert "--layout matrix" in refusal(tmp_path, content)
    assert read(tmp_path, content, layout="matrix").files == ("Heat", "Jaws", "Rush", "Time", "Up")
