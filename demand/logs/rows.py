"""A log from a table with a row for each view."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...common.wording import counted
from ...planner import InputError
from ...planner.arrays import Flags, Floats
from ...tables.body import Body
from ...tables.cells.ids import IdColumn
from ...tables.cells.numbers import AmountColumn, NumberColumn
from ...tables.cells.times import LEAST_UNIX_TIME, TimeColumn
from ...tables.formats.access_log import COLUMNS, AccessLog
from ...tables.names import weight_kind
from ...tables.options import ReadOptions
from ...tables.table import Block, Column, ComputedColumn
from ..log import Log, canonical_log
from .columns import Roles, column_notes, find_roles, left_out, request_id_note

_HIGHEST_RATING = 10

LONGEST_PAUSE_S = 300


def read_views(body: Body, options: ReadOptions) -> Log:
    roles = find_roles(body, options)
    columns = {role: column for role, column in roles.columns.items() if role != "rating"}
    weight_title, size_title = (
        body.title(columns[role]) if role in columns else "" for role in ("weight", "size")
    )
    users, files = IdColumn("user"), IdColumn("file")
    hint = "; repair it, or use --weight-column none to count each row once"
    amounts: NumberColumn | AmountColumn
    if "weight" in roles.guessed:  # With no name, 12:30 is as likely a time of day.
        amounts = NumberColumn("weight", options.decimal, hint=hint)
    else:
        amounts = AmountColumn("weight", options.decimal, title=weight_title, hint=hint)
    time_column = TimeColumn(body.table, options, with_clock="clock" in columns)
    sizes = _SizeColumn(size_title, options.decimal, is_asked_for="size" not in roles.guessed)
    ranges = ComputedColumn(lambda statuses: statuses.equals("206"))
    if isinstance(body.table, AccessLog) and "time" in columns:
        columns["status"] = COLUMNS.index("status")
    readers: dict[str, Column] = {"user": users, "file": files, "weight": amounts}
    readers |= {"time": time_column, "size": sizes, "status": ranges}
    places = {role: [column] for role, column in columns.items()}
    if clock := places.pop("clock", None):
        places["time"] += clock
    body.feed([(places[role], readers[role]) for role in places])

    weights = amounts.finish() if "weight" in columns else None
    times = time_column.finish() if "time" in columns else None
    weights = _confirmed(body, roles, weights, times)
    (user_ids, user_index), (file_ids, file_index) = users.finish(), files.finish()
    rows = len(user_index)
    kind = "views" if weights is None else weight_kind(weight_title)
    if isinstance(amounts, AmountColumn) and amounts.has_durations:
        kind = "time"
    log = Log(
        *(user_ids, file_ids, user_index, file_index),
        weights=np.ones(rows) if weights is None else weights,
        times=times,
        weight_kind=kind,
        sizes=sizes.finish() if "size" in columns else None,
        size_unit=sizes.column.unit,
    )
    if log.sizes is None:
        roles.columns.pop("size", None)
    weight_note = "time watched" if (options.weight_kind or kind) == "time" else ""
    details = {"weight": weight_note, "time": time_column.note, "size": log.size_unit}
    notes = column_notes(body, roles, details)
    notes += [amounts.note, sizes.note, users.note, files.note, left_out(body)]
    if "status" in columns and (is_range := ranges.finish()).any():
        log = _join_ranges(log, is_range, has_weights=weights is not None)
        if joined := rows - len(log.weights):
            notes.append(f"joined {counted(joined, 'range request')} to the view before")
    if zeros := len(log.weights) - np.count_nonzero(log.weights):
        notes.append(f"{counted(int(zeros), 'row')} of weight 0, counted as no request")
    notes.append(request_id_note(log, body.label(columns["user"])))
    facts = map(counted, (rows, len(user_ids), len(file_ids)), ("row", "user", "file"))
    description = body.describe(", ".join(facts), notes)
    return canonical_log(replace(log, description=description), body.name)


class _SizeColumn:
    """Most commands need no sizes, so a fault in a column that nobody asked for only drops it."""

    def __init__(self, title: str, decimal: str | None, is_asked_for: bool) -> None:
        self.column = AmountColumn("size", decimal, title=title, optional=True)
        self._is_asked_for = is_asked_for
        self.note = ""

    def check(self, cells: Block) -> None:
        if self._is_asked_for:
            self.column.check(cells)

    def add(self, cells: Block) -> None:
        self._unless_dropped(lambda: self.column.add(cells))

    def finish(self) -> Floats | None:
        return self._unless_dropped(self.column.finish)

    def _unless_dropped(self, step: Callable[[], Floats | None]) -> Floats | None:
        try:
            return None if self.note else step()
        except InputError as error:
            if self._is_asked_for:
                raise
            self.note = f"no sizes ({error})"
            return None


def _confirmed(
    body: Body, roles: Roles, weights: Floats | None, times: Floats | None
) -> Floats | None:
    """The weights, once all rows have confirmed what the first ones suggested."""
    if times is not None and "time" in roles.guessed and times.min() < LEAST_UNIX_TIME:
        raise _weights_or_times(body, roles.columns["time"])
    if weights is not None and "weight" in roles.guessed:
        if weights.max() >= LEAST_UNIX_TIME:
            raise _weights_or_times(body, roles.columns["weight"])
        # Small steps beside times or between "::" are ratings, as in the MovieLens files.
        on_a_scale = weights.max() <= _HIGHEST_RATING and not (weights % 0.5).any()
        if on_a_scale and (times is not None or body.table.delimiter == "::"):
            roles.columns["rating"] = roles.columns.pop("weight")
            return None
    return weights


def _weights_or_times(body: Body, column: int) -> InputError:
    return body.table.error(
        f"column {column + 1} has numbers as large as Unix times, and may "
        f"hold weights or times; set --weight-column {column + 1} or --time-column {column + 1}"
    )


def _join_ranges(log: Log, is_range: Flags, has_weights: bool) -> Log:
    """A player fetches one video with many range requests (status 206), which make one view.

    A view has its first request's time, and the bytes of its ranges or of the whole file.
    """
    assert log.times is not None
    order = np.lexsort([is_range, log.times, log.file_index, log.user_index])
    log, is_range = log.take(order), is_range[order]
    assert log.times is not None
    goes_on = (np.diff(log.user_index) == 0) & (np.diff(log.file_index) == 0)
    goes_on &= (np.diff(log.times) <= LONGEST_PAUSE_S) & (is_range[1:] | is_range[:-1])
    starts = np.flatnonzero(np.append(True, ~goes_on))
    views = log.take(starts)
    if has_weights:
        views = replace(views, weights=np.add.reduceat(log.weights, starts))
    if log.sizes is None:
        return views
    in_ranges = np.add.reduceat(np.where(is_range, np.nan_to_num(log.sizes), 0), starts)
    largest = np.fmax.reduceat(log.sizes, starts)
    return replace(views, sizes=np.maximum(largest, in_ranges))
