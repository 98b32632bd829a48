"""Opening a source as one table. A file's first bytes decide its format, whatever its name."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from urllib.parse import unquote

from ..common.errors import InputError
from ..common.wording import counted, listed, shown
from . import sources
from .arrow import pa
from .body import Body, Part
from .cells.dates import is_date
from .formats.delimited import DelimitedTable
from .formats.frames import FrameTable, ParquetTable
from .formats.patterns import AccessLog
from .formats.records import Records
from .formats.text import TextFile
from .header import find_header
from .names import key
from .options import ReadOptions
from .sources import MAX_BYTES, MAX_ROWS, ZIP_MAGIC, File, TableSource, require_within
from .table import BadRows, InputTable, IsHeader


@contextmanager
def open_body(
    source: TableSource,
    options: ReadOptions,
    is_header: IsHeader,
    opened: Sequence[File | InputTable] = (),
    header_advice: str = "",
) -> Iterator[Body]:
    """Open any source as the rows of one table. `opened` are its files, if the caller has them."""
    name, bad_rows = sources.source_name(source), BadRows(options.skip_bad_rows)
    with ExitStack() as stack:
        stack.callback(pa.default_memory_pool().release_unused)
        if not opened:
            files = stack.enter_context(sources.open_files(source))
            opened = [FrameTable(source)] if sources.is_frame(source) else files
        parts: list[Part] = []
        notes: list[str] = []
        size = rows = 0
        for each in opened:
            with sources.refusing_damage(each.name):
                table = _open_table(each, options, is_header) if isinstance(each, File) else each
            table.bad_rows, size, rows = bad_rows, size + table.size, rows + table.rows
            require_within(name, size, MAX_BYTES, "bytes, unpacked")
            require_within(name, rows, MAX_ROWS, "rows")
            header = options.header if not parts else None if parts[0].names else False
            if part := _part(table, header, is_header, notes):
                parts.append(_aligned(part, parts[0]) if parts else part)
        if not parts:
            lack = f"has no rows below the header{header_advice}" if table.head else "is empty"
            raise InputError(f"{table.name} {lack}")
        if empty := len(opened) - len(parts):
            notes.append(f"{counted(empty, 'part')} with no rows")
        _add_partitions(parts, name)
        yield Body(name if len(opened) > 1 else table.name, parts, options, notes)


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
    if Records.starts(text):
        return Records(text)
    if not options.delimiter and AccessLog.starts(text):
        return AccessLog(text)
    return DelimitedTable(text, options, is_header)


def _part(
    table: InputTable, header: bool | None, is_header: IsHeader, notes: list[str]
) -> Part | None:
    """A table's rows below its titles and header, or None if it has none."""
    if not (rows := table.head):
        return None
    titles, header = (0, True) if table.has_column_names else find_header(rows, header, is_header)
    names = rows[titles].cells if header else None
    if not (sample := [row for row in rows[titles + header :] if row.cells != names]):
        return None
    if names and names[0] in ("#", "%") and len(names) > len(sample[0].cells):
        names = names[1:]  # As in "# t i j".
    width = len(names) if names else Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    while not any(any(cells[width - 1 :][:1]) for cells in (names or [], *(c for _, c in sample))):
        width -= 1
    if titles and not notes:
        title = shown(" ".join(filter(None, rows[0].cells)))
        notes.append(f"skipped {counted(titles, 'title line')} ({title})")
    first_line = rows[titles + header - 1].line + 1 if titles + header else 1
    return Part(table, names and names[:width], sample, first_line, width, list(range(width)))


def _aligned(part: Part, first: Part) -> Part:
    """A further part, which needs the columns of the first, in any order if they have names."""
    ours, theirs = ([key(name) or name for name in each.names or []] for each in (first, part))
    if theirs and theirs != ours and sorted(set(theirs)) == sorted(ours):
        part.places = list(map(theirs.index, ours))
    elif theirs not in ([], ours):
        part.width = -1
    if part.width != first.width:
        found, wanted = (listed(each.names or each.sample[0].cells) for each in (part, first))
        raise part.table.error(
            f"its columns ({found}) are not those of {first.table.name} ({wanted}); give only "
            "files with the same columns"
        )
    return part


def _add_partitions(parts: list[Part], source: str) -> None:
    """Add a column for each folder such as `date=2025-03-14`, which the files in it leave out."""
    found, names = [_partition(part.table.name) for part in parts], parts[0].names
    for name in found[0] if names else ():
        values = [each.get(name, "") for each in found]
        # A folder above all of the source is only where it is kept.
        is_above = name in _partition(f"{source}/") and len(set(values)) == 1
        if names and not is_above and key(name) not in map(key, names):
            names.append(name)
            for part, value in zip(parts, values, strict=True):
                part.places.append(len(part.places))
                part.partition.append(value)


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
