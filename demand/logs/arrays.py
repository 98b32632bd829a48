"""A log from a matrix that is numbers already: an array, a .npy file or a DataFrame."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputWarning
from ...common.wording import counted, listed
from ...planner import InputError
from ...planner.arrays import Floats
from ...tables.cells.ids import plain_id
from ...tables.cells.numbers import LARGEST
from ...tables.files import File
from ...tables.formats.arrow import FrameTable
from ...tables.names import TOTALS, columns_named, is_log_name, key
from ...tables.table import MAX_ROWS, require_within
from ..log import Log
from .canonical import canonical_log


def read_npy(file: File) -> Log:
    try:
        array = np.load(file.path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy parses the header as Python, so damage can raise anything.
        raise InputError(f"{file} is not a whole .npy array of numbers ({error})") from None
    return from_array(array, file.name, "NumPy array")


def from_array(values: ArrayLike, source: str, form: str) -> Log:
    return matrix_log(_checked(values, source), [], [], source, form, [])


def from_frame(table: FrameTable, layout: str | None) -> Log | None:
    """A frame of numbers is a matrix under its labels, unless they say that it is a log.

    None if it is a log, or holds text: then it is read as a file would be.
    """
    names = table.names
    named = [n for n in columns_named("user", names) if not _has_fractions(table.numbers(n))]
    # One of the files may be called `profile` or `client`, and its weights may repeat.
    doubtful = bool(named) and not columns_named("file", names) and _may_be_file(table, named[0])
    named = [] if doubtful else named
    labels = named[0] if len(named) == 1 else table.index_column
    columns = [n for n in range(len(names)) if n != labels and n not in table.index_columns]
    values = [each for each in map(table.numbers, columns) if each is not None]
    if not values or len(values) < len(columns):
        return None
    users = [] if labels is None else list(map(plain_id, table.texts(labels)))
    files = [plain_id(names[column]) for column in columns]
    if named and layout is None and _is_log(names, users, labels in table.index_columns):
        return None
    matrix = np.column_stack(values)
    blanks = np.isnan(matrix)
    notes = [blanks.any() and f"{counted(int(blanks.sum()), 'empty cell')} taken as 0"]
    matrix = _checked(np.where(blanks, 0, matrix), table.name)
    if layout is None and (doubtful or _could_be_log(matrix, files, bool(named))):
        warnings.warn(
            f"{table.name} is read as a matrix of users by the files {listed(files)}; if it is a "
            "log, set user_column and file_column, and if not, layout='matrix'",
            InputWarning,
            stacklevel=2,
        )
    users, files = (ids if all(ids) and not _repeats(ids) else [] for ids in (users, files))
    return matrix_log(matrix, users, files, table.name, table.form, notes)


def _may_be_file(table: FrameTable, column: int) -> bool:
    is_id = column in table.index_columns or key(table.names[column]).endswith("id")
    return not is_id and table.numbers(column) is not None and _repeats(table.texts(column))


def _repeats(ids: list[str]) -> bool:
    return len(set(ids)) < len(ids)


def _has_fractions(values: Floats | None) -> bool:
    return values is not None and bool((np.modf(values)[0] > 0).any())


def _is_log(names: list[str], users: list[str], users_are_index: bool) -> bool:
    """Under an index with each user once, `movie` may as well be the name of a file."""
    files = [key(names[column]) for column in columns_named("file", names)]
    repeats = _repeats(users)
    if not users_are_index:
        return repeats or bool(files)
    return bool(files) and (repeats or files[0].endswith("id") or all(map(is_log_name, names)))


def _could_be_log(matrix: Floats, files: list[str], has_users: bool) -> bool:
    ids = matrix[:, :2]
    is_narrow = not has_users and 2 <= len(files) <= 4 and len(matrix) > 5 * len(files)
    is_count = len(files) <= 4 and bool(columns_named("weight", files))
    has_ids = any(re.search(r"(?:\b|_)(?:id|ID)$|[a-z](?:Id|ID)$", name) for name in files)
    return is_count or has_ids or (is_narrow and not _has_fractions(ids) and bool(ids.all()))


def _checked(values: ArrayLike, source: str) -> Floats:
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
    return matrix


def _ends_in_totals(matrix: Floats, labels: list[str]) -> bool:
    """pandas calls a pivot table's margins `All`."""
    is_named = len(labels) > 2 and labels[-1].casefold() in {*TOTALS, "all"}
    return is_named and np.allclose(matrix[:-1].sum(axis=0), matrix[-1])


def matrix_log(
    matrix: Floats,
    users: list[str],
    files: list[str],
    source: str,
    form: str,
    notes: Sequence[object],
) -> Log:
    if _ends_in_totals(matrix, users):
        notes = [*notes, f"left out the row {users[-1]!r}, which adds up the others"]
        matrix, users = matrix[:-1], users[:-1]
    if _ends_in_totals(matrix.T, files):
        notes = [*notes, f"left out the column {files[-1]!r}, which adds up the others"]
        matrix, files = matrix[:, :-1], files[:-1]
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
        weight_kind="unknown",
        description=f"Read {source} ({form}): {'; '.join(str(each) for each in facts if each)}.",
    )
    return canonical_log(log, source)
