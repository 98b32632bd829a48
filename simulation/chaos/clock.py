"""Simulated time. Events run in order of time, and then of scheduling, so a run repeats exactly."""

import heapq
import itertools
from collections.abc import Callable, Iterator
from functools import partial

ROUND = 100
"""Time units between two ticks of an agent or a coordinator."""

Action = Callable[[], object]
Script = Iterator[int]
"""A generator that yields how long to wait before it goes on."""


class Clock:
    def __init__(self) -> None:
        self.now = 0
        self._events: list[tuple[int, int, Action]] = []
        self._order = itertools.count()

    def after(self, delay: int, action: Action) -> None:
        heapq.heappush(self._events, (self.now + delay, next(self._order), action))

    def every_round(self, first_delay: int, action: Action) -> None:
        def repeat() -> None:
            action()
            self.after(ROUND, repeat)

        self.after(first_delay, repeat)

    def start(self, script: Script) -> None:
        """Run a script in the background."""
        delay = next(script, None)
        if delay is not None:
            self.after(delay, partial(self.start, script))

    def run(self, script: Script) -> None:
        """Let time pass until this script ends."""
        events = self._events
        for delay in script:
            until = self.now + delay
            while events and events[0][0] <= until:
                self.now, _, action = heapq.heappop(events)
                action()
            self.now = until
