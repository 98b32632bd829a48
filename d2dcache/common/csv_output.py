"""CSV files that scripts can join on and that spreadsheets can open without harm."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from .folders import draft_of, writing

_FORMULA = re.compile(r"(?![-+][0-9]+(?:\.[0-9]+)?\Z)'*(?:\s*[=+\-@]|[\t\r])")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}+"
_NUMBER_OR_DATE = re.compile(
    rf"(?=.*\d)(?:[\d\s.,:/()%$€£¥+-]|{_MONTH}|(?<=[\d\s.])(?:[ap]m?|[etz])){{1,200}}+"
    r"|true|false|#[a-z/0]+[!?]?",
    re.IGNORECASE,
)
_MOST_REMEMBERED = 200_000


def _guarded(text: str, excel: bool = False) -> str:
    """Escape text that a spreadsheet would run, or with `excel` turn into a number or a date."""
    if excel and _NUMBER_OR_DATE.fullmatch(text):
        return f'="{text}"'
    return "'" + text if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    """Remove the apostrophe that was put before a formula sign when the cell was written.

    Text that began with an apostrophe of its own got one more, so it too comes back as it was.
    """
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


class _SpelledCells(dict[object, str]):
    """Maps a value to its cell. It remembers text, because the same ids come again and again."""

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


class CsvRenderer:
    """Turns rows into CSV: text quoted, numbers as numbers and None as an empty cell.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. With `excel`, text
    that it would turn into a number or a date is written as ="007". Any process can render, and
    leave only `CsvWriter.write_text` to the one that has the file.
    """

    def __init__(self, excel: bool = False) -> None:
        self._excel = excel
        self._cell = _SpelledCells(excel).__getitem__

    def __reduce__(self) -> tuple[type[Self], tuple[bool]]:
        return type(self), (self._excel,)

    def header(self, names: Sequence[str]) -> str:
        return ",".join(name if name.isidentifier() else self._cell(name) for name in names) + "\n"

    def rows(self, rows: Iterable[Iterable[object]]) -> str:
        return "".join([",".join(map(self._cell, row)) + "\n" for row in rows])

    def caches(self, cluster: str, caches: Mapping[str, Sequence[str]]) -> str:
        """One cluster's rows of caches.csv."""
        cell, parts = self._cell, []
        for user, files in caches.items():
            if files:
                start = f"{cell(cluster)},{cell(user)},"
                parts += [start, f"\n{start}".join(map(cell, files)), "\n"]
        return "".join(parts)


class CsvWriter:
    """Writes a UTF-8 CSV file, which appears under its name only if the `with` block ends well."""

    def __init__(self, path: Path, header: Sequence[str], excel: bool = False) -> None:
        self._path = path
        self.render = CsvRenderer(excel)
        with ExitStack() as stack, writing(path):
            draft = stack.enter_context(draft_of(path))
            self._file = draft.open("w", encoding="utf-8-sig" if excel else "utf-8", newline="")
            stack.callback(self._close)
            self._file.write(self.render.header(header))
            self._ending = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._ending.__exit__(*exception)

    def write_rows(self, rows: Iterable[Iterable[object]]) -> None:
        self.write_text(self.render.rows(rows))

    def write_text(self, text: str) -> None:
        with writing(self._path):
            self._file.write(text)

    def _close(self) -> None:
        with writing(self._path):
            self._file.close()


def caches_writer(folder: Path, excel: bool = False) -> CsvWriter:
    """Open a folder's caches.csv, for the text that `CsvRenderer.caches` makes."""
    return CsvWriter(folder / "caches.csv", ("cluster", "user", "file"), excel)
