"""Sheets of xlsx workbooks."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from itertools import islice
from typing import Any

import openpyxl

from ...common.errors import require_known
from ...common.wording import listed, shown
from ..sources import MAX_WORKBOOK_BYTES, File, require_within
from ..table import HEAD_ROWS, PADDING, SPREADSHEET_ERROR, Block, InputTable, IsHeader, TableRow


class Sheet(InputTable):
    """A workbook's named sheet, or else its only one with content, or with a known header."""

    def __init__(self, file: File, name: str | None, is_header: IsHeader):
        self.name, self._path = file.name, file.path
        with zipfile.ZipFile(self._path) as archive:
            self.size = sum(part.file_size for part in archive.infolist())
        require_within(self.name, self.size, MAX_WORKBOOK_BYTES, "bytes, unpacked")
        with self._workbook(values=False) as book:
            heads = {each.title: list(islice(_filled(each), HEAD_ROWS)) for each in book.worksheets}
        if name is None:
            filled = [title for title, head in heads.items() if head] or list(heads)[:1]
            fitting = [n for n in filled if any(is_header([*map(_text, r)]) for _, r in heads[n])]
            if len(fitting or filled) != 1:
                advice = "choose a log's with --sheet, and save any other table alone"
                raise self.error(f"there are the sheets {listed(filled)}; {advice}")
            name = (fitting or filled)[0]
        require_known(f"sheet of {file}:", name, heads)
        self._name, self.form = name, f"xlsx, sheet {shown(name)}"
        width = max((len(cells) for _, cells in heads[name]), default=0)
        self.head = [row for row in self._as_text(iter(heads[name]), width) if row.filled]

    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        def rows(sheet: Any) -> Iterator[TableRow]:
            for line, cells in self._as_text(_filled(sheet), width):
                if line >= first_line and (stray := [cell for cell in cells[width:] if cell]):
                    self.reject(f"{shown(stray[0])} lies outside the table", [line])
                elif line >= first_line and any(cells):
                    yield TableRow(line, [cells[column] for column in columns])

        with self._workbook(values=False) as book:
            yield from Block.of_rows(rows(book[self._name]))

    def _as_text(self, rows: Iterator[tuple[int, Any]], width: int) -> Iterator[TableRow]:
        """Rows of at least `width` cells of text, with each formula's stored value in its place."""
        stored = self._stored_rows()  # Lazily, so most workbooks are parsed only once.
        for line, cells in rows:
            if formulas := [n for n, cell in enumerate(cells) if cell.data_type == "f"]:
                cells = next(values for number, values in stored if number == line)
                if any(cells[n].value is None and cells[n].data_type != "str" for n in formulas):
                    advice = "open the workbook in a spreadsheet and save it again"
                    raise self.error(f"a formula has no stored value; {advice}", line)
            yield TableRow(line, [*map(_text, cells), *[""] * (width - len(cells))])

    def _stored_rows(self) -> Iterator[tuple[int, Any]]:
        with self._workbook(values=True) as book:
            yield from _numbered(book[self._name])

    @contextmanager
    def _workbook(self, values: bool) -> Iterator[Any]:
        # Given a file rather than a path, openpyxl does not go by the extension.
        with self._path.open("rb") as file, nullcontext() if values else warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=values)) as book:
                yield book


def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some writers understate the size, which would hide rows.
    return enumerate(sheet.iter_rows(), start=1)


def _filled(sheet: Any) -> Iterator[tuple[int, Any]]:
    return (row for row in _numbered(sheet) if any(cell.value is not None for cell in row[1]))


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or cell.data_type == "e":  # #N/A is no id.
        return "" if value is None else SPREADSHEET_ERROR + value
    if type(value) in (int, float) and abs(value) < 2**63 and value == int(value):
        # 7 in the format 000 is the id 007.
        digits = len(cell.number_format) if set(cell.number_format) == {"0"} else 0
        return str(int(value)).zfill(digits)
    return str(value).strip(PADDING)
