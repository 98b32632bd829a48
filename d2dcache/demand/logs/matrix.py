"""Reading a log from a matrix of weights, users by files: text, an array, .npy or a DataFrame.

Each cell above 0 becomes one weighted view. Users and files without names are numbered from 0.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError
from ...common.wording import counted, listed, shown
from ...planner.arrays import Floats
from ...tables.body import IDS, NUMBERS, Body
from ...tables.cells.dates import is_date
from ...tables.cells.ids import Ids, plain_id, require_ids
from ...tables.cells.numbers import LARGEST, parse_numbers
from ...tables.cells.times import LEAST_UNIX_TIME
from ...tables.formats.frames import FrameTable
from ...tables.names import TOTALS, columns_named, is_corner, is_log_name, key
from ...tables.sources import MAX_ROWS, File, require_within
from ..log import Log, canonical_log

_WIDEST_LOG = 100
_WIDEST_UNNAMED_LOG = 4
_REMARKS = {"note", "notes", "remark", "remarks", "comment", "comments"}


def is_matrix(body: Body) -> bool:
    """Whether a table is clearly a matrix. If not, the refusal of it as a log names --layout."""
    labels, files = _columns(body)
    first, *others = columns = labels + files or body.columns
    kinds = [body.kind(column) for column in columns[:_WIDEST_LOG]]
    users = body.values(labels[0]) if labels else []
    if not others or not set(kinds[1:]) <= {*NUMBERS, ""} or len(set(users)) < len(users):
        return False
    if kinds[0] not in (*IDS, *NUMBERS, "") and not (body.names and is_corner(body.title(first))):
        return False
    named = [n for n in (*files[:_WIDEST_LOG], *body.table.index_columns) if n not in labels]
    known = [body.title(column) for column in named if is_log_name(body.title(column))]
    if len(columns) > _WIDEST_LOG and not columns_named("file", [body.title(others[0])]):
        return True
    if len(known) == 1 and len(columns) >= 4 and columns_named("file", known):
        advice = "Set --layout matrix, or --layout log"
        raise body.unclear("this may be a log or a matrix of users by files", advice)
    is_tall = len(body.sample) > 3 * len(columns)
    has_ids = kinds[0] in IDS and kinds[1] == "whole" and (is_tall or len(columns) <= 3)
    if body.names:
        return not known and (bool(labels) or not has_ids)
    if len(columns) <= _WIDEST_UNNAMED_LOG:  # Fractions before whole numbers may be times.
        return kinds[0] == "decimal" and not (is_tall and set(kinds[1:]) == {"whole"})
    return not has_ids


def _columns(body: Body) -> tuple[list[int], list[int]]:
    """The column that names the users, if there is one, and the columns of the files."""
    levels = list(body.table.index_columns) if body.names else []
    own = [column for column in body.columns if column not in levels] or body.columns
    labels = [n for n in levels if columns_named("user", [body.title(n)])]
    labels += own[:1] * (bool(body.names) and is_corner(body.title(own[0])))
    labels += own[-1:] * bool(columns_named("user", [body.title(own[-1])]))
    # Row numbers that a filter left in a pandas index give way to a column of users.
    labels = [*labels, *own[:1] * (body.kind(own[0]) == "word"), *levels[-1:]][:1]
    # With --layout matrix, a column of remarks may have any name.
    titles = enumerate(body.names or [])
    named = (n for n, title in titles if body.options.layout or title.lower() in _REMARKS)
    remarks = {n for n in named if body.mostly(n, lambda cell: cell[0].isalpha())}
    return labels, [column for column in own if column not in labels and column not in remarks]


def read_matrix(body: Body) -> Log:
    """Read a table of text cells as a matrix."""
    if body.names is None and body.options.header is None and _numbers_the_files(body):
        body.names, body.sample = body.sample[0], body.sample[1:]
        body.parts[0].first_line = body.parts[0].sample[1].line
        body.notes.append("the first row names the files (else set --no-header)")
    labels, columns = _columns(body)
    body.notes.append(body.unused({*labels, *columns}))
    if not columns:
        raise body.unclear("the matrix has no columns of files", "Set --delimiter")
    rows = body.read({"weight": columns} | ({"user": labels} if labels else {}), apart="weight")
    require_ids(rows, "user")
    rows["weight"].values = parse_numbers(rows, "weight", empty=0)
    users = Ids.of(rows["user"]).cells() if labels else []
    files = [plain_id(body.title(column)) for column in columns] if body.names else []
    for kind, line, names in (("user", "row", users), ("file", "column", files)):
        for name, count in Counter(names).items():
            if count > 1 or not name:
                fault = (
                    f"the {kind} {shown(name)} has two {line}s" if name else "a column has no name"
                )
                advice = "if this is a log, set --user-column and --file-column"
                raise body.table.error(f"{fault}, which a matrix cannot have; {advice}")
    log, facts = _matrix_log(rows.array("weight"), users, files, body.name)
    for line, names, kept in (("row", users, log.users), ("column", files, log.files)):
        if names and names[-1].casefold() in TOTALS and names[-1] in kept:  # It does not add up.
            raise body.table.error(f"the last {line}, {shown(names[-1])}, holds totals; remove it")
    return replace(log, description=body.describe(facts))


def _numbers_the_files(body: Body) -> bool:
    """Whether a first row of numbers names the files: 0, 1, 2, ..., or ids above fractions."""
    top, *rest = body.sample
    if not rest or not all(map(str.isdecimal, top)) or len(set(top)) < len(top):
        return False
    counts_up = top == [str(number) for number in range(len(top))]
    return counts_up or not any(all(map(str.isdecimal, filter(None, row))) for row in rest)


def read_npy(file: File) -> Log:
    return from_array(np.load(file.path, mmap_mode="r"), file.name, "NumPy array")


def from_array(values: ArrayLike, source: str, form: str) -> Log:
    log, facts = _matrix_log(_checked(values, source), [], [], source)
    return replace(log, description=f"Read {source} ({form}): {facts}.")


def from_frame(table: FrameTable, layout: str | None) -> Log | None:
    """Read a frame of numbers as a matrix under its labels. Refuses one that may be a log.

    Returns None if its names say that it is a log, or if it holds text: then it is read as a file
    would be.
    """
    names, levels = table.names, table.index_columns
    named = [n for n in columns_named("user", names) if not _has_fractions(table.numbers(n))]
    repeats = bool(named) and _repeats(table.texts(named[0]))
    if named and layout is None and (file := columns_named("file", names)):
        # Under an index with each user once, `movie` may as well be the name of a file.
        is_id = key(names[file[0]]).endswith("id") or all(map(is_log_name, names))
        if named[0] not in levels or repeats or is_id:
            return None
    labels = named[0] if len(named) == 1 and not repeats else levels[-1] if levels else None
    columns = [n for n in range(len(names)) if n != labels and n not in levels]
    values = [each for each in map(table.numbers, columns) if each is not None]
    if not values or len(values) < len(columns):
        return None
    users = [] if labels is None else list(map(plain_id, table.texts(labels)))
    files, matrix = [plain_id(names[column]) for column in columns], np.column_stack(values)
    matrix = _checked(np.where(np.isnan(matrix), 0, matrix), table.name)
    # Labels that repeat under a name or in levels, as after a groupby, are a log's. So are dates.
    if labels is not None and not named:
        repeats = (bool(names[labels] or levels[1:]) and _repeats(users)) or is_date(users[0])
    if layout is None and (repeats or _could_be_log(matrix, files, bool(named))):
        raise InputError(
            f"{table.name} may be a log, or a matrix of users by the files {listed(files)}; for a "
            "log set user_column and file_column, and for a matrix layout='matrix' or pass an array"
        )
    users, files = (ids if all(ids) and not _repeats(ids) else [] for ids in (users, files))
    log, facts = _matrix_log(matrix, users, files, table.name)
    return replace(log, description=f"Read {table.name} ({table.form}): {facts}.")


def _repeats(ids: list[str]) -> bool:
    return len(set(ids)) < len(ids)


def _has_fractions(values: Floats | None) -> bool:
    return values is not None and bool((np.modf(values)[0] > 0).any())


def _could_be_log(matrix: Floats, files: list[str], has_users: bool) -> bool:
    """Whether a frame of numbers has the names of a log's columns, Unix times, or two of ids."""
    if any(re.search(r"(?:\b|_)(?:id|ID)$|[a-z](?:Id|ID)$", name) for name in files):
        return True
    ids, (rows, width) = matrix[:, :2], matrix.shape
    if width > _WIDEST_UNNAMED_LOG:
        times = int(np.count_nonzero(matrix.min(axis=0) > LEAST_UNIX_TIME))
        return 0 < 2 * times < len(files) <= _WIDEST_LOG
    steps = np.diff(ids[:, 0])  # A short log shows by its users, whose rows stand together.
    is_tall = rows > 5 * width or (rows > width and steps.min() == 0 < steps.max())
    has_few_zeros = np.mean(ids == 0) < 0.25  # Ids may count from 0, but counts are often 0.
    has_ids = width > 1 and not has_users and is_tall and not _has_fractions(ids) and has_few_zeros
    return bool(has_ids or columns_named("weight", files) or columns_named("time", files))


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


def _matrix_log(matrix: Floats, users: list[str], files: list[str], source: str) -> tuple[Log, str]:
    """The log with a view for each cell above 0, without any totals, and the facts about it."""
    notes = []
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
    )
    return canonical_log(log, source), "; ".join(facts)
