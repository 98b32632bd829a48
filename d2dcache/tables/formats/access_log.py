"""Web server and CDN logs, in the common and the combined format.

A line becomes a row of `COLUMNS`. The path loses its query string, and `forwarded-for` holds the
addresses that a proxy has added to the line, if any.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...common.wording import shown
from ..arrow import flags, pa, pc
from ..table import HEAD_ROWS, PADDING, Block, InputTable, TableRow
from .text import TextFile

COLUMNS = ("client", "path", "time", "bytes", "status", "method", "forwarded-for")
ADDRESS = r"(?i:(?:\d+\.){3}\d+|(?:[\da-f]+:){7}[\da-f]+|[\da-f:]*::[\da-f:.]*)"

# A virtual host or syslog's prefix may come before the client, and proxies after it. The name of
# a user who logged in may have several words.
_LINE = (
    r'^(?:[^\t,;|"]*? )??(?P<client>[^\s,;|"-][^\s,;|]*)(?:, ?[^\s,]+)* '
    r"(?:-(?: [^\s\[-]\S*){2,}|\S+ \S+) "
    r"\[(?P<time>\d[^\]]*\d:\d\d[^\]]*)\] "
    r'"(?P<method>[A-Z]*) ?(?P<path>(?:[^\s"?#\\]|\\.)*)(?:[^"\\]|\\.)*" '
    r"(?P<status>\d{3}|-) (?P<bytes>\d+|-)(?:\s|$)"
)
_ADDRESSES = rf'(?:unknown, ?)*{ADDRESS}(?::\d+)?(?:, ?[^\s",]+)*'
_FORWARDED = rf'(?: |(?i:for|xff)=)(?P<addresses>"{_ADDRESSES}"|{_ADDRESSES}$)'
_NO_COMMENT = "^[^#]"
_LINES_LOOKED_AT = 20


def is_access_log(text: TextFile) -> bool:
    """Whether at least half of the first lines are those of a web server's log."""
    lines = [line.strip(PADDING) for line in text.start.split("\n") if line.strip(PADDING)]
    first = pa.array(lines[:_LINES_LOOKED_AT], pa.string())
    fitting = int(flags(pc.match_substring_regex(first, _LINE)).sum())
    return fitting > 0 and 2 * fitting >= len(first)


class AccessLog(InputTable):
    """A web server's log, as a table with the fixed `COLUMNS`."""

    row_word = "line"
    has_column_names = True

    def __init__(self, text: TextFile) -> None:
        self.name, self.size, self.rows, self._text = text.name, text.size, text.rows, text
        self.form = f"web server log, {text.form}"
        self.head = [TableRow(0, list(COLUMNS))]
        for lines, raw, fields in text.matches(_NO_COMMENT, _LINE):
            kept = np.flatnonzero(flags(fields.is_valid()))[:HEAD_ROWS]
            cells = [_cells(name, raw.take(kept), fields.take(kept)) for name in COLUMNS]
            for line, *row in zip(lines[kept], *(each.to_pylist() for each in cells), strict=True):
                self.head.append(TableRow(int(line), row))
            if len(kept):
                return

    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        for lines, text, fields in self._text.matches(_NO_COMMENT, _LINE):
            if (bad := flags(fields.is_null())).any():
                first = shown(text[int(bad.argmax())].as_py())
                self.reject(f"{first} is not in the common log format", lines[bad])
                lines, text, fields = lines[~bad], text.filter(~bad), fields.filter(~bad)
            yield Block.of_columns(self, lines, [_cells(COLUMNS[n], text, fields) for n in columns])


def _cells(column: str, text: pa.Array, fields: pa.StructArray) -> pa.Array:
    if column != "forwarded-for":
        return fields.field(column)
    return pc.struct_field(pc.extract_regex(text, _FORWARDED), "addresses").fill_null("")
