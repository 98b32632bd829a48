"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq

from ..files import File
from ..table import MAX_BYTES, require_within
from .arrow import TypedTable


class ParquetTable(TypedTable):
    form = "Parquet"

    def __init__(self, file: File) -> None:
        self.name, self._path = file.name, file.path
        with self._file() as parquet:
            groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
            self.size = sum(group.total_byte_size for group in groups)
            self.rows, schema = parquet.metadata.num_rows, parquet.schema_arrow
        require_within(self.name, self.size, MAX_BYTES, "bytes, unpacked")
        self._names = schema.names
        if len(set(self._names)) < len(self._names):
            raise self.error("two columns have the same name")
        self._read_names(schema)

    def _batches(self, rows: int, fields: list[int]) -> Iterator[list[pa.Array]]:
        names = [self._names[field] for field in fields]
        with self._file() as parquet:
            for batch in parquet.iter_batches(rows, columns=names):
                yield [batch[name] for name in names]

    @contextmanager
    def _file(self) -> Iterator[pq.ParquetFile]:
        try:
            with self._path.open("rb") as raw, pq.ParquetFile(raw) as parquet:
                yield parquet
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            raise self.error(f"the Parquet file is cut short or damaged ({error})") from None
