"""Parquet files. Rows count from 1, and the column names stand in row 0."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..table import (
    BLOCK_CELLS,
    HEAD_ROWS,
    MAX_BYTES,
    MAX_ROWS,
    PADDING,
    Block,
    Row,
    Table,
    require_within,
)

_PANDAS_INDEX = "__index_level_0__"


class ParquetTable(Table):
    form = "Parquet"
    has_column_names = True

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._file() as file:
            require_within(path, file.metadata.num_rows, MAX_ROWS, "rows")
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            size = sum(group.total_byte_size for group in groups)
            require_within(path, size, MAX_BYTES, "bytes, unpacked")
            # pandas stores its index last; in a matrix it names the users, which come first.
            self._names = sorted(file.schema_arrow.names, key=lambda name: name != _PANDAS_INDEX)
            self.head = [Row(0, [name.replace(_PANDAS_INDEX, "").strip() for name in self._names])]
            if len(set(self._names)) < len(self._names):
                raise self.error("two columns have the same name")
            if (batch := next(file.iter_batches(HEAD_ROWS), None)) is not None:
                columns = [_text(batch[name]).to_pylist() for name in self._names]
                rows = enumerate(zip(*columns, strict=True), start=1)
                self.head += [Row(line, list(cells)) for line, cells in rows if any(cells)]

    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        names = [self._names[column] for column in columns]
        line = 1
        with self._file() as file:
            for batch in file.iter_batches(BLOCK_CELLS // len(names) + 1, columns=names):
                by_column = pa.concat_arrays([_text(batch[name]) for name in names])
                by_row = np.arange(len(by_column)).reshape(len(names), -1).T.ravel()
                lines = np.arange(line, line + len(batch))
                block = Block(self, lines, by_column.take(by_row), len(names))
                is_blank = block.equals("").reshape(-1, len(names)).all(axis=1)
                yield block.rows(np.asarray(~is_blank))
                line += len(batch)

    @contextmanager
    def _file(self) -> Iterator[pq.ParquetFile]:
        try:
            with self.path.open("rb") as raw, pq.ParquetFile(raw) as file:
                yield file
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            raise self.error(f"the Parquet file is cut short or damaged ({error})") from None


def _text(values: pa.Array) -> pa.Array:
    """Cells as a person would type them: 7.0 is 7, and what is missing is empty."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_timestamp(values.type):
        values = values.cast(pa.timestamp(values.type.unit))
    elif pa.types.is_duration(values.type):
        values = pc.divide(values.cast(pa.duration("ns")).cast(pa.int64()).cast("f8", False), 1e9)
    try:
        text = values.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # Raw bytes, UUIDs, lists.
        text = pa.array(map(_spelled, values.to_pylist()), pa.string())
    if pa.types.is_floating(values.type):
        values = values.cast(pa.float64())
        is_whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**63))
        whole = pc.if_else(is_whole, values, 0.0).cast(pa.int64(), safe=False).cast(pa.string())
        text = pc.if_else(pc.is_nan(values), "", pc.if_else(is_whole, whole, text))
    return pc.utf8_trim(text.fill_null(""), PADDING)


def _spelled(value: object) -> str:
    if isinstance(value, bytes):
        return "0x" + value.hex()
    return "" if value is None else str(value)
