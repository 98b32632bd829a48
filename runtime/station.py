"""A base station: the loops of some clusters, advanced one step at a time by the driver.

Write, then send. Nothing may be announced that a crash could make the station forget, so a
cluster's mail stays here for as long as it has entries that are not durable. A step returns them
to the driver, and the order for the next step says that they are on disk. So no two nodes need to
share one.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ..coordinator.chronicle import Chronicle, Incident
from ..coordinator.journal import Encoded, encode_entries
from ..coordinator.loop import Closing, EpochLoop, Opening, Pace
from .links import Clock, Links
from .transport import Transport

_LONGEST_STEP_SECONDS = 2.0
_LINGER_SECONDS = 0.01
"""Reports that come this soon after each other share one write."""


class Orders(NamedTuple):
    step: int
    """Counts from 0, by which a station notices that it has crashed and lost its clusters."""
    openings: list[Opening]
    pasts: dict[int, Chronicle]
    """Of the clusters among them that have entries, and that this station does not hold."""


class Progress(NamedTuple):
    """What a step has brought. All of it is by cluster."""

    entries: dict[int, Encoded]
    incidents: list[tuple[int, int, Incident]]
    """With the cluster and the epoch."""
    closings: dict[int, Any]


Clerk = Callable[[Opening, Closing], object]
"""Puts a closing into the form that the caller stores, so that the driver need not."""


class Station:
    def __init__(
        self,
        transport: Transport,
        pace: Pace,
        hosts_are_shared: bool,
        clerk: Clerk | None = None,
        clock: Clock = time.monotonic,
    ) -> None:
        self._links = Links(transport, clock, hosts_are_shared)
        self._pace = pace
        self._clerk = clerk
        self._clock = clock
        self._loops: dict[int, EpochLoop] = {}
        self._next_step = 0

    def handle(self, orders: Orders) -> Progress | None:
        """None means that the station must be given its clusters again, from step 0."""
        if orders.step == 0:
            self._loops.clear()
        elif orders.step != self._next_step:
            return None
        self._next_step = orders.step + 1
        self._send_mail()
        self._retire_finished()
        for opening in orders.openings:
            self._open(opening, orders.pasts.get(opening.cluster))
        self._work()
        return self._take_progress()

    def _send_mail(self) -> None:
        for loop in self._loops.values():
            if not loop.entries and (parcel := loop.take_parcel()):
                self._links.post(parcel)

    def _retire_finished(self) -> None:
        for cluster, loop in list(self._loops.items()):
            if loop.opening.is_last and not loop.is_open:
                self._links.disconnect(cluster)
                del self._loops[cluster]

    def _open(self, opening: Opening, past: Chronicle | None) -> None:
        self._links.connect(opening.cluster, opening.hosts)
        if loop := self._loops.get(opening.cluster):
            loop.open(opening, self._clock())
        else:
            self._loops[opening.cluster] = EpochLoop(opening, past, self._pace, self._clock())

    def _work(self) -> None:
        """Until there is something to write, or for a while if there is not."""
        deadline = self._clock() + min(_LONGEST_STEP_SECONDS, self._pace.round_seconds / 4)
        wait = 0.0
        while True:
            self._send_mail()
            for parcel, report in self._links.exchange(wait):
                if loop := self._loops.get(parcel.cluster):
                    loop.hear(parcel, report)
            now = self._clock()
            for cluster, loop in self._loops.items():
                loop.advance(now, self._links.is_answered(cluster))
            if any(loop.entries or loop.news for loop in self._loops.values()):
                deadline = min(deadline, now + _LINGER_SECONDS * self._links.is_busy)
            if (wait := deadline - now) <= 0:
                return

    def _take_progress(self) -> Progress:
        progress = Progress({}, [], {})
        for cluster, loop in self._loops.items():
            if loop.entries:
                written = loop.chronicle.entries - len(loop.entries)
                progress.entries[cluster] = encode_entries(cluster, written, loop.entries)
            for news in loop.news:
                if isinstance(news, Incident):
                    progress.incidents.append((cluster, loop.opening.epoch, news))
                elif isinstance(news, Closing) and self._clerk:
                    progress.closings[cluster] = self._clerk(loop.opening, news)
                else:
                    progress.closings[cluster] = news
            loop.entries, loop.news = [], []
        return progress
