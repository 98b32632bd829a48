"""Which columns hold a log's times, where no usual name says so or one column is not enough."""

import re
from itertools import pairwise

from ...tables.body import Body
from ...tables.cells.time_format import TimeFormat
from ...tables.cells.times import LEAST_UNIX_TIME, is_clock, is_date, is_day
from ...tables.names import columns_named, key
from .roles import Roles

_VIEW_TIME = re.compile(
    r"(?:date|time|stamp|day|dt|ds|at|on|utc|gmt|local|iso8601|iso|unix|msec|edge|event|request"
    r"|(?:creat|receiv|play|watch|view|listen|access|start|end|logg?)(?:ed)?|playback)+"
)
"""Names that say when a view was, because they have only such words. `release_date` does not."""
_OTHER_OCCASION = re.compile(
    "release|birth|^dob$|^air|aired|publish|upload|premiere|signup|regist|joined|expir|added"
)
"""Names of dates that belong to the file or the user, and not to the view."""
_LENGTH = re.compile(
    "dur|length|runtime|running|elapsed|position|bookmark|progress|offset|spent|dwell|remain|total"
    "|zone|(?:watch|play|view)(?:ed|ing)?time|watched$|played$"
)
"""Names of lengths of time and of zones, which are written like times of day."""
_CLOCK_NAME = re.compile("time|hour|clock|^t(?:m|od)$")
_MORNING_HOUR = 8
"""The hour that a day's views reach and the lengths of videos do not."""
_ROWS_TRIED = 9


def is_spelled_date(text: str) -> bool:
    return is_date(text) and not text.isdigit()


def could_be_unix_time(text: str) -> bool:
    """Whether a number is large enough for a Unix time, or is a date such as 20240131."""
    plain = re.fullmatch(r"[0-9]+(?:[.,][0-9]+)?(?:[eE]\+?[0-9]+)?", text)
    return plain is not None and (float(text.replace(",", ".")) >= LEAST_UNIX_TIME or is_date(text))


def find_time_by_content(body: Body, roles: Roles) -> None:
    """Take dates under an unusual name for the times, or else point them out."""
    free = roles.free(body)
    dates = [column for column in free if body.mostly(column, is_spelled_date)]
    for column in dates + [each for each in free if body.mostly(each, could_be_unix_time)]:
        is_of_view = _VIEW_TIME.fullmatch(key(body.title(column)))
        if is_of_view or ("status" in roles.columns and column in dates):
            roles.offer("time", [column])
    if "time" not in roles.columns and (clocks := _clocks(body, free)):
        roles.offer("time", _days(body, free, near=clocks[0]))
    if dates and "time" not in roles.columns:
        body.notes.append(
            f"no times (if the dates in {body.label(dates[0])} are those of the views, set "
            "--time-column)"
        )


def find_time_by_pattern(body: Body, roles: Roles, pattern: str) -> None:
    """Give the time to the column, or the two columns, that fit --time-format.

    A column that has the role already keeps it, and may gain a second one.
    """
    free, time = roles.free(body), roles.columns.get("time")
    if time is None:
        spans = [*([column] for column in free), *map(list, pairwise(free))]
    else:
        spans = [[time], *([time, each] for each in free), *([each, time] for each in free)]
    fits, rows = TimeFormat(pattern).fits, body.sample[:_ROWS_TRIED]
    for span in spans:
        texts = [" ".join(row.cells[n] for n in span) for row in rows if len(row.cells) > max(span)]
        if 2 * sum(map(fits, texts)) >= len(rows):
            roles.give("time", span)
            return
    if time is None:
        raise body.table.error(
            f"no column fits --time-format {pattern!r}; change the pattern, or choose the column "
            "with --time-column"
        )


def join_date_and_clock(body: Body, roles: Roles) -> None:
    """If the time's column holds only dates or only times of day, find it the other half."""
    time, free = roles.columns["time"], roles.free(body)
    neighbours = [
        column
        for column in (time + 1, time - 1)
        if column in free and (not body.names or columns_named("time", [body.title(column)]))
    ]
    if body.mostly(time, is_clock):
        if days := [n for n in neighbours[::-1] if body.mostly(n, is_day)] or _days(
            body, free, time
        ):
            roles.give("time", [days[0], time])
    elif body.mostly(time, is_day):
        if clocks := [column for column in neighbours if body.mostly(column, is_clock)]:
            roles.give("time", [time, clocks[0]])
        elif clocks := _clocks(body, free):
            # The dates can be read alone, so a fault in the other column must not refuse the log.
            clock = min(clocks, key=lambda column: abs(column - time - 0.5))
            roles.offer("hour", [clock])
            roles.spans["hour"] = [time, clock]


def _days(body: Body, columns: list[int], near: int) -> list[int]:
    """The columns that may hold the day of a view, the likeliest first."""

    def rank(column: int) -> tuple[bool, bool, float]:
        is_of_view = _VIEW_TIME.fullmatch(key(body.title(column)))
        is_partition = column >= body.width - len(body.partition)
        is_usual = is_partition and columns_named("time", [body.title(column)])
        return not is_usual, not is_of_view, abs(near - column - 0.5)

    of_views = (n for n in columns if not _OTHER_OCCASION.search(key(body.title(n))))
    return sorted((column for column in of_views if body.mostly(column, is_day)), key=rank)


def _clocks(body: Body, columns: list[int]) -> list[int]:
    """The columns that hold times of day, and not lengths such as 00:42:10."""

    def holds_times_of_day(column: int) -> bool:
        name = key(body.title(column))
        if (
            _LENGTH.search(name)
            or _OTHER_OCCASION.search(name)
            or not body.mostly(column, is_clock)
        ):
            return False
        clocks = list(filter(is_clock, body.values(column)))
        last_hour = max(int(re.findall(r"\d+", clock)[0]) for clock in clocks)
        says_so = _CLOCK_NAME.search(name) or re.search(r"(?i)[ap]\.?m\b", clocks[0])
        return last_hour <= 24 and (bool(says_so) or last_hour >= _MORNING_HOUR)

    return list(filter(holds_times_of_day, columns))
