"""JSON Lines, and JSON arrays of records. An inner record's keys are columns such as `user.id`.

pyarrow's JSON reader is of no use here: it refuses ids that mix numbers with text, and arrays.
"""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from ...common.wording import listed, shown
from ..sources import MAX_LINE_BYTES
from ..table import HEAD_ROWS, LIST, PADDING, Block, InputTable, TableRow
from .text import TextFile

Record = dict[str, Any]

_COMMENT = ("#", "//", "```")
_COMMENTS = r"(?:\s*+(?:#|//|```).*\n)*+\s*+"
_START = re.compile(_COMMENTS + r'(?:(?:\[\s*)?\{\s*"|\[\s*\]\s*$)')
# An object may be around the array, as APIs answer: {"count": 2, "results": [{...
_OPENING = re.compile(_COMMENTS + r"(?:\{(?:[^\[]|\[(?!\s*\{))*+)?\[")
_BY_COLUMN = re.compile(r"^0\.|\.0$|^columns$")
"""Keys that show a frame which pandas saved column by column, and not as records."""
_ELEMENT_START = re.compile(r"[^\s,]")
_PIECE_CHARACTERS = 2**20
_RECORDS_FOR_NAMES = 2_000


class Records(InputTable):
    """JSON records as rows, whose columns are the keys of the first records."""

    has_column_names = True

    def __init__(self, text: TextFile) -> None:
        self.name, self.size, self._text = text.name, text.measure()[0], text
        self._is_lines = _has_a_record_a_line(text.start)
        self.row_word = "line" if self._is_lines else "record"
        self.form = "JSON Lines" if self._is_lines else "JSON"
        found = islice(self._records(), _RECORDS_FOR_NAMES)
        records = [(line, each) for line, each in found if isinstance(each, dict)]
        self._keys = list(dict.fromkeys(key for _, record in records for key in record))
        if len(records) == 1 and any(map(_BY_COLUMN.search, self._keys)):
            raise self.error('this is no list of records; in pandas, save it with orient="records"')
        self.head = [TableRow(0, [key.strip() for key in self._keys])] if self._keys else []
        for line, record in records[:HEAD_ROWS]:
            self.head.append(TableRow(line, [_text(record.get(key)) for key in self._keys]))

    @staticmethod
    def starts(text: TextFile) -> bool:
        return _START.match(text.start) is not None

    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        return Block.of_rows(self._rows([self._keys[column] for column in columns]))

    def _rows(self, keys: list[str]) -> Iterator[tuple[int, list[str]]]:
        seen: set[str] = set()
        for line, record in self._records():
            if isinstance(record, str):
                self.reject(f"{shown(record)} is not a JSON record", [line])
            else:
                seen.update(record)
                yield line, [_text(record.get(key)) for key in keys]
        if late := sorted(seen.difference(self._keys)):
            self.note = f"not used, as the first records lack them: {listed(late)}"

    def _records(self) -> Iterator[tuple[int, Record | str]]:
        """Each record with its place, or the text that stands there instead."""
        return self._lines() if self._is_lines else enumerate(self._elements(), start=1)

    def _lines(self) -> Iterator[tuple[int, Record | str]]:
        for first, chunk in self._text.chunks():
            for line, whole in enumerate(chunk.split("\n"), first):
                if (text := whole.strip(PADDING + ",")) and not text.startswith(_COMMENT):
                    record = _record(text)
                    yield line, text if record is None else record

    def _elements(self) -> Iterator[Record | str]:
        """The elements of a JSON array, decoded one by one so that it need not fit in memory."""
        decode = json.JSONDecoder().raw_decode
        with self._text.open() as file:
            text = file.read(_PIECE_CHARACTERS)
            opening = _OPENING.match(text)
            position, count = opening.end() if opening else 0, 0
            while True:
                element = _ELEMENT_START.search(text, position)
                position = element.start() if element else len(text)
                if opening and text.startswith("]", position):
                    if re.search(r"\[\s*\{", text[position:] + file.read(_PIECE_CHARACTERS)):
                        raise self.error("there are several lists of records; keep one of them")
                    return
                try:
                    value, end = decode(text, position)
                except (ValueError, RecursionError):
                    text, position = text[position:], 0
                    if len(text) <= MAX_LINE_BYTES and (more := file.read(_PIECE_CHARACTERS)):
                        text += more
                        continue
                    if not opening and not text:
                        return
                    message = f"the JSON is cut short or damaged at {shown(text)}"
                    raise self.error(message, count + 1) from None
                yield _flat(value) if isinstance(value, dict) else text[position:end]
                position, count = end, count + 1


def _has_a_record_a_line(start: str) -> bool:
    """Whether the text is JSON Lines. If its first line is damaged, the second decides."""
    lines = [line.strip(PADDING + ",") for line in start.split("\n")]
    first, *rest = (line for line in lines if line and not line.startswith(_COMMENT))
    if _record(first) is not None:
        return bool(rest) or not _OPENING.match(first)
    return bool(rest) and "[" not in first and _record(rest[0]) is not None


def _record(text: str) -> Record | None:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if not isinstance(value, dict):
        return None
    return _flat(value) if text.count("{") > 1 else value


def _flat(record: Record) -> Record:
    """The record with its inner records' keys brought up to the top, as in `user.id`."""
    for key in [key for key, value in record.items() if type(value) is dict]:
        record |= {f"{key}.{name}": value for name, value in _flat(record.pop(key)).items()}
    return record


def _text(value: object) -> str:
    if isinstance(value, str):
        return value.strip(PADDING)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    return "" if value is None or value != value else LIST * (type(value) is list) + str(value)
