"""Tables of files and their sizes."""

from collections.abc import Sequence

import numpy as np

from ..common.wording import counted
from ..planner.arrays import Floats
from ..tables.cells.ids import Ids, require_ids
from ..tables.cells.numbers import read_amounts
from ..tables.names import TOTALS, columns_named, key
from ..tables.opening import open_body
from ..tables.options import ReadOptions
from ..tables.sources import TableSource
from ..tables.units import unit_in_title
from .log import Indices


def read_size_table(
    source: TableSource, options: ReadOptions
) -> tuple[list[str], Indices, Floats, str, str]:
    """Read a table of sizes: its files, each row's file and size, the unit and a description."""
    with open_body(source, options.for_other_tables(), lambda row: all(_named(row))) as body:
        file, size = _named(body.names or [])
        if len(body.columns) == 2:
            file = file or [n for n in body.columns if n not in size]
            size = size or [n for n in body.columns if n != file[0]]
        if not (file and size):
            raise body.unclear("sizes need two columns", "Name them file and size in a header")
        rows = body.read({"file": file[:1], "size": size[:1]})
        require_ids(rows, "file")
        unit = read_amounts(rows, "size", body.title(size[0]), optional=True)
    files, index = ids = Ids.of(rows["file"])
    values, last = rows.array("size"), files[index[-1]]
    columns = f"file = {body.label(file[0])}, size = {body.label(size[0])}"
    notes = [columns, body.unused([file[0], size[0]]), ids.note("file")]
    # Rounded sizes add up only roughly, and a film may be called Sum.
    if last.casefold() in TOTALS and values[-1] >= 0.9 * np.nansum(values[:-1]) > 0:
        index, values = index[:-1], values[:-1]
        notes.append(f"left out the row {last!r}, which adds up the others")
    description = body.describe(counted(len(np.unique(index)), "file"), notes)
    return list(files), index, values, unit.name, description


def _named(names: Sequence[str]) -> tuple[list[int], list[int]]:
    """The columns that are named for the file, and those that are named for its size."""
    files = columns_named("file", names)
    files = files or [n for n, name in enumerate(names) if key(name) in ("id", "name", "filename")]
    amounts = [n for n, name in enumerate(names) if unit_in_title(name).base and name[:1].isalpha()]
    return files, [n for n in columns_named("size", names) or amounts if n not in files]
