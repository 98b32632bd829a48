"""A log from a table with a row for each view."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from ...common.wording import counted
from ...planner import InputError
from ...planner.arrays import Flags, Floats
from ...tables.body import Body, Column
from ...tables.cells.ids import IdColumn
from ...tables.cells.numbers import AmountColumn, NumberColumn
from ...tables.cells.times import LEAST_UNIX_TIME, TimeColumn
from ...tables.formats.access_log import COLUMNS, AccessLog
from ...tables.names import weight_kind
from ...tables.options import ReadOptions
from ...tables.table import Block
from ..log import Log, canonical_log
from .columns import Roles, column_notes, find_roles, left_out, lone_users

_HIGHEST_RATING = 10

LONGEST_PAUSE_S = 300


def read_views(body: Body, options: ReadOptions) -> Log:
    roles = find_roles(body, options)
    columns = {role: column for role, column in roles.columns.items() if role != "rating"}
    titles = {role: body.names[column] for role, column in columns.items() if body.names}
    users, files = IdColumn("user"), IdColumn("file")
    hint = "; repair it, or use --weight-column none to count each row once"
    amounts: NumberColumn | AmountColumn
    if "weight" in roles.guessed:  # With no name, 12:30 is as likely a time of day.
        amounts = NumberColumn("weight", options.decimal, hint=hint)
    else:
        amounts = AmountColumn("weight", options.decimal, title=titles.get("weight", ""), hint=hint)
    time_column, ranges = TimeColumn(body.table, options), RangeColumn()
    sizes = _SizeColumn(
        titles.get("size", ""), options.decimal, is_asked_for="size" not in roles.guessed
    )
    if isinstance(body.table, AccessLog) and "time" in columns:
        columns["status"] = COLUMNS.index("status")
    readers: dict[str, Column] = {"user": users, "file": files, "weight": amounts}
    _feed(body, columns, readers | {"time": time_column, "size": sizes, "status": ranges})

    weights = amounts.finish() if "weight" in columns else None
    times = time_column.finish() if "time" in columns else None
    weights = _confirmed(body, roles, weights, times)
    (user_ids, user_index), (file_ids, file_index) = users.finish(), files.finish()
    rows = len(user_index)
    kind = "views" if weights is None else weight_kind(titles.get("weight", ""))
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
        log = join_ranges(log, is_range, has_weights=weights is not None)
        if joined := rows - len(log.weights):
            notes.append(f"joined {counted(joined, 'range request')} to the view before")
    if zeros := len(log.weights) - np.count_nonzero(log.weights):
        notes.append(f"{counted(int(zeros), 'row')} of weight 0, counted as no request")
    notes.append(lone_users(log, body.label(columns["user"])))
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


def _feed(body: Body, columns: dict[str, int], readers: dict[str, Column]) -> None:
    """As `Body.feed`, but a time may stand in two columns."""

    def by_reader(block: Block) -> list[tuple[Column, Block]]:
        cells = {role: block.column(index) for index, role in enumerate(columns)}
        if "clock" in cells:
            cells["time"] = _joined(cells["time"], cells.pop("clock"))
        return [(readers[role], column) for role, column in cells.items()]

    def check(block: Block) -> None:
        for reader, cells in by_reader(block):
            reader.check(cells)

    for block in body.blocks(list(columns.values()), check):
        for reader, cells in by_reader(block):
            reader.add(cells)


def _confirmed(
    body: Body, roles: Roles, weights: Floats | None, times: Floats | None
) -> Floats | None:
    """The weights, once all rows have borne out what the first ones suggested."""
    if times is not None and "time" in roles.guessed and times.min() < LEAST_UNIX_TIME:
        raise _weights_or_times(body, roles.columns["time"])
    if weights is not None and "weight" in roles.guessed:
        if weights.max() >= LEAST_UNIX_TIME:
            raise _weights_or_times(body, roles.columns["weight"])
        if _are_ratings(weights, body, has_times=times is not None):
            roles.columns["rating"] = roles.columns.pop("weight")
            return None
    return weights


def _joined(days: Block, clocks: Block) -> Block:
    dates = pc.replace_substring(days.text, " 00:00:00", "")
    return replace(days, text=pc.binary_join_element_wise(dates, clocks.text, " "))


def _weights_or_times(body: Body, column: int) -> InputError:
    return body.table.error(
        f"column {column + 1} has numbers as large as Unix times, and may "
        f"hold weights or times; set --weight-column {column + 1} or --time-column {column + 1}"
    )


def _are_ratings(values: Floats, body: Body, has_times: bool) -> bool:
    """Whether a column with no name holds ratings, as in the MovieLens files, or weights."""
    on_a_scale = values.max() <= _HIGHEST_RATING and not (values % 0.5).any()
    return bool(on_a_scale and (has_times or body.table.delimiter == "::"))


class RangeColumn:
    """Which of a web log's statuses are 206, the answer to a range request."""

    def __init__(self) -> None:
        self._blocks: list[Flags] = []

    def check(self, cells: Block) -> None:
        """The log's format has vouched for them."""

    def add(self, cells: Block) -> None:
        self._blocks.append(cells.equals("206"))

    def finish(self) -> Flags:
        return np.concatenate(self._blocks)


def join_ranges(log: Log, is_range: Flags, has_weights: bool) -> Log:
    """A view has its first request's time, and the bytes of its ranges or of the whole file."""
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
