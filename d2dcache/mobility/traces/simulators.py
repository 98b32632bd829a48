"""Read what two network simulators write: the ONE's connection events, and ns-2 movement."""

import itertools
import math
import re
import statistics
from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.wording import counted, shown
from ...planner.arrays import Floats
from ...tables.body import Body
from ...tables.cells.ids import Ids
from ...tables.cells.times import read_times
from ...tables.formats.patterns import Grammar, PatternTable
from ...tables.formats.text import TextFile
from ...tables.rows import Cells
from ...tables.sources import ZIP_MAGIC, File
from ..contacts import RawContacts
from .positions import from_paths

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
    r"^[ \t]*(?:\$ns_?[ \t][^\n]*)?\$(?:node_\([^\n]*(?:setdest|set[ \t]+[XY]_)|g\([^)]+\)\s+st)",
    rf'^\s*(?:\$ns_?\s+at\s+(?P<time>{_NUMBER})\s+["{{]\s*)?\\?\$(?:node_|g)\((?P<node>[^)]+)\)\s+'
    rf"(?:(?P<state>start|stop)|set\s+(?P<axis>[XYZ])_\s+(?P<value>{_NUMBER})|"
    rf"setdest\s+(?P<x>{_NUMBER})\s+(?P<y>{_NUMBER})(?:\s+(?P<z>{_NUMBER}))?\s+"
    rf'(?P<speed>{_SPEED}))(?:["}}\s;]|$)',
    '$ns_ at 10.5 "$node_(1) setdest 20 30 1.5"',
)


def open_commands(files: list[File], encoding: str | None) -> list[PatternTable]:
    """Open a simulator's files as tables. There are none unless some file is a simulator's."""
    texts = [TextFile(each, encoding) for each in files if not each.starts_with(ZIP_MAGIC)]
    for grammar in (NS2, ONE):
        if any(re.search(grammar.marker, text.start, re.MULTILINE) for text in texts):
            return [PatternTable(text, grammar) for text in texts]
    if any(".movements" in n.name and re.match(r"0\.0(?: \S+){5}", n.start) for n in texts):
        raise InputError(f"{files[0]} is in BonnMotion's own format; convert it with `bm NSFile`")
    return []


def read_connections(body: Body) -> RawContacts:
    """Turn the ONE's events into contacts.

    A pair is in contact while any of its interfaces is up, and at most until the last event.
    """
    rows = body.read({"time": [0], "one": [1], "other": [2], "state": [3], "interface": [4]})
    read_times(rows, "time", body.options.time_unit or "s")
    ids, pairs = Ids.of(Cells.beside(rows["one"], rows["other"]))
    (names, interface), ups = Ids.of(rows["interface"]), rows["state"].match("(?i)up")
    columns = (rows.array("time"), interface + bool(names[0]), *np.sort(pairs, axis=1).T)
    order = np.lexsort(columns)
    time, interface, one, other, is_up = (
        each[order] for each in (*columns, ups[rows["state"].codes])
    )
    is_last = np.append(np.diff([interface, one, other]).any(axis=0), True)
    end = np.where(is_last, time.max(), np.roll(time, -1))
    # The ONE's reports name no interfaces. There, one stays up while more came up than went down,
    # if a later down is left to end it.
    balance, group = np.cumsum(np.where(is_up, 1, -1)), np.cumsum(is_last) - is_last
    ending = np.append(0, balance[is_last])
    is_up |= (interface == 0) & (balance > np.maximum(ending[group], ending[group + 1]))
    notes = ["from each up to its down"]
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


def read_ns2(body: Body, range_m: float) -> RawContacts:
    """Turn ns-2 movement into contacts.

    If SUMO's activity file is among the tables, a node is present only from its start to its stop.
    """
    commands: dict[str, list[_NodeCommand]] = {}
    activity: dict[str, list[tuple[float, str]]] = {}
    cells = body.read({"command": range(9)}, apart="command")["command"]
    rows = cells.values.to_numpy()[cells.codes]
    for line, (text, node, state, axis, *numbers) in enumerate(rows):
        time, values = float(text or "-inf"), [float(n) for n in numbers if n]
        if state:
            activity.setdefault(node, []).append((time, state))
        else:
            commands.setdefault(node, []).append(_NodeCommand(time, line, axis, values))
    if not commands:
        raise body.table.error(f"this is SUMO's activity alone; {_GIVE_BOTH}")
    if not activity and _are_vehicles(commands) and not body.options.accepts("no-activity"):
        raise body.table.error(
            "this looks like SUMO's movement, whose vehicles would park for ever at both ends of "
            f"their trips; {_GIVE_BOTH}, or if they do set --accept no-activity"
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
