"""Reading a log from a table with a row for each view."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.wording import counted
from ...planner.arrays import Floats
from ...tables.body import Body, NoRowsError
from ...tables.cells.ids import IdColumn
from ...tables.cells.numbers import AmountColumn, NumberColumn
from ...tables.cells.times import LEAST_UNIX_TIME, TimeColumn
from ...tables.names import weight_kind
from ...tables.options import ReadOptions
from ...tables.table import Block
from ...tables.where import RowFilter
from ..log import Log, canonical_log
from .columns import column_notes, find_roles
from .event_kinds import EventKinds
from .file_columns import FileIds
from .outcome import judge_users, report_repeats, request_id_note, require_user_first
from .roles import Roles
from .web import WebRequests

_HIGHEST_RATING = 10


def read_views(body: Body, options: ReadOptions) -> Log:
    """Find the columns, read the rows that --where keeps, and judge what came of it."""
    where = RowFilter(body, options.conditions)
    try:
        roles = find_roles(where.sampled(), options, where.columns)
        kinds = EventKinds(body, (n for n in roles.free(body) if n not in where.columns))
        log, facts, notes = _read_columns(body, roles, options, kinds, where.columns)
    except NoRowsError:
        where.require_rows()
        raise
    except InputError:
        require_user_first(body, options)
        raise
    notes.append(request_id_note(log, body.label(roles.columns["user"])))
    log = canonical_log(log, body.name)
    where.report()
    kinds.report()
    report_repeats(body, log)
    return replace(log, description=body.describe(facts, notes))


def _read_columns(
    body: Body, roles: Roles, options: ReadOptions, kinds: EventKinds, filtered: Collection[int]
) -> tuple[Log, str, list[str]]:
    """The views, how many rows, users and files there were, and notes on how they were read."""
    columns = roles.columns
    weight_title, size_title = (
        body.title(columns[role]) if role in columns else "" for role in ("weight", "size")
    )
    users, files = IdColumn("user"), FileIds(body, roles, is_chosen=options.file_column is not None)
    hint = "; repair it, or use --weight-column none to count each row once"
    amounts: NumberColumn | AmountColumn
    if "weight" in roles.guessed:  # With no name, 12:30 is as likely a time of day.
        amounts = NumberColumn("weight", options.decimal, hint=hint)
    else:
        amounts = AmountColumn("weight", options.decimal, title=weight_title, hint=hint)
    time_column, hour_column = (
        TimeColumn(body.table, options, with_clock=len(roles.spans.get(role, ())) > 1)
        for role in ("time", "hour")
    )
    size_column = AmountColumn("size", options.decimal, title=size_title, optional=True)
    readers: dict[str, Any] = {"user": users, "file": files, "weight": amounts, "size": size_column}
    readers |= {"time": time_column, "hour": hour_column, "file id": IdColumn("file")}
    readers |= {role: _Droppable(readers[role], role, roles, body) for role in roles.optional}
    fed = [(roles.span(role), readers[role]) for role in columns if role in readers]
    fed += [([column], reader) for column, reader in kinds.readers.items()]
    if web := WebRequests(body, columns, options) if "status" in columns else None:
        fed.append((web.places, web.is_range))
    body.feed(fed)

    weights, times, hours, sizes, finer = (
        readers[role].finish() if role in columns else None
        for role in ("weight", "time", "hour", "size", "file id")
    )
    weights = _confirmed(body, roles, weights, times)
    (user_ids, user_index), (file_ids, file_index) = users.finish(), files.finish(finer)
    if times is not None and hours is not None and (hours != times).any():
        times, time_column = hours, hour_column
    rows = len(user_index)
    kind = "views" if weights is None else weight_kind(weight_title)
    if isinstance(amounts, AmountColumn) and amounts.has_durations:
        kind = "time"
    log = Log(
        *(user_ids, file_ids, user_index, file_index),
        weights=np.ones(rows) if weights is None else weights,
        times=times,
        weight_kind=kind,
        sizes=sizes,
        size_unit=size_column.unit,
    )
    judge_users(body, roles, log, options)
    weight_note = "time watched" if (options.weight_kind or kind) == "time" else ""
    details = {"weight": weight_note, "time": time_column.note, "size": log.size_unit}
    notes = column_notes(body, roles, details, filtered)
    notes += [amounts.note, users.note, files.note]
    if web:
        log = web.views(log)
    if zeros := len(log.weights) - np.count_nonzero(log.weights):
        notes.append(f"{counted(int(zeros), 'row')} of weight 0, counted as no request")
    facts = map(counted, (rows, len(user_ids), len(file_ids)), ("row", "user", "file"))
    return log, ", ".join(facts), notes


@dataclass
class _Droppable:
    """The reader of a column that nobody asked for. A fault only drops its role, with a note."""

    reader: Any
    role: str
    roles: Roles
    body: Body

    def check(self, cells: Block) -> None:
        pass

    def add(self, cells: Block) -> None:
        self._unless_dropped(self.reader.add, cells)

    def finish(self) -> Any:
        return self._unless_dropped(self.reader.finish)

    def _unless_dropped(self, step: Any, *cells: Block) -> Any:
        try:
            return step(*cells) if self.role in self.roles.columns else None
        except InputError as error:
            del self.roles.columns[self.role]
            self.body.notes.append(f"no {self.role}s ({error})")
            return None


def _confirmed(
    body: Body, roles: Roles, weights: Floats | None, times: Floats | None
) -> Floats | None:
    """The weights, once all rows have confirmed what the first ones suggested.

    They are None if they turn out to be ratings.
    """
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
