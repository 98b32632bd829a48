"""A log from a matrix of weights, users by files. What has no name is numbered from 0."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from ....planner import InputError
from ....planner.arrays import Floats
from ....planner.wording import counted
from ...log import Log
from ...read_options import ReadOptions
from ..cells.ids import plain_id, require_ids
from ..cells.numbers import LARGEST, NumberColumn, is_number
from ..cells.times import LEAST_UNIX_TIME
from ..header import Body, is_corner
from ..names import columns_named, is_log_name
from ..table import MAX_ROWS, listed, require_within, shown
from .canonical import canonical_log

_WIDEST_LOG = 100
_WIDEST_UNNAMED_LOG = 4
_TOTALS = frozenset({"total", "totals", "grand total", "sum"})


def is_matrix(body: Body) -> bool:
    """Judged by the first rows. Raises where a log would be as likely."""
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
    start, width = int(_has_labels(body, columns[0])), len(columns)
    if width == start:
        raise body.table.error("the matrix has no columns of files; set --delimiter")
    users: dict[str, int] = {}
    weights = NumberColumn("weight", options.decimal, hint=" (read as a matrix; see --layout)")
    cells = blanks = 0
    for block in body.blocks(columns):
        if start:
            require_ids(labels := block.column(0), "user")
            for line, user in zip(block.lines, map(plain_id, labels.text.to_pylist()), strict=True):
                if users.setdefault(user, line) != line:
                    raise body.table.error(
                        f"the user {shown(user)} has a second row, which a matrix cannot have; if "
                        "this is a log, set --user-column and --file-column",
                        line,
                    )
        values = block.columns(start, width)
        cells += len(values.text)
        require_within(body.table.path, cells, MAX_ROWS, "cells")
        blanks += int(values.equals("").sum())
        weights.add(replace(values, text=pc.utf8_lpad(values.text, 1, "0")))
    files = [plain_id(body.names[n]) for n in columns[start:]] if body.names else []
    _require_plain_labels(body, list(users), files)
    matrix = weights.finish().reshape(-1, width - start)
    notes = [weights.note, blanks and f"{counted(blanks, 'empty cell')} taken as 0", *body.notes]
    return _log(matrix, list(users), files, body.table.path, body.table.form, notes)


def read_npy(path: Path) -> Log:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy parses the header as Python, so damage can raise anything.
        raise InputError(f"{path} is not a whole .npy array of numbers ({error})") from None
    return from_array(array, path, "NumPy array")


def from_array(values: ArrayLike, source: Path | str, form: str) -> Log:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{source}: every row must have the same length") from None
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise InputError(
            f"{source} must be numbers, users by files, not {array.dtype} of shape {array.shape}"
        )
    if array.size == 0:
        raise InputError(f"{source} has the shape {array.shape}: no users, or no files")
    require_within(source, array.size, MAX_ROWS, "cells")
    matrix = array.astype(np.float64)
    if (bad := ~((matrix >= 0) & (matrix <= LARGEST))).any():
        row, column = divmod(int(bad.argmax()), matrix.shape[1])
        raise InputError(
            f"{source}: the weight at [{row}, {column}] is {matrix[row, column]}; it must be "
            f"finite (at most {LARGEST:g}) and not negative"
        )
    return _log(matrix, [], [], source, form, [])


def _log(
    matrix: Floats,
    users: list[str],
    files: list[str],
    source: Path | str,
    form: str,
    notes: Sequence[object],
) -> Log:
    numbered = " and ".join(name for name, ids in (("users", users), ("files", files)) if not ids)
    users = users or [str(row) for row in range(matrix.shape[0])]
    files = files or [str(column) for column in range(matrix.shape[1])]
    facts = [
        f"a matrix of {counted(len(users), 'user')} by {counted(len(files), 'file')}",
        numbered and f"{numbered} numbered from 0",
        *notes,
    ]
    rows, columns = np.nonzero(matrix)
    user_ranks, file_ranks = (
        np.argsort(sorted(range(len(ids)), key=ids.__getitem__)).astype(np.int32)
        for ids in (users, files)
    )
    log = Log(
        users=tuple(sorted(users)),
        files=tuple(sorted(files)),
        user_index=user_ranks[rows],
        file_index=file_ranks[columns],
        weights=matrix[rows, columns],
        times=None,
        description=f"Read {source} ({form}): {'; '.join(str(each) for each in facts if each)}.",
    )
    return canonical_log(log, source)


def _column_order(body: Body) -> list[int]:
    """The matrix's columns. If the last one is named for the users, it moves to the front."""
    columns = list(range(body.margin, body.width))
    names = body.names or []
    if columns_named("user", names[-1:]) and not is_corner(names[columns[0]]):
        columns.insert(0, columns.pop())
    return columns


def _has_labels(body: Body, first: int) -> bool:
    labels = body.values(first)
    is_text = 2 * sum(map(is_number, labels)) < len(labels)
    return is_text or (body.names is not None and is_corner(body.names[first]))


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
        if ids and ids[-1].casefold() in _TOTALS:
            raise body.table.error(f"the last {kind}, {shown(ids[-1])}, holds totals; remove it")


def _is_tall(body: Body, width: int) -> bool:
    return width <= 3 or len(body.sample) > 5 * width


def _could_be_id(text: str) -> bool:
    """Fractions such as 0.25 are weights; 7.0 is an id that went through a float."""
    return re.fullmatch(r"[0-9]*[.,][0-9]*[1-9][0-9]*|.*e[-+][0-9]+|0[.,]0*", text) is None


def _is_large(text: str) -> bool:
    return text.isdecimal() and float(text) >= LEAST_UNIX_TIME
