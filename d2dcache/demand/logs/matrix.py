"""Reading a log from a matrix of weights, users by files: text, an array, .npy or a DataFrame.

`is_matrix` tells such a table from a log with a row for each view, and `read_matrix` reads its
text. `from_frame`, `from_array` and `read_npy` take numbers as they are. All end in `_matrix_log`,
where each cell above 0 becomes one weighted view. Users and files without names are numbered from
0.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError, warn
from ...common.wording import counted, listed, shown
from ...planner.arrays import Floats
from ...tables.body import Body, is_corner
from ...tables.cells.ids import plain_id, require_ids
from ...tables.cells.numbers import LARGEST, NumberColumn, is_number
from ...tables.cells.times import LEAST_UNIX_TIME
from ...tables.formats.frames import FrameTable
from ...tables.names import TOTALS, columns_named, is_log_name, key
from ...tables.options import ReadOptions
from ...tables.sources import MAX_ROWS, File, require_within
from ...tables.table import Block
from ..log import Log, canonical_log
from .outcome import starts_with_times

_WIDEST_LOG = 100
_WIDEST_UNNAMED_LOG = 4


def is_matrix(body: Body) -> bool:
    """Whether the first rows are those of a matrix. Refuses where a log would be as likely."""
    levels = [body.title(column) for column in _levels(body)]
    if columns_named("file", levels) and columns_named("user", body.names or []):
        return False
    first, *others = _column_order(body)
    labels = body.values(first)
    columns = [body.values(column) for column in others[:_WIDEST_LOG]]
    width = 1 + len(others)
    if width < 2 or any(2 * sum(map(is_number, each)) < len(each) for each in columns):
        return False
    # Without a header, sorted fractions may be weights, unless all else is whole numbers.
    are_whole = all(cell.isdigit() for each in columns for cell in each)
    if (body.names or are_whole) and starts_with_times(body, first):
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
            f"{body.first_row} may start a log or a matrix of users "
            "by files; set --layout matrix, or --user-column and --file-column"
        )
    return True


def read_matrix(body: Body, options: ReadOptions) -> Log:
    """Read a table of text cells as a matrix."""
    if body.names is None and options.header is None and _numbers_the_files(body):
        body = replace(body, names=body.sample[0].cells[: body.width], sample=body.sample[1:])
        body.notes.append("the first row names the files (else set --no-header)")
    columns = _column_order(body)
    remarks = [column for column in columns[1:] if _is_remarks(body.values(column))]
    if options.layout and body.names and remarks:
        columns = [column for column in columns if column not in remarks]
        body.notes.append(body.unused(columns))
    start, width = int(_has_labels(body, columns[0])), len(columns)
    if width == start:
        raise body.table.error("the matrix has no columns of files; set --delimiter")
    users: dict[str, None] = {}
    weights = NumberColumn("weight", options.decimal, hint=" (read as a matrix; see --layout)")
    cells = blanks = 0
    file_columns = range(start, width)

    def check(block: Block) -> None:
        if start:
            require_ids(block.columns(0), "user")
        weights.check(block.columns(*file_columns).blanks_as_zero())

    for block in body.blocks(columns, check):
        if start:
            require_ids(labels := block.columns(0), "user")
            for line, user in zip(block.lines, map(plain_id, labels.text.to_pylist()), strict=True):
                if user in users:
                    raise block.table.error(
                        f"the user {shown(user)} has a second row, which a matrix cannot have; if "
                        "this is a log, set --user-column and --file-column",
                        line,
                    )
                users[user] = None
        values = block.columns(*file_columns)
        cells += len(values.text)
        require_within(body.name, cells, MAX_ROWS, "cells")
        blanks += int(values.equals("").sum())
        weights.add(values.blanks_as_zero())
    files = [plain_id(body.names[n]) for n in columns[start:]] if body.names else []
    _require_plain_labels(body, list(users), files)
    matrix = weights.finish().reshape(-1, width - start)
    notes = [weights.note, _blanks_note(blanks), *body.notes, body.skipped]
    return _matrix_log(matrix, list(users), files, body.name, body.form, notes)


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
    """Whether the first column names the users, and so holds no weights."""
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
    """Refuse files without a name or with the same one, and a last row or column of totals."""
    for name, count in Counter(files).items():
        if not name or count > 1:
            fault = f"the file {shown(name)} has two columns" if name else "a column has no name"
            raise body.table.error(f"in the matrix's header, {fault}")
    for kind, ids in (("row", users), ("column", files)):
        if ids and ids[-1].casefold() in TOTALS:
            raise body.table.error(f"the last {kind}, {shown(ids[-1])}, holds totals; remove it")


def _is_tall(body: Body, width: int) -> bool:
    """Whether a table is so narrow for its length that it is shaped like a log."""
    return width <= 3 or len(body.sample) > 5 * width


def _could_be_id(text: str) -> bool:
    """Whether a number may be an id. 7.0 is one that went through a float, but 0.25 is a weight."""
    return re.fullmatch(r"[0-9]*[.,][0-9]*[1-9][0-9]*|.*e[-+][0-9]+|0[.,]0*", text) is None


def _is_large(text: str) -> bool:
    return text.isdecimal() and float(text) >= LEAST_UNIX_TIME


def read_npy(file: File) -> Log:
    try:
        array = np.load(file.path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy parses the header as Python, so damage can raise anything.
        raise InputError(f"{file} is not a whole .npy array of numbers ({error})") from None
    return from_array(array, file.name, "NumPy array")


def from_array(values: ArrayLike, source: str, form: str) -> Log:
    return _matrix_log(_checked(values, source), [], [], source, form, [])


def from_frame(table: FrameTable, layout: str | None) -> Log | None:
    """Read a frame of numbers as a matrix under its labels.

    Returns None if the labels say that it is a log, or if it holds text: then it is read as a file
    would be.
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
    notes = [_blanks_note(int(blanks.sum()))]
    matrix = _checked(np.where(blanks, 0, matrix), table.name)
    if layout is None and (doubtful or _could_be_log(matrix, files, bool(named))):
        warn(
            f"{table.name} is read as a matrix of users by the files {listed(files)}; if it is a "
            "log, set user_column and file_column, and if not, layout='matrix'"
        )
    users, files = (ids if all(ids) and not _repeats(ids) else [] for ids in (users, files))
    return _matrix_log(matrix, users, files, table.name, table.form, notes)


def _may_be_file(table: FrameTable, column: int) -> bool:
    """Whether a column with a user's name may instead hold the weights of a file so called."""
    is_id = column in table.index_columns or key(table.names[column]).endswith("id")
    return not is_id and table.numbers(column) is not None and _repeats(table.texts(column))


def _blanks_note(count: int) -> str:
    return f"{counted(count, 'empty cell')} taken as 0" if count else ""


def _repeats(ids: list[str]) -> bool:
    return len(set(ids)) < len(ids)


def _has_fractions(values: Floats | None) -> bool:
    return values is not None and bool((np.modf(values)[0] > 0).any())


def _is_log(names: list[str], users: list[str], users_are_index: bool) -> bool:
    """Whether a frame with a column of users is a log.

    Under an index with each user once, `movie` may as well be the name of a file.
    """
    files = [key(names[column]) for column in columns_named("file", names)]
    repeats = _repeats(users)
    if not users_are_index:
        return repeats or bool(files)
    return bool(files) and (repeats or files[0].endswith("id") or all(map(is_log_name, names)))


def _could_be_log(matrix: Floats, files: list[str], has_users: bool) -> bool:
    """Whether a frame that is read as a matrix is enough like a log to deserve a warning."""
    ids = matrix[:, :2]
    is_narrow = not has_users and 2 <= len(files) <= 4 and len(matrix) > 5 * len(files)
    is_count = len(files) <= 4 and bool(columns_named("weight", files))
    has_ids = any(re.search(r"(?:\b|_)(?:id|ID)$|[a-z](?:Id|ID)$", name) for name in files)
    has_times = len(files) <= _WIDEST_UNNAMED_LOG and bool(columns_named("time", files))
    return (
        is_count
        or has_ids
        or has_times
        or (is_narrow and not _has_fractions(ids) and bool(ids.all()))
    )


def _checked(values: ArrayLike, source: str) -> Floats:
    """The values as a matrix of floats. Refuses any other shape, and any invalid weight."""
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
    """Whether the last row adds up the others and is named so, as `All` is in a pivot table."""
    is_named = len(labels) > 2 and labels[-1].casefold() in {*TOTALS, "all"}
    return is_named and np.allclose(matrix[:-1].sum(axis=0), matrix[-1])


def _matrix_log(
    matrix: Floats, users: list[str], files: list[str], source: str, form: str, notes: list[str]
) -> Log:
    """The log with a view for each cell above 0, without any row or column of totals."""
    if _ends_in_totals(matrix, users):
        notes.append(f"left out the row {users[-1]!r}, which adds up the others")
        matrix, users = matrix[:-1], users[:-1]
    if _ends_in_totals(matrix.T, files):
        notes.append(f"left out the column {files[-1]!r}, which adds up the others")
        matrix, files = matrix[:, :-1], files[:-1]
    numbered = " and ".join(name for name, ids in (("users", users), ("files", files)) if not ids)
    users = users or [str(row) for row in range(matrix.shape[0])]
    files = files or [str(column) for column in range(matrix.shape[1])]
    shape = f"a matrix of {counted(len(users), 'user')} by {counted(len(files), 'file')}"
    facts = filter(None, [shape, numbered and f"{numbered} numbered from 0", *notes])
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
        description=f"Read {source} ({form}): {'; '.join(facts)}.",
    )
    return canonical_log(log, source)
