"""CSV files that scripts can join on and that spreadsheets can open without harm."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from ..planner import InputError

_FORMULA = re.compile(r"(?![-+][0-9]+(?:\.[0-9]+)?\Z)'*(?:\s*[=+\-@]|[\t\r])")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}+"
_NUMBER_OR_DATE = re.compile(
    rf"(?=.*\d)(?:[\d\s.,:/()%$€£¥+-]|{_MONTH}|(?<=[\d\s.])(?:[ap]m?|[etz])){{1,200}}+"
    r"|true|false|#[a-z/0]+[!?]?",
    re.IGNORECASE,
)
_MOST_REMEMBERED = 200_000


def _guarded(text: str, excel: bool = False) -> str:
    """The text that stands in a cell for `text`."""
    if excel and _NUMBER_OR_DATE.fullmatch(text):
        return f'="{text}"'
    return "'" + text if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    """Undo the apostrophe. Text that had its own before a formula sign got one more."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


class _Cells(dict[object, str]):
    """Cells as written. Text is remembered, because the same ids come again and again."""

    def __init__(self, excel: bool) -> None:
        self._excel = excel

    def __missing__(self, value: object) -> str:
        if not isinstance(value, str):
            return "" if value is None else str(value)
        if len(self) >= _MOST_REMEMBERED:
            self.clear()
        escaped = _guarded(value, self._excel).replace('"', '""')
        cell = self[value] = f'"{escaped}"' if value else ""
        return cell


class CsvWriter:
    """Writes text quoted, numbers as numbers and None as an empty cell, in UTF-8.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. With `excel`, text
    that it would turn into a number or a date is written as ="007", after a byte-order mark.
    """

    def __init__(self, path: Path, header: Sequence[str], excel: bool = False) -> None:
        self._path = path
        self._cell = _Cells(excel).__getitem__
        with self._naming_the_file():
            self._file = path.open("w", encoding="utf-8-sig" if excel else "utf-8", newline="")
            names = (name if name.isidentifier() else self._cell(name) for name in header)
            self._file.write(",".join(names) + "\n")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._naming_the_file():
            self._file.close()

    def write_rows(self, rows: Iterable[Iterable[object]]) -> None:
        cell = self._cell
        with self._naming_the_file():
            self._file.writelines(",".join(map(cell, row)) + "\n" for row in rows)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None
