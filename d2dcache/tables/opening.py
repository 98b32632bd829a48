"""Opening a source as one table. A file's first bytes decide its format, whatever its name."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from urllib.parse import unquote

from ..common.errors import InputError
from ..common.wording import counted
from .arrow import pa
from .body import Body, NoRowsError, append, find_body
from .cells.times import is_date
from .formats.access_log import AccessLog, is_access_log
from .formats.delimited import DelimitedTable, FieldsLog, is_fields_log
from .formats.frames import FrameTable, ParquetTable
from .formats.records import Records, is_json
from .formats.text import TextFile
from .names import key
from .options import ReadOptions, column_names
from .sources import (
    MAX_BYTES,
    MAX_ROWS,
    ZIP_MAGIC,
    File,
    TableSource,
    is_frame,
    open_files,
    require_within,
    source_name,
)
from .table import BadRows, InputTable, IsHeader, TableRow


@contextmanager
def open_body(
    source: TableSource,
    options: ReadOptions,
    is_header: IsHeader,
    preamble: Callable[[list[TableRow]], int] | None = None,
    opened: Sequence[File | InputTable] = (),
) -> Iterator[Body]:
    """Open any source as the rows of one table, and give the parser's memory back afterwards.

    `preamble` says how many of a file's first rows are no part of its table. A caller who has
    opened the source already passes its parts as `opened`.
    """
    name = source_name(source)
    bad_rows = BadRows() if options.skip_bad_rows else None
    with ExitStack() as stack:
        stack.callback(pa.default_memory_pool().release_unused)
        if not opened:
            files = stack.enter_context(open_files(source))
            opened = [FrameTable(source)] if is_frame(source) else files
        tables = []
        size = rows = 0
        for part in opened:
            table = _open_table(part, options, is_header) if isinstance(part, File) else part
            size, rows = size + table.size, rows + table.rows
            require_within(name, size, MAX_BYTES, "bytes, unpacked")
            require_within(name, rows, MAX_ROWS, "rows")
            tables.append(table)
        for table in tables:
            table.bad_rows = bad_rows
            table.head = table.head[preamble(table.head) if preamble and table.head else 0 :]
        yield _joined(name, tables, options.header, is_header)


def _open_table(file: File, options: ReadOptions, is_header: IsHeader) -> InputTable:
    if file.starts_with(ZIP_MAGIC):
        from .formats.workbook import Sheet

        return Sheet(file, options.sheet, is_header)
    if options.sheet is not None:
        raise InputError(f"--sheet is for xlsx workbooks, and {file} is none")
    if file.starts_with(b"PAR1\x15"):
        return ParquetTable(file)
    if file.starts_with(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or encrypted workbook; save it as xlsx or CSV")
    text = TextFile(file, options.encoding)
    if is_json(text):
        return Records(text)
    # Whoever gives a delimiter or numbers the columns has split the lines in their own way.
    is_split = options.delimiter or any(map(str.isdecimal, column_names(options.file_column)))
    if not is_split and is_fields_log(text):
        return FieldsLog(text)
    if not is_split and is_access_log(text):
        return AccessLog(text)
    return DelimitedTable(text, options, is_header)


def _joined(name: str, tables: list[InputTable], header: bool | None, is_header: IsHeader) -> Body:
    """One body for all the tables. The first with rows decides the columns; others may be empty."""
    body: Body | None = None
    empty: list[NoRowsError] = []
    for table in tables:
        try:
            if body is None:
                body = find_body(table, header, is_header)
            else:
                append(body, table)
        except NoRowsError as error:
            empty.append(error)
    if body is None:
        raise empty[0]
    if len(tables) > 1:
        body.name, body.form = name, f"{counted(len(tables), 'part')}, {body.form}"
    if empty:
        body.notes.append(f"{counted(len(empty), 'part')} with no rows")
    return body


def add_partitions(body: Body, source: str) -> None:
    """Add a column for each folder such as `date=2025-03-14`, which the files in it leave out."""
    parts = [(body, []), *body.others]
    found = [_partition(part.table.name) for part, _ in parts]
    stored, given = set(map(key, body.names or [])), _partition(f"{source}/")
    for name in found[0] if body.names else ():
        values = [each.get(name, "") for each in found]
        # A folder above all of the source is only where it is kept.
        if key(name) in stored or (name in given and len(set(values)) == 1):
            continue
        for (part, places), value in zip(parts, values, strict=True):
            width, part.width = part.width, part.width + 1
            places.append(width)
            part.names = part.names and [*part.names, name]
            part.partition = [*part.partition, value]
            part.sample = [
                TableRow(line, [*(cells + [""] * width)[:width], value])
                for line, cells in part.sample
            ]


def _partition(path: str) -> dict[str, str]:
    """The `name=value` pairs among a path's folders. Year, month, day and hour make one date."""
    pairs = re.findall(r"(?<![^/\\])(\w+)=([^/\\]*)(?=[/\\])", path)
    values = {name: unquote(text).replace("__HIVE_DEFAULT_PARTITION__", "") for name, text in pairs}
    if "year" in values and "month" in values:
        values["date"] = f"{values.pop('year')}-{values.pop('month')}-{values.pop('day', 1)}"
    for name in ("date", "dt", "ds", "day"):
        if "hour" in values and is_date(values.get(name, "")):
            values[name] += f" {values.pop('hour')}:00"
    return values
