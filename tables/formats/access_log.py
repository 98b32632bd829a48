"""Web server and CDN logs, in the common and the combined format."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ...common.wording import shown
from ...planner.arrays import Flags
from ..arrow import flags, pa, pc
from ..table import HEAD_ROWS, PADDING, Block, InputTable, Integers, TableRow
from .text import TextFile

COLUMNS = ("client", "path", "time", "bytes", "status")

# A virtual host or syslog's prefix may come before the client, and proxies after it.
_LINE = (
    r'^(?:[^\t,;|"]*? )??(?P<client>[^\s,;|"-][^\s,;|]*)(?:, ?[^\s,]+)* \S+ \S+ '
    r"\[(?P<time>\d[^\]]*\d:\d\d[^\]]*)\] "
    r'"(?P<method>[A-Z]*) ?(?P<path>(?:[^\s"?#\\]|\\.)*)(?:[^"\\]|\\.)*" '
    r"(?P<status>\d{3}|-) (?P<bytes>\d+|-)(?:\s|$)"
)
_LINES_LOOKED_AT = 20


def is_access_log(text: TextFile) -> bool:
    lines = [line.strip(PADDING) for line in text.start.split("\n") if line.strip(PADDING)]
    first = pa.array(lines[:_LINES_LOOKED_AT], pa.string())
    fitting = int(flags(pc.match_substring_regex(first, _LINE)).sum())
    return fitting > 0 and 2 * fitting >= len(first)


class AccessLog(InputTable):
    """Its rows are the successful GETs."""

    row_word = "line"
    has_column_names = True
    lack = "no request is a successful GET"

    def __init__(self, text: TextFile) -> None:
        self.name, self.size, self.rows, self._text = text.name, text.size, text.rows, text
        self.form = f"web server log, {text.form}"
        self.left_out: Counter[str] = Counter()
        self.head = [TableRow(0, list(COLUMNS))]
        for lines, _, fields in self._parsed():
            kept = np.flatnonzero(np.logical_and(*_outcomes(fields)))[:HEAD_ROWS]
            for line, row in zip(lines[kept], fields.take(kept).to_pylist(), strict=True):
                self.head.append(TableRow(int(line), [row[name] for name in COLUMNS]))
            if len(kept):
                return

    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        for lines, text, fields in self._parsed():
            if (bad := flags(fields.is_null())).any():
                first = shown(text[int(bad.argmax())].as_py())
                self.reject(f"{first} is not in the common log format", lines[bad])
            is_get, succeeded = _outcomes(fields)
            self.left_out["other than GET"] += int((~bad & ~is_get).sum())
            self.left_out["that did not succeed"] += int((is_get & ~succeeded).sum())
            kept = is_get & succeeded
            by_column = [fields.field(COLUMNS[column]).filter(kept) for column in columns]
            yield Block.of_columns(self, lines[kept], by_column)

    def _parsed(self) -> Iterator[tuple[Integers, pa.Array, pa.StructArray]]:
        """Of the lines that are neither blank nor comments: their numbers, text and fields."""
        for lines, text in self._text.lines():
            text = pc.utf8_trim(text, PADDING)
            filled = flags(pc.match_substring_regex(text, "^[^#]"))
            text = text.filter(filled)
            yield lines[filled], text, pc.extract_regex(text, _LINE)


def _outcomes(fields: pa.StructArray) -> tuple[Flags, Flags]:
    """Which requests are GETs, and which succeeded."""
    is_get = pc.equal(pc.struct_field(fields, "method"), "GET")
    succeeded = pc.starts_with(pc.struct_field(fields, "status"), "2")
    return flags(is_get.fill_null(False)), flags(succeeded.fill_null(False))
