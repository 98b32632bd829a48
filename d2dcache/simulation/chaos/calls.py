"""Calls between simulated processes: the callers' transport, and a callee that may be stalled."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from .faults import FaultSchedule
from .timeline import ROUND, Action

Answer = Callable[[Any], None]
"""Ends a call. It takes the reply, or None if that is lost."""


class SimulatedProcess(ABC):
    """A process that takes one call at a time, so a stall holds up every later call to it."""

    _backlog: list[Action] | None = None
    """What waits while the process is stalled, or None if it is not."""
    stalls = 0

    @property
    def is_stalled(self) -> bool:
        return self._backlog is not None

    def take(self, request: Any, answer: Answer) -> None:
        if self._backlog is None:
            self._serve(request, answer)
        else:
            self._backlog.append(partial(self.take, request, answer))

    @abstractmethod
    def start(self) -> None:
        """Start or restart the process, which then remembers nothing."""

    @abstractmethod
    def _serve(self, request: Any, answer: Answer) -> None:
        """Answer a call, unless a fault strikes."""

    def _stall(self, schedule: FaultSchedule, most_rounds: int, on_waking: Action) -> None:
        self.stalls += 1
        self._backlog = [on_waking]
        schedule.ends_within(most_rounds, self._catch_up)

    def _catch_up(self) -> None:
        backlog, self._backlog = self._backlog or [], None
        for action in backlog:
            action()


class SimulatedTransport:
    """One caller's `Transport` to the running `processes`. A call and its reply each take time."""

    def __init__(self, schedule: FaultSchedule, processes: Mapping[str, SimulatedProcess]) -> None:
        self._schedule, self._processes = schedule, processes
        self._ended: list[tuple[int, Any]] = []
        self._last_arrival: dict[str, int] = {}
        """When the newest call reaches each process. No later call overtakes it."""

    def start(self, actor: str, request: Any, tag: int) -> None:
        schedule, clock, ended = self._schedule, self._schedule.clock, self._ended

        def answer(reply: object) -> None:
            arrive = partial(ended.append, (tag, self._as_it_arrives(request, reply)))
            clock.after(schedule.latency(), arrive)

        if process := self._processes.get(actor):
            arrival = max(clock.now + schedule.latency(), self._last_arrival.get(actor, 0))
            self._last_arrival[actor] = arrival
            clock.after(arrival - clock.now, partial(process.take, request, answer))
        else:  # The host's user has left a live run.
            answer(None)

    def finished(self, timeout: float) -> list[tuple[int, Any]]:
        self._schedule.clock.run(math.ceil(timeout * ROUND), until=self._ended.__len__)
        ended = [*self._ended]
        self._ended.clear()
        return ended

    def crash(self, actor: str) -> None:
        self._processes[actor].start()

    def _as_it_arrives(self, request: Any, reply: object) -> object:
        return reply
