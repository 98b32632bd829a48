"""Simulated time. Events run in order of time, and then of scheduling, so a run repeats exactly."""

import heapq
import itertools
from collections.abc import Callable

ROUND = 256
"""Time units in a round, which the runtime takes for a second. A power of two divides exactly."""
LATENCY = ROUND // 50
"""The longest that a call takes to arrive, or a write to reach the disk, without a fault."""

Action = Callable[[], object]


class SimulatedClock:
    def __init__(self) -> None:
        self.now = 0
        self._events: list[tuple[int, int, Action]] = []
        self._order = itertools.count()

    def seconds(self) -> float:
        return self.now / ROUND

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
