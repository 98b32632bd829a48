"""A table's rows of data, which may go on through several files."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common.errors import InputError
from ..common.wording import counted, first_few, listed, shown
from .arrow import flags, pa, pc
from .cells.dates import formatted_time, kind_of
from .names import columns_named, key
from .options import ReadOptions, column_names
from .rows import JOINT, Cells, GrowingCells, Rows
from .sources import MAX_ROWS, require_within
from .table import Block, InputTable, TableRow

IDS = ("word", "whole")
"""The kinds of column that a table without a header may have for ids."""
NUMBERS = ("whole", "decimal")
TIMES = ("unix", "day", "date")


@dataclass
class Part:
    """The rows of data in one file."""

    table: InputTable
    names: list[str] | None
    """The cells of the header, or None if there is none."""
    sample: list[TableRow]
    """The first rows of data, of which there is at least one."""
    first_line: int
    """The line after the header and any titles."""
    width: int
    places: list[int]
    """Where each of the body's columns stands in this file."""
    partition: list[str] = field(default_factory=list)
    """The cells that end every row, and that stand in the file's path and not in the file."""


class Body:
    """The rows of all the parts of a table. Study `sample` to choose columns, then call `read`."""

    def __init__(self, name: str, parts: list[Part], options: ReadOptions, notes: list[str]):
        self.name, self.parts, self.options, self.notes = name, parts, options, notes
        first = parts[0]
        self.table, self.names, self.width = first.table, first.names, len(first.places)
        self.sample = [
            [*(cells + [""] * first.width)[: first.width], *first.partition]
            for _, cells in first.sample
        ]

    @property
    def columns(self) -> list[int]:
        """All columns but any empty ones to the left of the table, as a sheet may have."""
        is_sheet = self.table.delimiter is None
        first = next(
            n for n in range(self.width) if not is_sheet or self.values(n) or self.title(n)
        )
        return list(range(first, self.width))

    def values(self, column: int) -> list[str]:
        """The sample's filled cells in a column."""
        return [row[column] for row in self.sample if row[column]]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether most of a column's `values` pass a test."""
        cells = self.values(column)
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def kind(self, column: int) -> str:
        """The `kind_of` most of a column's values, or "" if it has none.

        What fits --time-format is a date, and two columns that fit it are a day and a clock.
        """
        if pattern := self.options.time_format:
            for kind, start, stop in (("date", 0, 1), ("day", 0, 2), ("clock", -1, 1)):
                rows = [row[max(column + start, 0) : column + stop] for row in self.sample[:9]]
                if np.isnan([formatted_time(pattern, " ".join(n)) for n in rows]).mean() < 0.5:
                    return kind
        counts = Counter(map(kind_of, self.values(column)))
        kind = max(counts, key=counts.__getitem__, default="")
        finer = {"whole": "decimal", "day": "date"}.get(kind, kind)
        return finer if counts[finer] > 0.05 * counts.total() else kind

    def varies(self, column: int, by: int) -> bool:
        """Whether rows of the sample that agree in the column `by` differ in this one."""
        pairs = {(row[by], row[column]) for row in self.sample}
        return len(pairs) > len(dict(pairs))

    def title(self, column: int) -> str:
        """A column's name, or "" without a header."""
        return self.names[column] if self.names else ""

    def titles(self, columns: Collection[int]) -> list[str]:
        """The header with only these columns' names, in which to look for a usual one."""
        wanted = set(columns)
        return [self.title(column) if column in wanted else "" for column in range(self.width)]

    def has_name(self, column: int, names: re.Pattern[str]) -> bool:
        """Whether a column's whole name, as `key` spells it, matches the pattern."""
        return names.fullmatch(key(self.title(column))) is not None

    def label(self, *columns: int) -> str:
        """What to call columns in a message: their quoted names, or else their numbers."""
        names = (shown(self.title(n)) if self.title(n) else f"column {n + 1}" for n in columns)
        return " with ".join(names)

    def argument(self, *columns: int) -> str:
        """The value by which an option names these columns."""
        is_plain = re.compile(r"(?!\d+$)[^,=!]+").fullmatch
        return ",".join(self.title(n) if is_plain(self.title(n)) else str(n + 1) for n in columns)

    def unused(self, used: Collection[int]) -> str:
        """A note that names the other columns, if they hold anything."""
        others = sorted(set(range(self.width)).difference(used, self.table.index_columns))
        labels = [self.label(n) for n in others if self.values(n)]
        return f"not used: {first_few(labels, 8)}" if labels else ""

    def unclear(self, doubt: str, advice: str) -> InputError:
        """A refusal that shows the first row with its columns numbered."""
        cells = enumerate(self.names or self.sample[0], start=1)
        row = first_few([f"{number} {shown(cell)}" for number, cell in cells], 40)
        return self.table.error(f"{doubt}. The first row is: {row}. {advice}")

    def named(self, role: str, remedy: str = "rename one of them") -> int | None:
        """The column with a usual name for the role, if any. Several are refused with `remedy`."""
        return self.only(role, columns_named(role, self.names or []), remedy)

    def only(self, role: str, found: list[int], remedy: str) -> int | None:
        """The one column that was `found` for a role, if any. Several are refused with `remedy`."""
        if len(found) > 1:
            rivals = " or ".join(f"{self.label(each)} (column {each + 1})" for each in found)
            raise self.table.error(f"the {role} could be {rivals}; {remedy}")
        return found[0] if found else None

    def chosen(self, choice: str | int | tuple[str | int, ...], option: str) -> list[int]:
        """The columns that an option gives. Commas separate them, unless a name has that comma."""
        if isinstance(choice, tuple):
            return [column for each in choice for column in self.chosen(each, option)]
        names, text = self.names or [], str(choice)
        for same in (str, key) if isinstance(choice, str) else ():
            found = [n for n, name in enumerate(names) if same(name) == same(text)]
            if len(found) == 1 and ("," not in text or "," in names[found[0]]):
                return found
        if "," in text:
            return self.chosen(tuple(column_names(text)), option)
        if text.isdecimal() and 1 <= int(text) <= self.width:
            return [int(text) - 1]
        known = f"one of {listed(names, 40)}, or " if names else ""
        raise self.table.error(f"{option} {text!r} must be {known}a number from 1 to {self.width}")

    def read(self, roles: Mapping[str, Sequence[int]], apart: str = "") -> Rows:
        """Read each role's columns. Several are joined into one, except for the role `apart`."""
        wanted = [column for columns in roles.values() for column in columns]
        blocks = (
            (n, each)
            for n, part in enumerate(self.parts)
            for each in _blocks(part, wanted, self.notes)
        )
        gathered = {role: GrowingCells() for role in roles}
        all_lines, numbers = array("i"), array("i")
        for number, (lines, text) in blocks:
            all_lines.frombytes(lines.astype(np.int32).tobytes())
            numbers.extend(array("i", [number]) * len(lines))
            count = len(all_lines) * len(roles.get(apart, [0]))
            require_within(self.name, count, MAX_ROWS, "cells" if apart else "rows")
            for role, columns in roles.items():
                cells, text = text[: (size := len(lines) * len(columns))], text[size:]
                if len(columns) > 1 and role != apart:
                    each = (cells[n : n + len(lines)] for n in range(0, size, len(lines)))
                    cells = pc.binary_join_element_wise(*each, JOINT)
                gathered[role].add(cells, len(lines))
        if not all_lines:
            why = str(self.table.bad_rows) or "every row is blank or repeats the header"
            raise self.table.error(why)
        tables = Cells([part.table for part in self.parts], np.asarray(numbers))
        rows = Rows(tables, np.asarray(all_lines), self.options, self.notes)
        rows |= {
            role: each.finish(len(roles[role]) * (role == apart)) for role, each in gathered.items()
        }
        pa.default_memory_pool().release_unused()
        return rows

    def describe(self, facts: str, notes: Sequence[str] = ()) -> str:
        """The line that says how the table was read, once it has been."""
        form = [counted(len(self.parts), "part")] * (len(self.parts) > 1) + [self.table.form]
        form += ["header" if self.names else "no header"] * (not self.table.has_column_names)
        remarks = [*self.notes, *(part.table.note for part in self.parts), str(self.table.bad_rows)]
        parts = dict.fromkeys([facts, *notes, *remarks])
        return f"Read {self.name} ({', '.join(form)}): {'; '.join(filter(None, parts))}."


def _blocks(part: Part, columns: list[int], notes: list[str]) -> Iterator[Block]:
    """Some of a body's columns in one part, without the repeated headers of joined files."""
    wanted = [part.places[each] for each in columns]
    stored = [column if column < part.width else 0 for column in wanted]
    names = [part.names[column] for column in stored] if part.names else [""]
    for lines, text in part.table.blocks(part.first_line, part.width, stored):
        if names[0] and flags(pc.equal(text[: len(lines)], names[0])).any():
            is_name = flags(pc.equal(text, pa.array(np.repeat(names, len(lines)))))
            is_data = ~is_name.reshape(len(names), -1).all(axis=0)
            lines, text = lines[is_data], text.filter(np.tile(is_data, len(names)))
            notes += ["skipped repeats of the header"] * (not is_data.all())
        if count := len(lines):
            for place in np.flatnonzero(np.not_equal(wanted, stored)).tolist():
                value = pa.repeat(part.partition[wanted[place] - part.width], count)
                text = pa.concat_arrays([text[: place * count], value, text[(place + 1) * count :]])
            yield Block(lines, text)
