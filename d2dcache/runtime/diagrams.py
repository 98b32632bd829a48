"""Draws an epoch's log: a line for the station and for each agent, with time running down.

The picture stays small however large the epoch. Like messages that go at the same moment share a
row. Of many agents it shows those in trouble, and of many rows those nearest to an incident.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..common.wording import counted
from ..coordinator.history import Incident
from ..reports.page import Exchange, Mark, MessageDiagram, Paragraph, Section
from .station_links import COMMITTED, LoggedMessage, LogLine

MOST_DIAGRAMS = 8
_MOST_AGENTS = 7
_MOST_ROWS = 60
_SAME_MOMENT_SECONDS = 0.1
_LONGEST_TEXT = 160

_MARKS = {
    mark.kind: mark
    for mark in (
        Mark("sent", "●", "sends"),
        Mark("got", "▶", "receives"),
        Mark("lost", "✕", "the message is lost"),
        Mark("held", "◌", "it is held up"),
        Mark("crash", "↻", "a crash or a restart"),
        Mark("fault", "!", "a fault"),
        Mark("verdict", "?", "the station reacts"),
        Mark("commit", "✓", "the commit"),
    )
}
_REACTIONS = frozenset(
    {"refereed", "recheck", "set-aside", "rejoined", "update-refused", "message-refused"}
)
_FATES = {"": "", "lost": ", lost", "held": ", held up", "late": ", arrives late"}


class EpochLog(NamedTuple):
    """The messages and incidents of one cluster's epoch, in order of time."""

    cluster: str
    epoch: int
    lines: list[LogLine]


@dataclass
class _LikeLines:
    """A line of the log, with the users of all the like ones at that moment."""

    time_s: float
    line: LogLine
    users: dict[str, None]


def diagram_sections(diagrams: Sequence[MessageDiagram]) -> list[Section]:
    """A report's section with the epochs that had trouble, or nothing if none had."""
    text = (
        "These are the messages between the base station and the agents, as the station saw them. "
        "Times are in seconds since the run began."
    )
    if len(diagrams) == MOST_DIAGRAMS:
        text += f" No more than {MOST_DIAGRAMS} epochs are drawn; events.csv has them all."
    section = Section("Messages in epochs with trouble", [Paragraph(text), *diagrams])
    return [section] if diagrams else []


def message_diagram(log: EpochLog, most_rows: int = _MOST_ROWS) -> MessageDiagram:
    agents = _agents_by_interest(log.lines)
    shown = sorted(agents[:_MOST_AGENTS])
    lanes = {user: lane for lane, user in enumerate(shown, 1)}
    rows = [
        row
        for row in _rows(log.lines)
        if isinstance(row.line, Incident) or not lanes.keys().isdisjoint(row.users)
    ]
    exchanges, last = [], -1
    for place in [*_nearest_to_incidents(rows, most_rows), len(rows)]:
        if left_out := place - last - 1:
            exchanges.append(Exchange("", "gap", {}, f"⋯ {counted(left_out, 'row')} left out"))
        exchanges += [_exchange(row, lanes) for row in rows[place : place + 1]]
        last = place
    kinds = {mark.kind for each in exchanges for mark in each.marks.values()}
    chosen = f"Shown are {len(shown)} of {len(agents):,} agents, chosen for what happened to them."
    return MessageDiagram(
        title=f"Cluster {log.cluster}, epoch {log.epoch}",
        lanes=["station", *shown],
        rows=exchanges,
        legend=[mark for kind, mark in _MARKS.items() if kind in kinds],
        caption=chosen if len(shown) < len(agents) else "",
    )


def _agents_by_interest(lines: Sequence[LogLine]) -> list[str]:
    """All users of a log: first those of a fault, then of other trouble, then of a lost message."""
    ranks: dict[str, int] = {}
    for line in lines:
        if isinstance(line, LoggedMessage):
            rank = 2 if line.fate else 3
        else:
            rank = 0 if line.is_fault else 1 if line.is_trouble else 3
        for user in _users_of(line):
            ranks[user] = min(rank, ranks.get(user, rank))
    return sorted(ranks, key=lambda user: (ranks[user], user))


def _users_of(line: LogLine) -> Sequence[str]:
    return line.users if isinstance(line, LoggedMessage) else [line.user] * bool(line.user)


def _rows(lines: Sequence[LogLine]) -> Iterator[_LikeLines]:
    """Join the like lines of each moment. No message moves past one that goes the other way."""
    rows: dict[object, _LikeLines] = {}
    way, began = None, 0.0
    key: tuple[str, str]
    for line in lines:
        if isinstance(line, LoggedMessage):
            new_way, key = line.is_from_station, (line.kind, line.fate)
        else:
            new_way, key = None, (line.event, line.detail)
        time_s = line.time_s or 0.0
        if new_way != way or time_s > began + _SAME_MOMENT_SECONDS:
            yield from rows.values()
            rows, way, began = {}, new_way, time_s
        rows.setdefault(key, _LikeLines(time_s, line, {})).users |= dict.fromkeys(_users_of(line))
    yield from rows.values()


def _nearest_to_incidents(rows: Sequence[_LikeLines], most: int) -> list[int]:
    """The places of the rows to show, in order. The commit and the last row always are."""
    marked = [place for place, row in enumerate(rows) if isinstance(row.line, Incident)]

    def distance(place: int) -> int:
        line = rows[place].line
        if place == len(rows) - 1 or (isinstance(line, Incident) and line.event == COMMITTED):
            return -1
        after = bisect(marked, place)
        return min((abs(place - each) for each in marked[max(after - 1, 0) : after + 1]), default=0)

    return sorted(sorted(range(len(rows)), key=distance)[:most])


def _exchange(row: _LikeLines, lanes: dict[str, int]) -> Exchange:
    line, time = row.line, f"{row.time_s:,.2f}"
    own = [lanes[user] for user in row.users if user in lanes]
    if isinstance(line, Incident):
        kind = _kind_of_incident(line)
        text = "the plan is committed" if line.event == COMMITTED else str(line)
        text = text[:_LONGEST_TEXT] + "…" * (len(text) > _LONGEST_TEXT)
        text += f"; likewise {len(row.users) - 1:,} more" * (len(row.users) > 1)
        return Exchange(time, kind, dict.fromkeys(own if row.users else [0], _MARKS[kind]), text)
    end = _MARKS[line.fate if line.fate in _MARKS else "got"]
    if line.is_from_station:
        marks = {0: _MARKS["sent"]} | dict.fromkeys(own, end)
    else:
        end = end._replace(text="◀") if end.kind == "got" else end
        marks = {0: end} | dict.fromkeys(own, _MARKS["sent"])
    text = line.kind.capitalize() + _FATES[line.fate]
    text += f" ({len(row.users):,} agents)" * (len(row.users) > len(own))
    return Exchange(time, line.fate or "message", marks, text, is_message=True)


def _kind_of_incident(incident: Incident) -> str:
    event = incident.event
    if event == COMMITTED:
        return "commit"
    if any(word in event for word in ("kill", "crash", "restart")):
        return "crash"
    return "verdict" if event in _REACTIONS or not incident.is_trouble else "fault"
