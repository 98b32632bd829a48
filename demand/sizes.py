"""How large the files and the caches are."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, cast

import numpy as np

from ..common.streams import random_stream
from ..common.wording import counted
from ..planner import InputError
from ..planner.arrays import Floats
from ..tables.options import ReadOptions
from ..tables.sources import TableSource, is_frame
from ..tables.units import BYTES, parse_amount, unit_in_title, unit_of
from .learning.views import Indices
from .log import Log

SizesSource = TableSource | Mapping[str, str | float]


@dataclass(frozen=True, eq=False)
class Sizes:
    """All amounts are in one unit."""

    by_file: Mapping[str, float]
    """Above 0. Of several sizes, the largest: a log may record parts of a file."""
    several: frozenset[str]
    unit: str
    capacity: float
    segment: float | None
    """None leaves the choice to `segments.cut`."""
    description: str

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr((sorted(self.by_file.items()), self.unit)).encode()).hexdigest()

    def for_generated(self, files: Sequence[str], seed: int) -> "Sizes":
        """Made-up files that the table does not name draw their sizes from it."""
        if not self.by_file or any(file in self.by_file for file in files):
            return self
        drawn = random_stream(seed, "sizes").choice(sorted(self.by_file.values()), len(files))
        return replace(
            self,
            by_file=dict(zip(files, drawn.tolist(), strict=True)),
            description=f"{self.description} Generated files draw their sizes from these.".strip(),
        )

    def shown(self, amount: float) -> str:
        unit = self.unit
        if unit == BYTES and amount >= 1000:
            power = min(int(math.log10(amount)) // 3, 4)
            amount, unit = amount / 1000**power, f"{'KMGT'[power - 1]}B"
        return f"{amount:,.6g} {unit}".strip()


def read_sizes(
    source: SizesSource | None,
    log: Log | None,
    capacity: str | float,
    segment: str | float | None,
    options: ReadOptions,
) -> Sizes:
    """From a table or a mapping, or else from the log's own column."""
    index: Indices
    if (given := sizes_by_file(source)) is not None:
        files, index = list(given), np.arange(len(given))
        unit = next(filter(None, map(unit_of, given.values())), "")
        amounts = np.array([parse_amount(each, unit, "a size") for each in given.values()])
        description = ""
    elif source is not None:
        files, index, amounts, unit, description = _read_table(cast(TableSource, source), options)
    elif log is not None and log.sizes is not None:
        files, index, amounts, unit = list(log.files), log.file_index, log.sizes, log.size_unit
        description = "Sizes are from the log."
    else:
        raise InputError(
            "--capacity needs the files' sizes; add --sizes FILE, or name a column of the log "
            "with --size-column"
        )
    if not unit and (unit := unit_of(capacity) or unit_of(segment or "")):
        taken = "bytes" if unit == BYTES else "seconds"
        description = f"{description} The sizes have no unit, and are taken as {taken}.".strip()
    known = amounts > 0
    largest, smallest = np.zeros(len(files)), np.full(len(files), np.inf)
    np.maximum.at(largest, index[known], amounts[known])
    np.minimum.at(smallest, index[known], amounts[known])
    return Sizes(
        by_file={file: size for file, size in zip(files, largest.tolist(), strict=True) if size},
        several=frozenset(files[each] for each in np.flatnonzero(smallest < largest)),
        unit=unit,
        capacity=_above_zero(capacity, unit, "--capacity"),
        segment=None if segment is None else _above_zero(segment, unit, "--segment"),
        description=description,
    )


def sizes_by_file(source: Any) -> dict[str, str | float] | None:
    """A mapping, a pandas Series, or a number for each column of an array. None for a table."""
    if hasattr(source, "items") and not is_frame(source):
        pairs = source.items()
    elif isinstance(source, list | tuple | np.ndarray) and all(isinstance(n, Real) for n in source):
        pairs = enumerate(source)
    else:
        return None
    return {str(file): size for file, size in pairs if str(size) not in ("None", "nan", "<NA>")}


def _above_zero(text: str | float, unit: str, name: str) -> float:
    if not (amount := parse_amount(text, unit, name)):
        raise InputError(f"{name} must be above 0")
    return amount


def _read_table(
    source: TableSource, log_options: ReadOptions
) -> tuple[list[str], Indices, Floats, str, str]:
    from ..tables.cells.ids import IdColumn
    from ..tables.cells.numbers import AmountColumn
    from ..tables.names import TOTALS, columns_named, key
    from ..tables.opening import open_body

    def named(names: Sequence[str]) -> tuple[list[int], list[int]]:
        files = columns_named("file", names) or [
            n for n, name in enumerate(names) if key(name) in ("id", "name", "filename")
        ]
        sizes = columns_named("size", names) or [
            n for n, name in enumerate(names) if unit_in_title(name).base and name[:1].isalpha()
        ]
        return files, [n for n in sizes if n not in files]

    shared = ("encoding", "decimal", "skip_bad_rows")
    options = ReadOptions(**{name: getattr(log_options, name) for name in shared})
    with open_body(source, options, lambda cells: all(named(cells))) as body:
        file, size = named(body.names or [])
        if body.width - body.margin == 2:
            both = range(body.margin, body.width)
            file = file or [n for n in both if n not in size]
            size = size or [n for n in both if n != file[0]]
        if not (file and size):
            found = body.first_row
            raise body.table.error(f"sizes need two columns, file and size, and these are {found}")
        ids, title = IdColumn("file"), body.title(size[0])
        amounts = AmountColumn("size", options.decimal, title=title, optional=True)
        body.feed([(file[:1], ids), (size[:1], amounts)])
        (files, index), values = ids.finish(), amounts.finish()
        columns = f"file = {body.label(file[0])}, size = {body.label(size[0])}"
        notes, last = [columns, amounts.note, ids.note], files[index[-1]]
        # Rounded sizes add up only roughly, and a film may be called Sum.
        if last.casefold() in TOTALS and values[-1] >= 0.9 * np.nansum(values[:-1]) > 0:
            index, values = index[:-1], values[:-1]
            notes.append(f"left out the row {last!r}, which adds up the others")
        description = body.describe(counted(len(np.unique(index)), "file"), notes)
    return list(files), index, values, amounts.unit, description
