"""Simulated time, and the trace of what happens in it.

Events run in order of time, and then of scheduling, so a run repeats exactly.
"""

import heapq
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

from msgspec import UNSET, Struct
from msgspec.structs import asdict

from ...protocol import Message, Profile
from ...protocol.arrays import cached_files
from ...protocol.host_requests import Installed
from ...protocol.messages import Delta

ROUND = 256
"""The time units in a round, which the runtime takes for a second.

It is a power of two, so that times in seconds are exact.
"""
LATENCY = ROUND // 50
"""The longest that a call takes to arrive, or a write to reach the disk, without a fault."""
_FIELDS_LEFT_OUT = {"solver_version", "terms", "popularity"}

Action = Callable[[], object]


class SimulatedClock:
    def __init__(self, trace: list[str] | None) -> None:
        self.now = 0
        self.trace = trace
        self._events: list[tuple[int, int, Action]] = []
        self._order = itertools.count()

    def seconds(self) -> float:
        return self.now / ROUND

    def note(self, subject: str, *parts: object) -> None:
        """Add a line to the trace, if there is one. It begins with the time in rounds."""
        if self.trace is not None:
            self.trace.append(f"{self.seconds():6.2f} {subject:<9} {' '.join(map(words, parts))}")

    def after(self, delay: int, action: Action) -> None:
        heapq.heappush(self._events, (self.now + delay, next(self._order), action))

    def run(self, time: int, until: Action = bool) -> None:
        """Let this much time pass, or less if `until` comes true."""
        events, end = self._events, self.now + time
        while events and events[0][0] <= (self.now if until() else end):
            self.now, _, action = heapq.heappop(events)
            action()
        if not until():
            self.now = end


class Packet(NamedTuple):
    """A message on its way."""

    sender: str
    receiver: str
    message: Message | None
    """None if its bytes are damaged."""


def words(part: object) -> str:
    """Write one part of a line of the trace, briefly."""
    match part:
        case Packet():
            link = " -> ".join(each or "station" for each in part[:2])
            return f"{link}  {words(part.message or 'damaged bytes')}"
        case Profile():
            return "active" if part.active else "inactive"
        case Delta():
            return "changes" if part.base else "whole"
        case Installed():
            return _fields(part._asdict())
        case Struct():
            return f"{type(part).__name__}: {_fields(asdict(part))}"
    return part[:3].hex() if isinstance(part, bytes) else str(part)


def _fields(fields: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} {cached_files(value) if name == 'cache' else words(value)}"
        for name, value in fields.items()
        if name not in _FIELDS_LEFT_OUT and value not in ("", b"", UNSET)
    )
