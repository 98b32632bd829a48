"""Read what two network simulators write: the ONE's connection events, and ns-2 movement."""

import itertools
import math
import re
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ...common.errors import InputError, warn
from ...common.wording import counted, listed, shown
from ...demand import ReadOptions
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
    """The patterns by which a simulator's commands are found and taken apart."""

    form: str
    """The format's name, for the line on how the file was read."""
    marker: str
    """A pattern that marks the lines to be read. Comments and other commands do not match it."""
    command: str
    """The pattern that a marked line must match. Its groups become the table's columns."""
    example: str


_GIVE_BOTH = "give --contacts both movement and activity, as a folder or a pattern such as '*.tcl'"
_GAP, _WORD = r'["\s,;]+', r'[^"\s,;]+'
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_NUMBER, _SPEED = rf"[-+]?{_UNSIGNED}", rf"\+?{_UNSIGNED}|-0\.?0*"
ONE = Grammar(
    "the ONE's events",
    rf'(?i)^[" \t]*[-+.\d]{_WORD[:-1]}*[" \t,;]+CONN\b',
    rf'(?i)^["\s]*(?P<time>{_WORD}){_GAP}CONN{_GAP}(?P<one>{_WORD}){_GAP}(?P<other>{_WORD}){_GAP}'
    rf"(?P<state>up|down)\b(?:{_GAP}(?P<interface>\w{_WORD[:-1]}*))?",
    "10.5 CONN 1 2 up",
)
NS2 = Grammar(
    "ns-2 movement",
    r"^[ \t]*(?:\$ns_?[ \t][^\n]*)?\$(?:node_\([^\n]*(?:setdest|set[ \t]+[XY]_)|g\(\w+\) st)",
    rf'^\s*(?:\$ns_?\s+at\s+(?P<time>{_NUMBER})\s+["{{]\s*)?\\?\$(?:node_|g)\((?P<node>[^)]+)\)\s+'
    rf"(?:(?P<state>start|stop)|set\s+(?P<axis>[XYZ])_\s+(?P<value>{_NUMBER})|"
    rf"setdest\s+(?P<x>{_NUMBER})\s+(?P<y>{_NUMBER})(?:\s+(?P<z>{_NUMBER}))?\s+"
    rf'(?P<speed>{_SPEED}))(?:["}}\s;]|$)',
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
        _, marker, command, example = self._grammar
        for lines, text, parts in self._text.matches(f"(?:{marker})|{command}", command):
            if not (fits := flags(parts.is_valid())).all():
                line = shown(text[int(fits.argmin())].as_py())
                self.reject(f"{line} is not like {example!r}; repair it", lines[~fits])
            by_column = [parts.field(column).filter(fits) for column in columns]
            yield Block.of_columns(self, lines[fits], by_column)


def open_commands(files: list[File], options: ReadOptions) -> tuple[Body, Grammar] | None:
    """Open a simulator's files as one table. Returns None if the first file is no simulator's."""
    if not files or any(map(files[0].starts_with, (ZIP_MAGIC, b"PAR1"))):
        return None
    start = next(TextFile(files[0], options.encoding).chunks(2**18), "")
    grammar = next((each for each in (NS2, ONE) if re.search(each.marker, start, re.M)), None)
    if grammar is None and ".movements" in files[0].name and re.match(r"0\.0(?: \S+){5}", start):
        raise InputError(f"{files[0]} is in BonnMotion's own format; convert it with `bm NSFile`")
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
    """Turn the ONE's events into contacts.

    A pair is in contact while any of its interfaces is up, and at most until the last event.
    """
    people = IdColumn("person")
    time_column = TimeColumn(body.table, replace(options, time_unit=options.time_unit or "s"))
    ups = ComputedColumn(lambda states: flags(pc.equal(pc.utf8_lower(states.text), "up")))
    numbers = {"": 0}
    interfaces = ComputedColumn(
        lambda names: np.array(
            [numbers.setdefault(n, len(numbers)) for n in names.text.to_pylist()]
        )
    )
    body.feed([([0], time_column), ([1, 2], people), ([3], ups), ([4], interfaces)])
    (ids, pairs), time = people.finish(), time_column.finish()
    columns = (time, interfaces.finish(), *np.sort(pairs.reshape(-1, 2), axis=1).T)
    order = np.lexsort(columns)
    time, interface, one, other, is_up = (each[order] for each in (*columns, ups.finish()))
    is_last = np.append(np.diff([interface, one, other]).any(axis=0), True)
    end = np.where(is_last, time.max(), np.roll(time, -1))
    # The ONE's reports name no interfaces. There, one stays up while more came up than went down,
    # if a later down is left to end it.
    balance, group = np.cumsum(np.where(is_up, 1, -1)), np.cumsum(is_last) - is_last
    ending = np.append(0, balance[is_last])
    is_up |= (interface == 0) & (balance > np.maximum(ending[group], ending[group + 1]))
    notes = ["from each up to its down", people.note]
    if unended := int(np.count_nonzero(is_up & is_last)):
        notes.append(f"{counted(unended, 'contact')} still up at the end")
    return RawContacts(ids, one[is_up], other[is_up], time[is_up], end[is_up], notes)


class _NodeCommand(NamedTuple):
    """An ns-2 command to one node: to jump along an `axis`, or without one, to head somewhere."""

    time: float
    """When it runs. A command without a time sets where the node begins, at minus infinity."""
    line: int
    axis: str
    numbers: list[float]


def read_ns2(body: Body, range_m: float, file: Path) -> RawContacts:
    """Turn ns-2 movement into contacts.

    If SUMO's activity file is among the tables, a node is present only from its start to its stop.
    """
    commands: dict[str, list[_NodeCommand]] = {}
    activity: dict[str, list[tuple[float, str]]] = {}
    for block in body.blocks(range(9)):
        cells = block.text.to_pylist()
        for row, line in enumerate(block.lines.tolist()):
            text, node, state, axis, *numbers = cells[9 * row : 9 * row + 9]
            time, values = float(text or "-inf"), [float(n) for n in numbers if n]
            if state:
                activity.setdefault(node, []).append((time, state))
            else:
                commands.setdefault(node, []).append(_NodeCommand(time, line, axis, values))
    if not commands:
        raise body.table.error(f"this is SUMO's activity alone; {_GIVE_BOTH}")
    if not activity and _are_vehicles(commands):
        beside = [each.name for each in sorted(file.parent.glob("*activity*")) if each != file]
        warn(
            f"{body.name} looks like SUMO's, and without its activity file"
            f"{f' ({listed(beside)})' if beside else ''} vehicles park at both ends of their trips "
            f"for ever; {_GIVE_BOTH}"
        )
    everyone = [command for each in commands.values() for command in each]
    axes = "XYZ" if any(len(command.numbers) == 4 for command in everyone) else "XY"
    times = [command.time for command in everyone if command.time > -math.inf]
    times += [time for each in activity.values() for time, _ in each if time > -math.inf]
    since = min([0.0, *times])
    paths = {node: _path(body, node, commands[node], since, axes) for node in sorted(commands)}
    # The trace lasts until the last command, and until half of those who travel have arrived. A
    # last leg may add a tenth, but a slow one does not stretch the trace for the others.
    arrivals = [path[-1, 0] for path in paths.values() if path[-1, 0] > since] or [since]
    end = max([statistics.median_low(arrivals), *times])
    until = max([end, *(each for each in arrivals if each - end <= (end - since) / 10)])
    spans = {node: _spans(sorted(each)) for node, each in activity.items()}
    found = from_paths(body.name, paths, spans, until, range_m)
    found.notes.append(f"{counted(len(spans), 'node')} with times of activity" * bool(spans))
    return found


def _are_vehicles(commands: dict[str, list[_NodeCommand]]) -> bool:
    """Whether the movement looks like an export of the traffic simulator SUMO.

    SUMO places a vehicle only as it sets out, and first sends it to where it already is.
    """
    first_move = min((c.line for each in commands.values() for c in each if not c.axis), default=0)
    late = [each for each in commands.values() if each[0].line > first_move]
    targets = [next((c.numbers[:2] for c in each if not c.axis), None) for each in late]
    starts = [[c.numbers[0] for c in each[:2]] for each in late]
    return bool(late) and targets == starts


def _spans(events: list[tuple[float, str]]) -> Floats:
    """The times at which a node comes and goes, in turn."""
    changes = [next(run) for _, run in itertools.groupby(events, key=lambda event: event[1])]
    return np.array([-math.inf] * (changes[0][1] == "stop") + [time for time, _ in changes])


def _path(body: Body, node: str, commands: list[_NodeCommand], since: float, axes: str) -> Floats:
    """A node's path, as rows of time and position.

    A new command takes over from wherever the node is by then.
    """
    start = {command.axis: command.numbers[0] for command in reversed(commands) if command.axis}
    if not start.keys() >= {"X", "Y"}:
        raise body.table.error(f"node {shown(node)} has no `set X_` and `set Y_`")
    path = [(since, *(start.get(axis, 0.0) for axis in axes))]
    for command in sorted((c for c in commands if c.axis in axes), key=lambda each: each.time):
        now, (then, *here) = max(command.time, since), path[-1]
        if then > now:
            before, *origin = path[-2]
            share = (now - before) / (then - before)
            here = [a + share * (b - a) for a, b in zip(origin, here, strict=True)]
            path.pop()
        path.append((now, *here))
        *target, last = command.numbers
        if command.axis:
            here[axes.index(command.axis)] = last
            path.append((now, *here))
        elif last:
            target += here[len(target) :]
            path.append((now + math.dist(here, target) / last, *target))
    return np.array(path)
