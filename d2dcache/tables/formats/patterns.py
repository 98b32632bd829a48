"""Text whose lines are taken apart by a pattern: web server logs, and simulators' commands."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...common.wording import shown
from ..arrow import flags, pa, pc
from ..table import HEAD_ROWS, PADDING, Block, InputTable, Integers, TableRow
from .text import TextFile


class Grammar(NamedTuple):
    """The patterns by which a format's lines are found and taken apart."""

    form: str
    marker: str
    """A pattern that marks the lines to be read. Comments and other commands do not match it."""
    pattern: str
    """The pattern that a marked line must match. Its groups are the table's columns."""
    example: str


class PatternTable(InputTable):
    """A table with a row for each line that a grammar marks."""

    row_word = "line"
    has_column_names = True

    def __init__(self, text: TextFile, grammar: Grammar, names: Sequence[str] = ()) -> None:
        self.name, self.form, self._text, self._grammar = text.name, grammar.form, text, grammar
        self.size, self.rows = text.measure()
        self._names = list(names or re.compile(grammar.pattern).groupindex)
        self.head = [TableRow(0, self._names)]
        for lines, raw in self._marked():
            columns = self._cells(raw[:HEAD_ROWS], self._names)[1]
            rows = zip(*(each.to_pylist() for each in columns), strict=True)
            self.head += map(TableRow, lines.tolist(), map(list, rows))
            break

    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        for lines, raw in self._marked():
            matches, cells = self._cells(raw, [self._names[column] for column in columns])
            if not (fits := flags(matches)).all():
                line, example = shown(raw[int(fits.argmin())].as_py()), self._grammar.example
                self.reject(f"{line} is not like {example!r}", lines[~fits])
            yield Block(lines[fits], pa.concat_arrays([each.filter(fits) for each in cells]))

    def _marked(self) -> Iterator[tuple[Integers, pa.Array]]:
        for first, chunk in self._text.chunks():
            raw = pc.utf8_trim(pc.split_pattern(pa.array([chunk]), "\n").flatten(), PADDING)
            marked = np.flatnonzero(flags(pc.match_substring_regex(raw, self._grammar.marker)))
            if len(marked):
                yield first + marked, raw.take(marked)

    def _cells(self, raw: pa.Array, names: list[str]) -> tuple[pa.Array, list[pa.Array]]:
        """Which lines match the pattern, and the named columns."""
        groups = pc.extract_regex(raw, self._grammar.pattern)
        return groups.is_valid(), [self._column(name, raw, groups) for name in names]

    def _column(self, name: str, raw: pa.Array, groups: pa.StructArray) -> pa.Array:
        return groups.field(name)


ADDRESS = r"(?i:(?:\d+\.){3}\d+|(?:[\da-f]+:){7}[\da-f]+|[\da-f:]*::[\da-f:.]*)"
_ADDRESSES = rf'(?:unknown, ?)*{ADDRESS}(?::\d+)?(?:, ?[^\s",]+)*'
_FORWARDED = rf'(?: |(?i:for|xff)=)(?P<addresses>"{_ADDRESSES}"|{_ADDRESSES}$)'
# A virtual host or syslog's prefix may come before the client, and proxies after it. The name of
# a user who logged in may have several words.
_REQUESTS = Grammar(
    "web server log",
    "^[^#]",
    r'^(?:[^\t,;|"]*? )??(?P<client>[^\s,;|"-][^\s,;|]*)(?:, ?[^\s,]+)* '
    r"(?P<user>-(?: [^\s\[-]\S*){2,}|\S+ \S+) \[(?P<time>\d[^\]]*\d:\d\d[^\]]*)\] "
    r'"(?P<method>[A-Z]*) ?(?P<path>(?:[^\s"#\\]|\\.)*)(?:[^"\\]|\\.)*" '
    r"(?P<status>\d{3}|-) (?P<bytes>\d+|-)(?:\s|$)",
    '192.0.2.1 - ann [31/Jan/2024:12:30:00 +0000] "GET /a HTTP/1.1" 200 512',
)


class AccessLog(PatternTable):
    """A web server's log in the common or the combined format."""

    def __init__(self, text: TextFile) -> None:
        names = ("client", "path", "time", "bytes", "status", "method", "forwarded-for", "user")
        super().__init__(text, _REQUESTS, names)

    @staticmethod
    def starts(text: TextFile) -> bool:
        """Whether any of the first lines is one of such a log."""
        first = pa.array([line.strip(PADDING) for line in text.start.split("\n", 20)[:20]])
        return bool(flags(pc.match_substring_regex(first, _REQUESTS.pattern)).any())

    def _column(self, name: str, raw: pa.Array, groups: pa.StructArray) -> pa.Array:
        if name == "forwarded-for":
            return pc.struct_field(pc.extract_regex(raw, _FORWARDED), "addresses").fill_null("")
        if name == "user":  # The group starts with identd's answer, which nobody uses.
            return pc.list_element(
                pc.split_pattern(pc.utf8_rpad(groups.field(name), 1), " ", max_splits=1), 1
            )
        return groups.field(name)
