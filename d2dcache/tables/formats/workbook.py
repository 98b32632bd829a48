"""Sheets of xlsx workbooks."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

import numpy as np
import openpyxl

from ...common.errors import InputError, require_known
from ...common.wording import listed, shown
from ..arrow import pa
from ..sources import MAX_WORKBOOK_BYTES, File, require_within
from ..table import (
    BLOCK_CELLS,
    HEAD_ROWS,
    PADDING,
    SPREADSHEET_ERROR,
    Block,
    InputTable,
    IsHeader,
    TableRow,
)


class Sheet(InputTable):
    """One sheet of a workbook.

    It is the named sheet, or else the only one with content, or the only one with a known header.
    """

    def __init__(self, file: File, name: str | None, is_header: IsHeader):
        self.name, self._path = file.name, file.path
        with self._workbook() as book:
            heads = {each.title: list(islice(_rows(each), HEAD_ROWS)) for each in book.worksheets}
        if name is None:
            filled = [title for title, head in heads.items() if head] or list(heads)[:1]
            fitting = [each for each in filled if any(is_header(row.cells) for row in heads[each])]
            if len(fitting or filled) != 1:
                raise self.error(f"choose among the sheets {listed(filled)} with --sheet")
            name = (fitting or filled)[0]
        require_known(f"sheet of {file}:", name, heads)
        self._name = name
        self.form = f"xlsx, sheet {shown(name)}"
        width = max((len(row.cells) for row in heads[name]), default=0)
        self.head = [TableRow(line, _padded(cells, width)) for line, cells in heads[name]]
        if not self.head:
            self._require_stored_values(1, 0, [])

    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        self._require_stored_values(first_line, width, columns)
        with self._workbook() as book:
            rows = (row for row in _rows(book[self._name]) if row.line >= first_line)
            while batch := list(islice(rows, BLOCK_CELLS // width + 1)):
                lines: list[int] = []
                text: list[str] = []
                for line, cells in batch:
                    if stray := [cell for cell in cells[width:] if cell]:
                        self.reject(f"{shown(stray[0])} lies outside the table", [line])
                        continue
                    lines.append(line)
                    text += map(_padded(cells, width).__getitem__, columns)
                yield Block(self, np.array(lines), pa.array(text, pa.string()), len(columns))

    def _require_stored_values(self, first_line: int, width: int, columns: Sequence[int]) -> None:
        """Refuse a formula that no spreadsheet has computed, as it would pass for an empty cell."""
        used = set(columns)
        for cell in self._formulas_without_values():
            # With no header, a last column of such cells looks like no column at all.
            is_unseen = not used or (cell.row, cell.column) == (first_line, width + 1)
            if cell.row >= first_line and (cell.column - 1 in used or is_unseen):
                raise self.error(
                    f"the formula in cell {cell.coordinate} has no stored value; open the "
                    "workbook in a spreadsheet and save it again",
                    cell.row,
                )

    def _formulas_without_values(self) -> Iterator[Any]:
        if not self._has_formulas():
            return
        with self._workbook() as values, self._workbook(values=False) as formulas:
            for rows in zip(_cells(values[self._name]), _cells(formulas[self._name]), strict=True):
                for stored, cell in zip(*rows, strict=True):
                    is_stored = (
                        stored.value is not None or stored.data_type == "str"
                    )  # A stored "".
                    if cell.data_type == "f" and not is_stored:
                        yield cell

    def _has_formulas(self) -> bool:
        """Whether the XML mentions a formula. This spares most workbooks a look at every cell."""
        with zipfile.ZipFile(self._path) as archive:
            for name in (each for each in archive.namelist() if "worksheets/" in each):
                with archive.open(name) as part:
                    data = b""
                    while more := part.read(2**20):
                        if re.search(rb"[<:]f[ >/]", data := data[-2:] + more):
                            return True
        return False

    @contextmanager
    def _workbook(self, values: bool = True) -> Iterator[Any]:
        try:
            with zipfile.ZipFile(self._path) as archive:
                self.size = sum(part.file_size for part in archive.infolist())
                if "[Content_Types].xml" not in archive.namelist():
                    raise self.error("this archive is no xlsx workbook; unpack it or save as CSV")
            require_within(self.name, self.size, MAX_WORKBOOK_BYTES, "bytes, unpacked")
            # Given a file rather than a path, openpyxl does not go by the extension.
            with self._path.open("rb") as file, warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")
                book = openpyxl.load_workbook(file, read_only=True, data_only=values)
                with closing(book):
                    yield book
        except InputError:
            raise
        except Exception as error:  # Damage surfaces as whatever zip, XML or openpyxl trips on.
            raise self.error(f"the workbook is cut short or damaged ({error})") from None


def _cells(sheet: Any) -> Any:
    sheet.reset_dimensions()  # Some writers understate the size, which would hide rows.
    return sheet.iter_rows()


def _rows(sheet: Any) -> Iterator[TableRow]:
    for line, row in enumerate(_cells(sheet), start=1):
        cells = [_text(cell) for cell in row]
        if any(cells):
            yield TableRow(line, cells)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or cell.data_type == "e":  # #N/A is no id.
        return "" if value is None else SPREADSHEET_ERROR + value
    if type(value) in (int, float) and abs(value) < 2**63 and value == int(value):
        # 7 in the format 000 is the id 007.
        digits = len(cell.number_format) if set(cell.number_format) == {"0"} else 0
        return str(int(value)).zfill(digits)
    return str(value).strip(PADDING)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))
