"""Which reader a file needs. Its first bytes decide, whatever its name."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from ...planner import InputError
from ..read_options import ReadOptions
from .formats.delimited import DelimitedTable
from .table import Table


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Names the file if the system refuses it, and gives the parser's memory back afterwards."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a pipe; give a file")
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    finally:
        pa.default_memory_pool().release_unused()


def starts_with(path: Path, magic: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(magic)) == magic


def open_table(path: Path, options: ReadOptions, is_header: Callable[[list[str]], bool]) -> Table:
    """`is_header` knows the column names that are sought, which helps to choose among readings."""
    table: Table
    if starts_with(path, b"PK\x03\x04"):
        from .formats.workbook import Sheet

        table = Sheet(path, options.sheet, is_header)
    elif options.sheet is not None:
        raise InputError(f"--sheet is for xlsx workbooks, and {path} is none")
    elif starts_with(path, b"PAR1\x15"):
        from .formats.parquet import ParquetTable

        table = ParquetTable(path)
    elif starts_with(path, b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted workbook; save it as xlsx or CSV")
    else:
        table = DelimitedTable(path, options, is_header)
    if not table.head:
        raise InputError(f"{path} is empty, so there are no users")
    return table
