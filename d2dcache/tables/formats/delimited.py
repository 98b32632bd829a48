"""Text tables: finding the delimiter, and splitting by it without losing count of the lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from ...common.wording import counted, shown
from ..arrow import flags, pa, pc
from ..cells.numbers import is_number
from ..options import ReadOptions
from ..sources import MAX_COLUMNS, MAX_LINE_BYTES, require_within
from ..table import HEAD_ROWS, PADDING, Block, InputTable, Integers, IsHeader, TableRow
from .text import TextFile

_NAMES = {"::": "'::'", "\t": "tab", ",": "comma", ";": "semicolon", "|": "pipe", " ": "space"}
_SPELLINGS = {name: delimiter for delimiter, name in _NAMES.items()} | {r"\t": "\t"}
_ANY_DELIMITER = re.compile(r"::|[\t,;|]")
_NOT_A_TABLE = re.compile(r"\s*(?:\[\s*\[|<\?xml|<!doctype|<html|version http)", re.I)
_REQUEST = re.compile(r' "[A-Z]+ \S+ HTTP/[\d.]+"')
_DECLARED = re.compile(r'"?sep=(.)"?(?=\n)')
_FIELDS = re.compile(r"(?:\s*#.*\n)*?\s*#Fields:(.*)")
"""The header of the W3C's extended log, as CloudFront and IIS write it."""
_HEAD_CHARACTERS = 2**16
_STAND_IN = "\x1f"
"""What replaces a delimiter of several characters, which `csv` does not take."""

Chunks = Iterator[tuple[int, str]]


class DelimitedTable(InputTable):
    """Text with a row on each line. Unless the delimiter is given, the header settles it."""

    row_word = "line"
    delimiter: str

    def __init__(self, text: TextFile, options: ReadOptions, is_header: IsHeader) -> None:
        self.name, self._text, self._has_quotes = text.name, text, options.quotes
        self.size, self.rows = text.measure()
        self._fields = found[1] if (found := _FIELDS.match(text.start)) else ""
        _, start = next(self._chunks(_HEAD_CHARACTERS), (1, ""))
        widest = max(len(_ANY_DELIMITER.findall(line)) for line in start.split("\n"))
        require_within(self.name, widest, MAX_COLUMNS, "columns")
        if _NOT_A_TABLE.match(start):
            raise self.error(f"this is not a table; it starts with {shown(start)}. Save it as CSV")
        # Brackets in a name would mean a unit, so cs(Host) becomes cs-Host.
        names = self._fields.replace("(", "-").replace(")", "").replace(",", " ").split()
        declared = _DECLARED.match(text.start)
        given = options.delimiter or (declared and declared[1])
        if names and not given:
            given = "\t" if "\t" in start else "," if "," in self._fields else " "
        delimiters = [_SPELLINGS.get(given, given)] if given else _NAMES
        heads = {each: self._head(start, each) for each in delimiters}
        self.delimiter = max(heads, key=lambda each: _fit(heads[each], each, is_header))
        self.head = [TableRow(0, names)] * bool(names) + heads[self.delimiter]
        self.has_column_names = bool(names)
        if not given and any(_REQUEST.search(row.cells[0]) for row in self.head[:1]):
            advice = "set --delimiter space, --user-column and --file-column"
            raise self.error(f"this is a web log in neither common nor combined format; {advice}")
        self.form = f"{_NAMES.get(self.delimiter, repr(self.delimiter))}-separated"

    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        for line, text in (chunks := self._chunks()):
            lines, offsets, cells, broken = self._split(line, text, self.delimiter, chunks)
            filled_before = np.append(0, np.cumsum(flags(pc.not_equal(cells, ""))))
            starts, ends = offsets[:-1], offsets[1:]
            wanted = (lines >= first_line) & (filled_before[ends] > filled_before[starts])
            for row, length in broken.items():
                if wanted[row] or length > 1:
                    self._reject_quote(cells[starts[row]].as_py(), int(lines[row]), length > 1)
                wanted[row] = False
            lines, starts, ends = lines[wanted], starts[wanted], ends[wanted]
            overflows = filled_before[ends] > filled_before[np.minimum(starts + width, ends)]
            if (bad := (ends - starts < width) | overflows).any():
                found = cells[starts[bad][0] : ends[bad][0]].to_pylist()
                fault = f"has {counted(len(found), 'cell')} where the table has {width}"
                advice = f", or quote any cell that holds {self.delimiter!r}"
                self.reject(f"{shown(self.delimiter.join(found))} {fault}", lines[bad], advice)
            lines, positions = lines[~bad], starts[~bad] + np.asarray(columns)[:, None]
            cells = cells.take(positions.ravel())
            # Two stray quotes make one valid cell of the rows between them.
            rows = "(?s){0}.*\n|\n.*{0}".format(re.escape(self.delimiter))
            if '"' in text and (hides := flags(pc.match_substring_regex(cells, rows))).any():
                cell = int(hides.argmax())
                self._reject_quote(cells[cell].as_py(), lines[cell % len(lines)], hides_rows=True)
            yield Block(lines, cells)

    def _reject_quote(self, text: str, line: int, hides_rows: bool) -> None:
        fault = f"{shown(text)} opens a quote that does not close where its cell ends"
        advice = ", or in a log whose quotes are only text set --no-quotes"
        if hides_rows:  # So it cannot be skipped as one.
            raise self.error(f"{fault}; repair it{advice}", line)
        self.reject(fault, [line], advice)

    def _chunks(self, size: int | None = None) -> Chunks:
        """The text in pieces. A `sep=` line, and the comments beside `#Fields:`, become blank."""
        for line, text in self._text.chunks(size):
            for again in re.finditer(r"(?m)^#Fields:(.*)", text) if self._fields else ():
                if again[1] != self._fields:
                    place = line + text.count("\n", 0, again.start())
                    raise self.error("the #Fields change, so cut the file in two here", place)
            text = text[found.end() :] if line == 1 and (found := _DECLARED.match(text)) else text
            yield line, re.sub(r"(?m)^#.*", "", text) if self._fields else text

    def _head(self, text: str, delimiter: str) -> list[TableRow]:
        lines, offsets, cells, _ = self._split(1, text, delimiter, iter(()))
        plain = cells.to_pylist()
        rows = (TableRow(int(n), plain[offsets[k] : offsets[k + 1]]) for k, n in enumerate(lines))
        return [row for row in rows if row.filled][:HEAD_ROWS]

    def _split(
        self, line: int, text: str, delimiter: str, more: Chunks
    ) -> tuple[Integers, Integers, pa.Array, dict[int, int]]:
        """The line of each row, where each row starts among the cells, and all cells, trimmed.

        Last come the rows with a faulty quote, each with the number of lines that it takes.
        """
        if self._has_quotes and '"' in text:
            return _split_quoted(line, text, delimiter, more)
        rows = pc.split_pattern(pa.array([text]), "\n").flatten()
        if delimiter == " ":
            rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(rows))
        else:
            rows = pc.split_pattern(rows, delimiter)
        is_padded = any(each in text for each in PADDING if each not in ("\n", delimiter))
        cells = pc.utf8_trim(rows.flatten(), PADDING) if is_padded else rows.flatten()
        return line + np.arange(len(rows)), rows.offsets.to_numpy().astype(np.int64), cells, {}


def _split_quoted(
    line: int, text: str, delimiter: str, more: Chunks
) -> tuple[Integers, Integers, pa.Array, dict[int, int]]:
    """Split with `csv`. If the text ends inside a quoted cell, the next chunk is taken too."""
    single = delimiter if len(delimiter) == 1 else _STAND_IN
    lines: list[str] = []

    def lines_of(chunk: tuple[int, str]) -> list[str]:
        part = chunk[1].replace("\t" if single == " " else delimiter, single)
        if single != " ":  # `csv` skips spaces before an opening quote, and not after its end.
            part = re.sub(f'"(?<!"") +(?=[{re.escape(single)}\\n])', '"', part)
        lines.extend(new := io.StringIO(part).readlines())
        return new

    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    source = chain(lines_of((line, text)), chain.from_iterable(map(lines_of, more)))
    reader = csv.reader(source, delimiter=single, skipinitialspace=True, strict=True)
    cells: list[str] = []
    starts: list[int] = []
    offsets, broken = [0], {}
    while (start := reader.line_num) < len(lines):
        try:
            cells += next(reader)
        except csv.Error:
            cells.append(lines[start])
            broken[len(starts)] = reader.line_num - start
        starts.append(start)
        offsets.append(len(cells))
    texts = pa.array(cells, pa.string())
    if single == _STAND_IN:
        texts = pc.replace_substring(texts, single, delimiter)
    return line + np.array(starts), np.array(offsets), pc.utf8_trim(texts, PADDING), broken


def _fit(head: list[TableRow], delimiter: str, is_header: IsHeader) -> tuple[float, ...]:
    """How well a delimiter explains the first rows, with the strongest evidence first."""
    rows = [row.cells for row in head if len(row.cells) > 1]
    width, regular = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    has_header = any(len(row) == width and is_header(row) for row in rows[:40])
    if not rows or (not has_header and 2 * len(rows) < len(head)):
        return (False, False, delimiter == ",")
    cells = [cell for row in rows for cell in row[:20]]
    clean = sum(is_number(cell) or not _ANY_DELIMITER.search(cell) for cell in cells) / len(cells)
    # Titles are full of spaces, and seldom hold a tab or "::".
    rarity = {" ": 0, "\t": 2, "::": 2}.get(delimiter, 1)
    return (has_header, True, rarity, clean * regular / len(head))
