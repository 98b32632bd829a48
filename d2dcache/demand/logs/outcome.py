"""Judging a log's reading by what came of it.

Any table of numbers can be read as users and files, so a reading without faults may be nonsense.
The usual case is a cache trace, whose rows are a time, a file and a size, with no user at all. As
with contact traces, a doubt refuses a guess, and only warns of columns that the user chose.
"""

import re
from collections.abc import Sequence

import numpy as np

from ...common.errors import InputError, warn
from ...common.wording import counted
from ...planner.arrays import Floats
from ...tables.body import Body
from ...tables.cells.times import SECONDS_PER_DAY, is_clock
from ...tables.names import columns_named
from ...tables.options import UNITS_PER_SECOND, ReadOptions
from ..log import Indices, Log
from .event_kinds import holds_events
from .roles import Roles
from .time_columns import is_spelled_date

NEEDS_A_USER = (
    "A log needs a user in each row, because each user has a cache. Cache traces, and the history "
    "of one person, often have none"
)

_RECENT_UNIX_TIMES = (7e8, 2.2e9)  # 1992 and 2039
_SORTED_SHARE = 0.9
"""The share of a column's changes that must go one way for it to count as sorted."""
_LEAST_VALUES_TO_JUDGE = 5
_LEAST_SIZE = 500
"""The number that a column must reach to pass for bytes. Smaller ones may be minutes or counts."""
_LEAST_RETURNS = 3
_CHANGING_SIZES = 0.05
"""The share of repeated requests for which a trace may give the file another size."""
_IDS_LOOKED_AT = 200
_LEAST_USERS_TO_JUDGE = 10
_SUSPECT_SHARE = 0.9
_MANY_REPEATS = 0.05
"""The share of repeated rows above which they get a warning."""
_PLAIN_NUMBER = re.compile(r"\d{1,19}(?:[.,]\d*)?(?:[eE]\+?\d\d?)?")


def starts_with_times(body: Body, column: int) -> bool:
    """Whether the first rows hold times in a column that would otherwise be taken for users."""
    ids, index = _encoded(body.values(column))
    if body.names and not columns_named("time", [body.title(column)]):
        return False
    if body.names and len(ids) >= _LEAST_VALUES_TO_JUDGE and _is_sorted(_numbers(ids)[index]):
        return True
    return _are_times(ids, index)


def require_user_first(body: Body, options: ReadOptions) -> None:
    """Refuse a table without a header that starts with numeric times, where its user should be.

    It is called when reading has failed, since that failure then only follows from this one.
    """
    if body.names or options.user_column or options.time_column or options.time_format:
        return
    first, *others = range(body.margin, body.width)
    has_times = any(body.mostly(column, is_spelled_date) for column in (first, *others))
    has_times |= any(starts_with_times(body, column) for column in others[1:])
    if not has_times and starts_with_times(body, first):
        raise _no_user_error(body, first) from None


def _no_user_error(body: Body, column: int) -> InputError:
    """The refusal of a table whose would-be users are times.

    It names other columns only if the first rows would pass as a log when they are read so.
    """
    others = [n for n in range(body.width) if n != column and body.values(n)]
    user, file, *_ = *(n for n in others if not holds_events(body, n)), None, None
    advice = "If this table has one, name it with --user-column, and the file with --file-column"
    if user is not None and file is not None and _could_be_views(body, user, file):
        advice = (
            f"If {body.label(user)} is the user, set --time-column {column + 1} --user-column "
            f"{user + 1} --file-column {file + 1}"
        )
        advice += " --weight-column none" * any(holds_events(body, n) for n in others)
    return body.table.error(
        f"{body.label(column)} looks like times, not users. {NEEDS_A_USER}. {advice}"
    )


def judge_users(body: Body, roles: Roles, log: Log, options: ReadOptions) -> None:
    """Refuse, or warn of, users who are not what they were taken for. `log` is in row order."""
    user, file = roles.columns["user"], roles.columns["file"]
    is_guess = options.user_column is None and not body.names
    if len(log.users) > 1 and _has_times_for_users(log, "weight" in roles.guessed):
        if is_guess:
            raise _no_user_error(body, user)
        warn(f"{body.name}: {body.label(user)} looks like times, not users. {NEEDS_A_USER}")
    elif (
        log.times is not None
        and not columns_named("file", [body.title(file)], by_ending=True)
        and _are_sizes(_numbers(log.files)[log.file_index], log.user_index)
    ):
        doubt = (
            f"each would-be user asks for one file only, so {body.label(user)} looks like files "
            f"and {body.label(file)} like their sizes. {NEEDS_A_USER}"
        )
        if is_guess and roles.columns["time"] < user:
            raise body.table.error(f"{doubt}. If this table has one, name it with --user-column")
        warn(f"{body.name}: {doubt}")


def request_id_note(log: Log, label: str) -> str:
    """A note if nearly every user appears only once."""
    once = int(np.count_nonzero(np.bincount(log.user_index) == 1))
    if len(log.users) < _LEAST_USERS_TO_JUDGE or once < _SUSPECT_SHARE * len(log.users):
        return ""
    return (
        f"{once:,} of the {len(log.users):,} users appear only once, so {label} is probably a "
        "request id (choose another with --user-column)"
    )


def report_repeats(body: Body, log: Log) -> None:
    """Note the rows that repeat a user, a file and a time, and warn if they are many.

    `log` is in canonical order. With dates alone, two views on one day are no cause for a warning.
    """
    if log.times is None:
        return
    is_repeat = log.times[1:] == log.times[:-1]
    for index in (log.user_index, log.file_index):
        is_repeat &= index[1:] == index[:-1]
    if not (repeats := int(np.count_nonzero(is_repeat))):
        return
    fact = f"{counted(repeats, 'row')} with the same user, file and time as another"
    body.notes.append(f"kept {fact}")
    if repeats > max(1, _MANY_REPEATS * len(log.times)) and (log.times % SECONDS_PER_DAY).any():
        warn(
            f"{body.name} has {fact} ({repeats / len(log.times):.0%} of its views). Each counts as "
            "a view, which a cache of recent files will hit; remove them if the export doubled "
            "them"
        )


def _has_times_for_users(log: Log, weights_are_guessed: bool) -> bool:
    """Whether the users are times. Small sorted numbers are, if the weights are files' sizes."""
    if log.times is not None and _are_recent(log.times):
        return False
    if _are_times(log.users, log.user_index):
        return True
    return (
        weights_are_guessed
        and _are_sizes(log.weights, log.file_index)
        and _is_sorted(_numbers(log.users)[log.user_index])
    )


def _are_times(ids: Sequence[str], index: Indices) -> bool:
    """Whether a column holds dates, times of day, sorted Unix times or sorted fractions."""
    some = ids[:: len(ids) // _IDS_LOOKED_AT + 1]
    if some and all(is_spelled_date(each) or is_clock(each) for each in some):
        return any(":" in each for each in some) or _is_sorted(index.astype(np.float64))
    if not some or np.isnan(numbers := _numbers(ids)).any():
        return False
    are_fractions = len(ids) >= _LEAST_VALUES_TO_JUDGE and 2 * np.count_nonzero(numbers % 1) > len(
        ids
    )
    return (are_fractions or _are_recent(numbers)) and _is_sorted(numbers[index])


def _are_recent(numbers: Floats) -> bool:
    """Whether all are Unix times of our decades in one unit, and not ids from 1,000,000,000 on."""
    first, last = _RECENT_UNIX_TIMES
    low, high = float(numbers.min()), float(numbers.max())
    counts_from_a_billion = 0 <= low % 1e9 < 1e6 and high < last
    return not counts_from_a_billion and any(
        first * unit < low and high < last * unit for unit in UNITS_PER_SECOND.values()
    )


def _is_sorted(values: Floats) -> bool:
    """Whether numbers rise, or fall, at nearly every change. Servers log a little out of order."""
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return not np.isnan(values).any() and bool(max(rises, falls) >= _SORTED_SHARE * (rises + falls))


def _are_sizes(values: Floats, owners: Indices) -> bool:
    """Whether large numbers differ between their owners, and stay the same when one returns."""
    if np.isnan(values).any() or values.max() < _LEAST_SIZE:
        return False
    of_owner = np.zeros(owners.max() + 1)
    of_owner[owners] = values
    returns = len(values) - len(of_owner)
    changes = np.count_nonzero(of_owner[owners] != values)
    has_evidence = min(returns, len(np.unique(of_owner))) >= _LEAST_RETURNS
    return has_evidence and bool(changes <= _CHANGING_SIZES * returns)


def _could_be_views(body: Body, user: int, file: int) -> bool:
    """Whether, in the first rows, some user has several files and some file several users."""
    rows = [row.cells for row in body.sample if len(row.cells) > max(user, file)]
    pairs = {(cells[user], cells[file]) for cells in rows}
    if not pairs or any(_are_times(*_encoded(body.values(column))) for column in (user, file)):
        return False
    users, files = zip(*pairs, strict=True)
    # A file's size may change now and then, which is not a choice among files.
    return max(len(set(users)), len(set(files))) < _SUSPECT_SHARE * len(pairs)


def _encoded(cells: list[str]) -> tuple[list[str], Indices]:
    """The distinct cells in order, and each cell's position among them."""
    ids, index = np.unique(np.array(cells, dtype=object), return_inverse=True)
    return ids.tolist(), index


def _numbers(ids: Sequence[str]) -> Floats:
    """Ids as numbers. All are NaN unless every one is a number."""
    if all(map(_PLAIN_NUMBER.fullmatch, ids)):
        return np.array([float(each.replace(",", ".")) for each in ids])
    return np.full(len(ids), np.nan)
