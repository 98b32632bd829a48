"""A log from a matrix of weights, users by files. What has no name is numbered from 0."""

import re
from collections import Counter
from dataclasses import replace

import pyarrow.compute as pc

from ...common.wording import counted, listed, shown
from ...tables.body import Body
from ...tables.cells.ids import plain_id, require_ids
from ...tables.cells.numbers import NumberColumn, is_number
from ...tables.cells.times import LEAST_UNIX_TIME
from ...tables.header import is_corner
from ...tables.names import TOTALS, columns_named, is_log_name
from ...tables.options import ReadOptions
from ...tables.table import MAX_ROWS, Block, require_within
from ..log import Log
from .arrays import matrix_log

_WIDEST_LOG = 100
_WIDEST_UNNAMED_LOG = 4


def is_matrix(body: Body) -> bool:
    """Judged by the first rows. Raises where a log would be as likely."""
    levels = [(body.names or [])[column] for column in _levels(body)]
    if columns_named("file", levels) and columns_named("user", body.names or []):
        return False
    first, *others = _column_order(body)
    labels = body.values(first)
    columns = [body.values(column) for column in others[:_WIDEST_LOG]]
    width = 1 + len(others)
    if width < 2 or any(2 * sum(map(is_number, each)) < len(each) for each in columns):
        return False
    names = [body.names[column] for column in others] if body.names else []
    if width > _WIDEST_LOG and not columns_named("file", names[:1]):
        return True
    has_labels = _has_labels(body, first)
    if has_labels and len(set(labels)) < len(labels):
        return False
    could_be_ids = all(map(str.isdigit, columns[0] if has_labels else labels + columns[0]))
    if body.names:
        known = [name for name in names if is_log_name(name)]
        if known and (len(known) > 1 or width < 4 or not columns_named("file", known)):
            return False
        if not has_labels and columns_named("file", [body.names[first]]):
            return False
        in_doubt = bool(known) or (could_be_ids and not has_labels and _is_tall(body, width))
    elif width <= _WIDEST_UNNAMED_LOG:
        return not has_labels and not all(map(_could_be_id, labels)) and not could_be_ids
    elif any(_is_large(value) for each in columns for value in each):
        return False
    else:
        in_doubt = could_be_ids and _is_tall(body, width)
    if in_doubt:
        raise body.table.error(
            f"{listed(body.names or body.sample[0].cells)} may start a log or a matrix of users "
            "by files; set --layout matrix, or --user-column and --file-column"
        )
    return True


def read_matrix(body: Body, options: ReadOptions) -> Log:
    if body.names is None and options.header is None and _numbers_the_files(body):
        body = replace(body, names=body.sample[0].cells[: body.width], sample=body.sample[1:])
        body.notes.append("the first row names the files (else set --no-header)")
    columns = _column_order(body)
    if (
        options.layout
        and body.names
        and (remarks := [n for n in columns[1:] if _is_remarks(body.values(n))])
    ):
        columns = [column for column in columns if column not in remarks]
        body.notes.append(f"not used: {listed([body.names[column] for column in remarks])}")
    start, width = int(_has_labels(body, columns[0])), len(columns)
    if width == start:
        raise body.table.error("the matrix has no columns of files; set --delimiter")
    users: dict[str, None] = {}
    weights = NumberColumn("weight", options.decimal, hint=" (read as a matrix; see --layout)")
    cells = blanks = 0

    def numbers(block: Block) -> Block:
        values = block.columns(start, width)
        return replace(values, text=pc.utf8_lpad(values.text, 1, "0"))

    def check(block: Block) -> None:
        if start:
            require_ids(block.column(0), "user")
        weights.check(numbers(block))

    for block in body.blocks(columns, check):
        if start:
            require_ids(labels := block.column(0), "user")
            for line, user in zip(block.lines, map(plain_id, labels.text.to_pylist()), strict=True):
                if user in users:
                    raise block.table.error(
                        f"the user {shown(user)} has a second row, which a matrix cannot have; if "
                        "this is a log, set --user-column and --file-column",
                        line,
                    )
                users[user] = None
        values = block.columns(start, width)
        cells += len(values.text)
        require_within(body.name, cells, MAX_ROWS, "cells")
        blanks += int(values.equals("").sum())
        weights.add(numbers(block))
    files = [plain_id(body.names[n]) for n in columns[start:]] if body.names else []
    _require_plain_labels(body, list(users), files)
    matrix = weights.finish().reshape(-1, width - start)
    notes = [weights.note, blanks and f"{counted(blanks, 'empty cell')} taken as 0", *body.notes]
    return matrix_log(matrix, list(users), files, body.name, body.form, notes)


def _column_order(body: Body) -> list[int]:
    """The matrix's columns. An index, or a last column named for the users, comes first."""
    columns = list(range(body.margin, body.width))
    names = body.names or []
    levels = _levels(body)
    if 0 < len(levels) < len(columns):
        columns = [column for column in columns if column not in levels]
        for level in levels:
            if columns_named("user", [names[level]]):
                return [level, *columns]
        # Row numbers that a filter left behind give way to a column of users.
        ends = [names[columns[0]], names[columns[-1]]]
        if not columns_named("user", ends) and not _is_text(body.values(columns[0])):
            return [levels[-1], *columns]
        names = names[: columns[-1] + 1]
    if columns_named("user", names[-1:]) and not is_corner(names[columns[0]]):
        columns.insert(0, columns.pop())
    return columns


def _levels(body: Body) -> list[int]:
    """The columns of a pandas index."""
    return [column for column in body.table.index_columns if body.names and column < body.width]


def _has_labels(body: Body, first: int) -> bool:
    is_named = body.names is not None and is_corner(body.names[first])
    return is_named or first in body.table.index_columns or _is_text(body.values(first))


def _is_remarks(cells: list[str]) -> bool:
    return bool(cells) and all(cell[0].isalpha() and not is_number(cell) for cell in cells)


def _is_text(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) < len(cells)


def _numbers_the_files(body: Body) -> bool:
    """Whether a first row of numbers names the files: 0, 1, 2, ..., or ids above fractions."""
    top, *rest = (row.cells[: body.width] for row in body.sample)
    if not rest or not all(map(str.isdecimal, top)) or len(set(top)) < len(top):
        return False
    counts_up = top == [str(number) for number in range(len(top))]
    return counts_up or not any(all(map(str.isdecimal, filter(None, row))) for row in rest)


def _require_plain_labels(body: Body, users: list[str], files: list[str]) -> None:
    for name, count in Counter(files).items():
        if not name or count > 1:
            fault = f"the file {shown(name)} has two columns" if name else "a column has no name"
            raise body.table.error(f"in the matrix's header, {fault}")
    for kind, ids in (("row", users), ("column", files)):
        if ids and ids[-1].casefold() in TOTALS:
            raise body.table.error(f"the last {kind}, {shown(ids[-1])}, holds totals; remove it")


def _is_tall(body: Body, width: int) -> bool:
    return width <= 3 or len(body.sample) > 5 * width


def _could_be_id(text: str) -> bool:
    """Fractions such as 0.25 are weights; 7.0 is an id that went through a float."""
    return re.fullmatch(r"[0-9]*[.,][0-9]*[1-9][0-9]*|.*e[-+][0-9]+|0[.,]0*", text) is None


def _is_large(text: str) -> bool:
    return text.isdecimal() and float(text) >= LEAST_UNIX_TIME
