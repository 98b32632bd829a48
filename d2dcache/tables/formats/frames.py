"""Tables of typed columns: DataFrames, Arrow tables and Parquet files.

Rows count from 1, and the column names stand in row 0.
"""

import warnings
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...planner.arrays import Floats
from ..arrow import flags, pa, pc
from ..options import UNITS_PER_SECOND
from ..sources import File, Frame, source_name
from ..table import HEAD_ROWS, LIST, PADDING, Block, InputTable, TableRow

_BLOCK_CELLS = 500_000
_UNNAMED_INDEX = "__index_level_0__"


class TypedTable(InputTable):
    """A table whose columns have types. Its cells are given as text all the same."""

    has_column_names = True

    @abstractmethod
    def _batches(self, rows: int, fields: list[int]) -> Iterator[list[pa.Array]]:
        """The stored values, `rows` rows at a time, as one array for each of the `fields`."""

    def _read_names(self, schema: pa.Schema) -> None:
        """Set the columns' names and order, and find those of a pandas index.

        pandas stores an index as the last columns, or as a mere range in its metadata.
        """
        stored = schema.names
        indexes = (schema.pandas_metadata or {}).get("index_columns", [])
        self._fields = sorted(range(len(stored)), key=lambda n: stored[n] != _UNNAMED_INDEX)
        names = [stored[field].replace(_UNNAMED_INDEX, "") for field in self._fields]
        self._labels = range(0)
        levels = [name for name in indexes or [_UNNAMED_INDEX] if name in stored]
        self.index_columns = [self._fields.index(stored.index(name)) for name in levels]
        if len(indexes) == 1 and isinstance(index := indexes[0], dict):
            labels = range(index["start"], index["stop"], index["step"])
            name = "" if index["name"] is None or index["name"] in names else str(index["name"])
            if len(labels) == self.rows and (name or labels != range(self.rows)):
                self._labels, self.index_columns = labels, [len(names)]
                names.append(name)
        self.names = [name.strip() for name in names]

    @cached_property
    def head(self) -> list[TableRow]:  # type: ignore[override]
        """The first rows as text, made on demand since a wide matrix of numbers needs none."""
        texts = next(self._texts(HEAD_ROWS, range(len(self.names))), [])
        rows = enumerate(zip(*(each.to_pylist() for each in texts), strict=True), start=1)
        header = [TableRow(0, self.names)] if self.has_column_names else []
        return header + [TableRow(line, list(cells)) for line, cells in rows if any(cells)]

    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        line = 1
        for texts in self._texts(_BLOCK_CELLS // len(columns) + 1, columns):
            lines = np.arange(line, line + len(texts[0]))
            text = pa.concat_arrays(texts)
            is_filled = flags(pc.not_equal(text, "")).reshape(len(columns), -1).any(axis=0)
            kept = is_filled & (lines >= first_line)
            yield Block(lines[kept], text.filter(np.tile(kept, len(columns))))
            line += len(lines)

    def _texts(self, rows: int, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        """Some columns as text, `rows` rows at a time. The last may be an index's range."""
        stored = [column for column in columns if column < len(self._fields)] or [0]
        start = 0
        for arrays in self._batches(rows, [self._fields[column] for column in stored]):
            by_column = dict(zip(stored, arrays, strict=True))
            stop = start + len(arrays[0])
            by_column[len(self._fields)] = pa.array(self._labels[start:stop], pa.int64())
            yield [as_text(by_column[column]) for column in columns]
            start = stop


class FrameTable(TypedTable):
    """A DataFrame, an Arrow table or an Arrow stream in memory."""

    form = "in memory"

    def __init__(self, frame: Frame) -> None:
        self.name, self._table = source_name(frame), _to_arrow(frame)
        self.rows = self._table.num_rows
        if not self.rows or not self._table.num_columns:
            raise InputError(f"{self.name} is empty, so there are no users")
        self._read_names(self._table.schema)
        # pandas numbers the columns that have no names.
        self.has_column_names = self.names != [str(n) for n in range(len(self.names))]

    def numbers(self, column: int) -> Floats | None:
        """A column as floats, with NaN for what is missing. None unless it is typed as numbers."""
        if column == len(self._fields):
            return np.array(self._labels, dtype=np.float64)
        values = self._table.column(self._fields[column])
        stored = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
        kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_null)
        if not any(is_kind(stored) for is_kind in kinds):
            return None
        return np.asarray(values.cast(stored).cast(pa.float64(), safe=False).to_numpy())

    def texts(self, column: int) -> list[str]:
        return [cell for (texts,) in self._texts(self.rows, [column]) for cell in texts.to_pylist()]

    def _batches(self, rows: int, fields: list[int]) -> Iterator[list[pa.Array]]:
        for start in range(0, self.rows, rows):
            yield [self._table.column(n).slice(start, rows).combine_chunks() for n in fields]


def _to_arrow(frame: Any) -> pa.Table:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern the way back to pandas, which is not taken.
        try:
            return pa.table(frame)
        except (pa.ArrowException, ValueError, TypeError, OverflowError):
            if not hasattr(frame, "iloc"):
                raise
        # pandas allows what Arrow does not: sparse columns, two of one name, 7 beside "a7".
        if frame.index.dtype == object and frame.index.nlevels == 1:
            frame = frame.set_axis(frame.index.astype("string"))
        index = pa.table(frame.iloc[:, :0])
        columns = [_from_series(column) for _, column in frame.items()]
        names = [*map(str, frame.columns), *index.column_names]
        return pa.table([*columns, *index.columns], names=names, metadata=index.schema.metadata)


def _from_series(column: Any) -> pa.Array:
    try:
        return pa.array(column.to_numpy(), from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array(column.astype("string").to_numpy(na_value=""), pa.string())


def as_text(values: pa.Array) -> pa.Array:
    """Cells as a person would type them: 7.0 is 7, and what is missing is empty."""
    if pa.types.is_dictionary(values.type):
        return as_text(values.dictionary).take(values.indices).fill_null("")
    if getattr(values.type, "extension_name", "").startswith("pandas."):
        values = _from_series(values.to_pandas().astype("string"))  # A period is stored as a count.
    elif pa.types.is_timestamp(values.type):
        values = values.cast(pa.timestamp(values.type.unit))
    elif pa.types.is_duration(values.type):
        values = pc.divide(values.cast("i8").cast("f8", False), UNITS_PER_SECOND[values.type.unit])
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
    return "" if value is None else LIST * isinstance(value, list) + str(value)


class ParquetTable(TypedTable):
    form = "Parquet"

    def __init__(self, file: File) -> None:
        from pyarrow.parquet import ParquetFile

        self.name, self._open = file.name, partial(ParquetFile, file.path)
        with self._open() as parquet:
            groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
            self.size = sum(group.total_byte_size for group in groups)
            self.rows, schema = parquet.metadata.num_rows, parquet.schema_arrow
        self._names = schema.names
        if len(set(self._names)) < len(self._names):
            raise self.error("two columns have the same name")
        self._read_names(schema)

    def _batches(self, rows: int, fields: list[int]) -> Iterator[list[pa.Array]]:
        names = [self._names[field] for field in fields]
        with self._open() as parquet:
            for batch in parquet.iter_batches(rows, columns=names):
                yield [batch[name] for name in names]
