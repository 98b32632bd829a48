"""What simulators write: the ONE's connection events, and ns-2 movement."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ...common.wording import counted, shown
from ...demand import ReadOptions
from ...planner import InputError
from ...planner.arrays import Floats
from ...tables.arrow import flags, pc
from ...tables.body import Body
from ...tables.cells.ids import IdColumn
from ...tables.cells.times import TimeColumn
from ...tables.formats.text import TextFile
from ...tables.sources import ZIP_MAGIC, File
from ...tables.table import BadRows, Block, ComputedColumn, InputTable, TableRow
from ..contacts import RawContacts
from .positions import from_paths


class Grammar(NamedTuple):
    form: str
    marker: str
    """A line that has this is a command. Comments and other commands do not."""
    command: str
    """Its groups are the columns."""
    example: str


_GAP, _WORD = r'["\s,;]+', r'[^"\s,;]+'
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
ONE = Grammar(
    "the ONE's events",
    rf'(?i)^[" \t]*[-+.\d]{_WORD[:-1]}*[" \t,;]+CONN\b',
    rf'(?i)^["\s]*(?P<time>{_WORD}){_GAP}CONN{_GAP}(?P<one>{_WORD}){_GAP}(?P<other>{_WORD}){_GAP}'
    r"(?P<state>up|down)\b",
    "10.5 CONN 1 2 up",
)
NS2 = Grammar(
    "ns-2 movement",
    r"^[ \t]*(?:\$ns_?[ \t][^\n]*)?\$node_\([^\n]*(?:setdest|set[ \t]+[XY]_)",
    rf'^\s*(?:\$ns_?\s+at\s+(?P<time>{_NUMBER})\s+["{{]\s*)?\\?\$node_\((?P<node>[^)]+)\)\s+(?:'
    rf"set\s+(?P<axis>[XY])_\s+(?P<value>{_NUMBER})|"
    rf'setdest\s+(?P<x>{_NUMBER})\s+(?P<y>{_NUMBER})\s+(?P<speed>{_NUMBER}))(?:["}}\s;]|$)',
    '$ns_ at 10.5 "$node_(1) setdest 20 30 1.5"',
)


class Commands(InputTable):
    """Text files as a table, with a row for each command of a grammar."""

    row_word = "line"
    has_column_names = True

    def __init__(self, text: TextFile, grammar: Grammar, bad_rows: BadRows | None):
        self.name, self.form, self.bad_rows = text.name, f"{grammar.form}, {text.form}", bad_rows
        self._text, self._grammar = text, grammar

    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        for lines, text in self._text.lines():
            parts = pc.extract_regex(text, self._grammar.command)
            fits = flags(parts.is_valid())
            if (bad := flags(pc.match_substring_regex(text, self._grammar.marker)) & ~fits).any():
                line = shown(text[int(bad.argmax())].as_py())
                self.reject(f"{line} is not like {self._grammar.example!r}; repair it", lines[bad])
            by_column = [parts.field(column).filter(fits) for column in columns]
            yield Block.of_columns(self, lines[fits], by_column)


def open_commands(files: list[File], options: ReadOptions) -> tuple[Body, Grammar] | None:
    """None unless the first file is a simulator's."""
    if not files or any(map(files[0].starts_with, (ZIP_MAGIC, b"PAR1"))):
        return None
    start = next(TextFile(files[0], options.encoding).chunks(2**18), "")
    grammar = next((each for each in (NS2, ONE) if re.search(each.marker, start, re.M)), None)
    if grammar is None:
        return None
    width = re.compile(grammar.command).groups
    bad_rows = BadRows() if options.skip_bad_rows else None
    tables = [Commands(TextFile(each, options.encoding), grammar, bad_rows) for each in files]
    body, *others = (
        Body(each, None, [TableRow(1, [])], width, 1, [], each.name, each.form) for each in tables
    )
    body.others = [(other, list(range(width))) for other in others]
    return body, grammar


def read_connections(body: Body, options: ReadOptions) -> RawContacts:
    """A pair is in contact from an `up` to its next `down`, or else to the last event."""
    people = IdColumn("person")
    time_column = TimeColumn(body.table, replace(options, time_unit=options.time_unit or "s"))
    ups = ComputedColumn(lambda states: flags(pc.equal(pc.utf8_lower(states.text), "up")))
    body.feed([([0], time_column), ([1, 2], people), ([3], ups)])
    (ids, pairs), time = people.finish(), time_column.finish()
    one, other = np.sort(pairs.reshape(-1, 2), axis=1).T
    order = np.lexsort((time, other, one))
    one, other, time, is_up = one[order], other[order], time[order], ups.finish()[order]
    is_last = np.append((np.diff(one) != 0) | (np.diff(other) != 0), True)
    end = np.where(is_last, time.max(), np.roll(time, -1))
    notes = ["from each up to its down", people.note]
    if unended := int(np.count_nonzero(is_up & is_last)):
        notes.append(f"{counted(unended, 'contact')} still up at the end")
    return RawContacts(ids, one[is_up], other[is_up], time[is_up], end[is_up], notes)


class _NodeCommand(NamedTuple):
    time: float
    """Minus infinity for a command without a time, which sets where the node begins."""
    line: int
    axis: str
    numbers: list[float]


def read_ns2(body: Body, range_m: float) -> RawContacts:
    commands: dict[str, list[_NodeCommand]] = {}
    for block in body.blocks(range(7)):
        cells = block.text.to_pylist()
        for row, line in enumerate(block.lines.tolist()):
            time, node, axis, *numbers = cells[7 * row : 7 * row + 7]
            command = _NodeCommand(
                float(time or "-inf"), line, axis, [float(n) for n in numbers if n]
            )
            commands.setdefault(node, []).append(command)
    times = [
        command.time for each in commands.values() for command in each if command.time > -math.inf
    ]
    people = tuple(sorted(commands))
    since = min([0.0, *times])
    paths = [_path(body, node, commands[node], since) for node in people]
    return from_paths(body.name, people, paths, range_m)


def _path(body: Body, node: str, commands: list[_NodeCommand], since: float) -> Floats:
    """Rows of time, x and y. A new command takes over from wherever the node is by then."""
    start = {command.axis: command.numbers[0] for command in reversed(commands) if command.axis}
    if len(start) < 2:
        raise InputError(f"{body.name}: node {shown(node)} has no `set X_` and `set Y_`")
    path = [(since, start["X"], start["Y"])]
    for command in sorted(commands, key=lambda command: command.time):
        now, (then, x, y) = max(command.time, since), path[-1]
        if then > now:
            before, from_x, from_y = path[-2]
            share = (now - before) / (then - before)
            x, y = from_x + share * (x - from_x), from_y + share * (y - from_y)
            path.pop()
        path.append((now, x, y))
        if command.axis:
            (value,) = command.numbers
            path.append((now, value, y) if command.axis == "X" else (now, x, value))
            continue
        to_x, to_y, speed = command.numbers
        if speed < 0:
            raise body.table.error("the speed is negative; repair it", command.line)
        if speed:
            path.append((now + math.hypot(to_x - x, to_y - y) / speed, to_x, to_y))
    return np.array(path)
