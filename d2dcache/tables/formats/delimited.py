"""Text tables: finding the delimiter, and splitting by it without losing count of the lines."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...common.errors import InputError
from ...common.wording import counted, listed, shown
from ..arrow import flags, pa, pc
from ..cells.numbers import is_number
from ..options import ReadOptions
from ..sources import MAX_COLUMNS, require_within
from ..table import HEAD_ROWS, PADDING, Block, InputTable, Integers, IsHeader, TableRow
from .text import TextFile

_NAMES = {"::": "'::'", "\t": "tab", ",": "comma", ";": "semicolon", "|": "pipe", " ": "space"}
_SPELLINGS = {name: delimiter for delimiter, name in _NAMES.items()} | {r"\t": "\t"}
_ANY_DELIMITER = re.compile(r"::|[\t,;|]")
_NOT_A_TABLE = re.compile(r'\s*(?:[\[\s]*\{\s*"|\[\s*\[|<\?xml|<!doctype|<html|version http)', re.I)
_REQUEST = re.compile(r' "[A-Z]+ \S+ HTTP/[\d.]+"')
_FIELDS, _COMMENT = re.compile(r"(?m)^#Fields:(.*)"), re.compile(r"(?m)^#.*")
_HEAD_CHARACTERS = 2**16
_BLOCK_CHARACTERS = 2**21
# UTF-8 never holds these bytes, so they can mark boundaries.
_CELL_END, _ROW_END, _QUOTE_EDGE = b"\xff", b"\xfe", b"\xfd"


class DelimitedTable(InputTable):
    """Text with a row on each line, whose delimiter is given or is the one that fits best."""

    row_word = "line"
    delimiter: str

    def __init__(self, text: TextFile, options: ReadOptions, is_header: IsHeader) -> None:
        self.name, self.size, self.rows, self._file = text.name, text.size, text.rows, text
        start = next(self._file.chunks(_HEAD_CHARACTERS), "")
        widest = max(len(_ANY_DELIMITER.findall(line)) for line in start.split("\n"))
        require_within(self.name, widest, MAX_COLUMNS, "columns")
        if _NOT_A_TABLE.match(start):
            raise self.error(f"this is not a table; it starts with {shown(start)}. Save it as CSV")
        declared = re.match(r'"?sep=(.)"?\n', start)
        if given := options.delimiter or (declared and declared[1]):
            self.delimiter = _SPELLINGS.get(given, given)
        else:
            self.delimiter = max(_NAMES, key=lambda each: _fit(start, each, is_header))
        self.head = _rows(start, self.delimiter)[1 if declared else 0 :]
        if not given and any(_REQUEST.search(row.cells[0]) for row in self.head[:1]):
            raise self.error(
                "this looks like a web log, but not in the common or combined format; set "
                "--delimiter space, --user-column and --file-column"
            )
        name = _NAMES.get(self.delimiter, repr(self.delimiter))
        self.form = f"{name}-separated, {self._file.form}"

    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        lines_before = 0
        for chunk in self._file.chunks(_BLOCK_CHARACTERS):
            yield self._block(chunk, lines_before, first_line, width, columns)
            lines_before += chunk.count("\n") + 1

    def _block(
        self, chunk: str, lines_before: int, first_line: int, width: int, columns: Sequence[int]
    ) -> Block:
        """Split a chunk of lines, reject rows of the wrong width, and keep the wanted columns."""
        lines, offsets, cells = _split(chunk, self.delimiter)
        lines += lines_before
        filled_before = np.append(0, np.cumsum(flags(pc.not_equal(cells, ""))))
        starts, ends = offsets[:-1], offsets[1:]
        wanted = (lines >= first_line) & (filled_before[ends] > filled_before[starts])
        lines, starts, ends = lines[wanted], starts[wanted], ends[wanted]
        overflows = filled_before[ends] > filled_before[np.minimum(starts + width, ends)]
        if (bad := (ends - starts < width) | overflows).any():
            found = cells[starts[bad][0] : ends[bad][0]].to_pylist()
            self.reject(
                f"{shown(self.delimiter.join(found))} has {counted(len(found), 'cell')} where "
                f"the table has {width}; repair the row, quote any cell that holds "
                f"{self.delimiter!r}, or set --delimiter or --skip-bad-rows",
                lines[bad],
            )
            lines, starts = lines[~bad], starts[~bad]
        positions = starts[:, None] + np.asarray(columns)
        block = Block(self, lines, cells.take(positions.ravel()), len(columns))
        if '"' in chunk:
            block = block.passing(partial(self._require_closed_quotes, chunk))
            self._require_closed_quotes(chunk, block)
        return block

    def _require_closed_quotes(self, chunk: str, block: Block) -> None:
        """Refuse a cell with a stray quote, which could swallow the rows up to the next one."""
        delimiter = re.escape(self.delimiter)
        complaint = "opens a quote that its line does not close"
        pattern = rf"(?s){delimiter}.*\n|\n.*{delimiter}"
        if (swallows := flags(pc.match_substring_regex(block.text, pattern))).any():
            # It hides several rows, so it cannot be skipped as one.
            raise InputError(str(block.error(swallows, "the cell", complaint)))
        is_open = flags(pc.match_substring_regex(block.text, r'^"[^"]*$'))
        if self.delimiter in ",;" and is_open.any():
            # A quote that was doubled inside a quoted cell is part of the text.
            quoted = _quoted_cell(self.delimiter.encode()).findall(chunk.encode())
            texts = [cell.decode().replace('""', '"').strip(PADDING) for cell in quoted]
            if (is_stray := is_open & ~flags(pc.is_in(block.text, pa.array(texts, "utf8")))).any():
                raise block.error(is_stray, "the cell", complaint)


class FieldsLog(DelimitedTable):
    """The W3C's extended log, as CloudFront and IIS write it. `#Fields:` names the columns."""

    has_column_names = True

    def __init__(self, text: TextFile) -> None:
        self.name, self.size, self.rows, self._file = text.name, text.size, text.rows, text
        self.form = f"#Fields log, {text.form}"
        _, fields, rows, *_ = _FIELDS.split(text.start)
        rows = _COMMENT.sub("", rows)
        self.delimiter = "\t" if "\t" in rows else "," if "," in fields else " "
        self._names = _field_names(fields)
        self.head = [TableRow(0, self._names), *_rows(rows, self.delimiter)]

    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        """The wanted columns by name, since a server that restarts may list other fields."""
        names, lines_before = self._names, 0
        for chunk in self._file.chunks(_BLOCK_CHARACTERS):
            pieces = ["", *_FIELDS.split(chunk)]
            for fields, text in zip(pieces[0::2], pieces[1::2], strict=True):
                names = _field_names(fields) or names
                wanted = [self._names[column] for column in columns]
                if lost := [name for name in wanted if name not in names]:
                    raise self.error(f"#Fields no longer names {listed(lost)}", lines_before + 1)
                places = list(map(names.index, wanted))
                yield self._block(_COMMENT.sub("", text), lines_before, 0, len(names), places)
                lines_before += text.count("\n")
            lines_before += 1


def is_fields_log(text: TextFile) -> bool:
    return re.match(r"(?:\s*#.*\n)*\s*^#Fields:", text.start, re.MULTILINE) is not None


def _field_names(fields: str) -> list[str]:
    """The names in a `#Fields:` line. `cs(Host)` becomes `cs-Host`, as brackets mean a unit."""
    return fields.replace("(", "-").replace(")", "").replace(",", " ").split()


def _split(text: str, delimiter: str) -> tuple[Integers, Integers, pa.Array]:
    """The line of each row, where each row starts among the cells, and all cells, trimmed.

    A quote counts only around a whole cell, so `12" single` and `"Weird Al" live` stay as they are.
    """
    data, separator = text.encode(), delimiter.encode()
    parts = _quoted_cell(separator).split(data) if b'"' in data else [data]
    outside = _QUOTE_EDGE.join(parts[0::2])
    if delimiter == " ":
        outside = re.sub(rb"(?m)^[ \t]+", b"", outside.replace(b"\t", b" "))
        while b"  " in outside:
            outside = outside.replace(b"  ", b" ")
    parts[0::2] = outside.replace(separator, _CELL_END).replace(b"\n", _ROW_END).split(_QUOTE_EDGE)
    if len(parts) > 1:
        parts[1::2] = _QUOTE_EDGE.join(parts[1::2]).replace(b'""', b'"').split(_QUOTE_EDGE)
    rows = pc.split_pattern(pa.array([b"".join(parts)]), _ROW_END).flatten()
    lines = np.arange(1, len(rows) + 1)
    if len(parts) > 1:
        lines[1:] += np.cumsum(pc.count_substring(rows, b"\n").to_numpy()[:-1])
    cells = pc.split_pattern(rows, _CELL_END)
    trimmed = pc.utf8_trim(cells.flatten().view(pa.string()), PADDING)
    return lines, cells.offsets.to_numpy().astype(np.int64), trimmed


def _quoted_cell(separator: bytes) -> re.Pattern[bytes]:
    edge, space = re.escape(separator), b"" if separator == b" " else b" *+"
    return re.compile(
        rb'(?m)(?:^|(?<=%s))%s"([^"]*+(?:""[^"]*+)*+)"%s(?=%s|$)' % (edge, space, space, edge)
    )


def _rows(text: str, delimiter: str) -> list[TableRow]:
    """The first rows of some text that are not blank, for a table's `head`."""
    lines, offsets, cells = _split(text, delimiter)
    plain = cells.to_pylist()
    rows = map(
        TableRow, lines.tolist(), map(plain.__getitem__, map(slice, offsets[:-1], offsets[1:]))
    )
    return _without_empty_steps([row for row in rows if any(row.cells)])[:HEAD_ROWS]


def _without_empty_steps(rows: list[TableRow]) -> list[TableRow]:
    """Drop the rows that hold only a time, of which a simulation may start with many.

    The first stays, to mark the start.
    """
    lone = {row.line for row in rows if not any(row.cells[1:]) and is_number(row.cells[0])}
    others = [row for row in rows if row.line not in lone]
    if len(lone) < 2 or rows[0].line not in lone or sum(row.filled > 2 for row in others[:9]) < 2:
        return rows
    return [rows[0], *others]


def _fit(text: str, delimiter: str, is_header: IsHeader) -> tuple[float, ...]:
    """How well a delimiter explains the text, as a tuple with the strongest evidence first."""
    everything = _rows(text, delimiter)
    rows = [row.cells for row in everything if len(row.cells) > 1]
    if not rows:
        return (False, False, delimiter == ",")
    width, regular = Counter(map(len, rows)).most_common(1)[0]
    has_header = any(len(row) == width and is_header(row) for row in rows)
    if not has_header and 2 * len(rows) < len(everything):
        return (False, False, False)
    cells = [cell for row in rows for cell in row[:20]]
    clean = sum(is_number(cell) or not _ANY_DELIMITER.search(cell) for cell in cells) / len(cells)
    # Titles are full of spaces, and seldom hold a tab or "::".
    rarity = {" ": 0, "\t": 2, "::": 2}.get(delimiter, 1)
    return (has_header, True, rarity, clean * regular / len(everything))
