"""A log from a table with a row for each event."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from ....planner import InputError
from ....planner.arrays import Floats
from ....planner.wording import counted
from ...log import Log
from ...read_options import ReadOptions
from ..cells.ids import IdColumn
from ..cells.numbers import NumberColumn
from ..cells.times import LEAST_UNIX_TIME, TimeColumn
from ..header import Body
from ..table import Block, listed
from .canonical import canonical_log
from .roles import Roles, find_roles

_HIGHEST_RATING = 10


def read_events(body: Body, options: ReadOptions) -> Log:
    roles = find_roles(body, options)
    columns = {role: column for role, column in roles.columns.items() if role != "rating"}
    users, files = IdColumn("user"), IdColumn("file")
    hint = "; repair it, or use --weight-column none to count each row once"
    amounts, moments = (
        NumberColumn("weight", options.decimal, hint=hint),
        TimeColumn(body.table, options),
    )
    readers: dict[str, IdColumn | NumberColumn | TimeColumn]
    readers = {"user": users, "file": files, "weight": amounts, "time": moments}
    for block in body.blocks(list(columns.values())):
        cells = {role: block.column(index) for index, role in enumerate(columns)}
        if "clock" in cells:
            cells["time"] = _joined(cells["time"], cells.pop("clock"))
        for role, column in cells.items():
            readers[role].add(column)

    weights = amounts.finish() if "weight" in columns else None
    times = moments.finish() if "time" in columns else None
    if times is not None and "time" in roles.guessed and times.min() < LEAST_UNIX_TIME:
        raise _weights_or_times(body, columns["time"])
    if weights is not None and "weight" in roles.guessed:
        if weights.max() >= LEAST_UNIX_TIME:
            raise _weights_or_times(body, columns["weight"])
        if _are_ratings(weights, body, has_times=times is not None):
            roles.columns["rating"], weights = roles.columns.pop("weight"), None
    (user_ids, user_index), (file_ids, file_index) = users.finish(), files.finish()
    notes = _column_notes(body, roles, moments.note)
    notes += [amounts.note, users.note, files.note, *body.notes]
    rows = len(user_index)
    if weights is None:
        weights = np.ones(rows)
    elif zeros := rows - np.count_nonzero(weights):
        notes.append(f"{counted(int(zeros), 'row')} of weight 0, counted as no request")
    header = "header" if body.names else "no header"
    description = (
        f"Read {body.table.path} ({body.table.form}, {header}): {counted(rows, 'row')}, "
        f"{counted(len(user_ids), 'user')}, {counted(len(file_ids), 'file')}; "
        f"{'; '.join(filter(None, notes))}."
    )
    log = Log(user_ids, file_ids, user_index, file_index, weights, times, description)
    return canonical_log(log, body.table.path)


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


def _column_notes(body: Body, roles: Roles, time_note: str) -> list[str]:
    columns = roles.columns
    used = [f"{role} = {body.label(columns[role])}" for role in ("user", "file")]
    if "weight" in columns:
        used.append(f"weight = {body.label(columns['weight'])}")
    if "time" in columns:
        parts = (body.label(columns[role]) for role in ("time", "clock") if role in columns)
        used.append(f"time = {' with '.join(parts)} ({time_note})")
    notes = [", ".join(used)]
    if "rating" in columns:
        doubt = "" if body.names else f" (else set --weight-column {columns['rating'] + 1})"
        notes.append(f"each rating in {body.label(columns['rating'])} is one view{doubt}")
    elif "weight" not in columns:
        notes.append("each row is one view")
    unused = [n for n in range(body.width) if n not in columns.values() and body.values(n)]
    if unused and body.names:
        notes.append(f"not used: {listed([body.names[column] for column in unused])}")
    elif unused:
        notes.append(f"not used: {', '.join(map(body.label, unused[:8]))}")
    return notes
