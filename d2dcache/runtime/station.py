"""A base station: an `EpochLoop` for each of some clusters, advanced step by step by the driver.

Write, then send. Nothing may be announced that a crash could make the station forget, so a
cluster's mail stays here for as long as it has entries that are not durable. A step returns them
to the driver, and the request for the next step says that they are on disk. So no two nodes need to
share a disk.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ..coordinator.entries import Committed
from ..coordinator.history import ClusterHistory, Incident
from ..coordinator.journal import Encoded, encode_entries
from ..coordinator.loop import EpochLoop, EpochReply, EpochRequest, Pace, StationPlace
from .events import this_node
from .host_calls import Clock, HostCalls
from .outages import NEVER
from .referee_calls import RefereeCalls
from .station_links import COMMITTED, LogLine, StationLinks
from .transport import Transport

LONGEST_STEP_SECONDS = 2.0
_LINGER_SECONDS = 0.01
"""How long a step that has entries waits for more replies, so that they share one write."""


class StationRequest(NamedTuple):
    """A request for a station's next step. It implies that the last step's entries are durable."""

    step: int
    """The step's number, from 0. A station that expects another has crashed and lost its state."""
    requests: list[EpochRequest]
    pasts: dict[int, ClusterHistory]
    """The history of each requested cluster that has one, unless this station holds it already."""
    referee: str | None = None
    """The name of the referee that has just been launched, if the last step asked for one."""


class StationReply(NamedTuple):
    """What a step has brought, by cluster: entries to write, incidents, and finished requests."""

    entries: dict[int, Encoded]
    incidents: list[tuple[int, int, Incident]]
    """The incidents, each as (cluster, epoch, incident)."""
    replies: dict[int, Any]
    """The reply to each finished request. An epoch's is encoded, if there is a `ReplyEncoder`."""
    logs: dict[int, list[LogLine]]
    """What has been logged since the last step, but only in an epoch that has had trouble."""
    needs_referee: bool = False
    """Whether a new referee is to be launched before the next step, in place of any other."""


ReplyEncoder = Callable[[EpochRequest, EpochReply], object]
"""Puts an epoch's reply into the form that the caller stores, so that the driver need not."""


class Station:
    """The actor that runs the coordinators of some clusters, and calls their agents' hosts."""

    def __init__(
        self,
        transport: Transport,
        pace: Pace,
        hosts_are_shared: bool,
        encoder: ReplyEncoder | None = None,
        clock: Clock = time.monotonic,
        own_solver: str = "",
        longest_step_seconds: float = LONGEST_STEP_SECONDS,
        run_clock: Clock | None = None,
        links_of: Callable[[int], StationLinks] | None = None,
    ) -> None:
        """`run_clock` gives the times of incidents. With `links_of`, chaos supplies the links."""
        self._place = StationPlace(this_node(), run_clock or clock)
        self._new_links = links_of or (lambda _: StationLinks(self._place.run_clock))
        self._links: dict[int, StationLinks] = {}
        self._transport = transport
        self._hosts = HostCalls(transport, clock, hosts_are_shared)
        self._referee = RefereeCalls(transport, clock, pace.patience * pace.round_seconds)
        self._pace = pace
        self._longest_step_seconds = min(longest_step_seconds, pace.round_seconds / 4)
        self._own_solver = own_solver
        self._encoder = encoder
        self._clock = clock
        self._loops: dict[int, EpochLoop] = {}
        self._busy: dict[int, EpochLoop] = {}
        """The loops with anything to do. A step looks at no others, however many there are."""
        self._next_step = 0

    def handle(self, orders: StationRequest) -> StationReply | None:
        """Take one step. Returns None if the station needs its clusters again, from step 0."""
        if orders.step == 0:
            self._loops, self._busy, self._links = {}, {}, {}
        elif orders.step != self._next_step:
            return None
        self._next_step = orders.step + 1
        if orders.step == 0 or orders.referee:
            self._referee.connect(orders.referee)
        self._send_mail()
        self._put_away_closed()
        for request in orders.requests:
            self._open(request, orders.pasts.get(request.cluster))
        self._work()
        return self._take_progress()

    def _send_mail(self) -> None:
        for cluster, loop in self._busy.items():
            if loop.entries:
                continue
            if host_request := loop.take_host_request():
                self._hosts.post(self._links[cluster].down(host_request))
            if referee_request := loop.referee_request():
                self._referee.offer(referee_request)

    def _put_away_closed(self) -> None:
        for cluster in [cluster for cluster, loop in self._busy.items() if not loop.is_open]:
            if self._busy.pop(cluster).request.is_last:
                self._hosts.disconnect(cluster)
                del self._loops[cluster], self._links[cluster]

    def _open(self, request: EpochRequest, past: ClusterHistory | None) -> None:
        self._hosts.connect(request.cluster, request.hosts)
        if loop := self._loops.get(request.cluster):
            loop.open(request, self._clock())
        else:
            now = self._clock()
            loop = EpochLoop(request, past, self._pace, now, self._place, self._own_solver)
            self._links[request.cluster] = self._new_links(request.cluster)
        self._links[request.cluster].open(request.hosts)
        self._loops[request.cluster] = self._busy[request.cluster] = loop

    def _work(self) -> None:
        """Exchange mail with the hosts until there is something to report, or time is up."""
        deadline = self._clock() + self._longest_step_seconds
        wait = 0.0
        while True:
            self._send_mail()
            self._exchange(min(wait, _LINGER_SECONDS) if self._referee.needs_launch else wait)
            now, next_arrival = self._clock(), NEVER
            for cluster, loop in self._busy.items():
                if (links := self._links[cluster]).holds_messages:
                    loop.poll(links.take_due_users())
                    next_arrival = min(next_arrival, links.seconds_to_next_arrival())
                loop.advance(now, self._hosts.is_answered(cluster))
            has_news = any(loop.entries or loop.news for loop in self._busy.values())
            if has_news or self._referee.needs_launch:
                deadline = min(deadline, now + _LINGER_SECONDS * self._hosts.is_busy)
            if deadline <= now:
                return
            wait = max(min(deadline - now, next_arrival), 0.0)

    def _exchange(self, timeout: float) -> None:
        """Send what is queued, and give the loops the replies that come within the time-out."""
        self._hosts.flush()
        ended = dict(self._transport.finished(timeout))
        for host_request, reply in self._hosts.collect(ended):
            if loop := self._loops.get(host_request.cluster):
                self._busy[host_request.cluster] = loop
                self._links[host_request.cluster].up(host_request, reply)
                loop.hear(host_request, reply)
        if (answer := self._referee.collect(ended)) and (loop := self._busy.get(answer[0].cluster)):
            loop.hear_referee(*answer)

    def _take_progress(self) -> StationReply:
        progress = StationReply({}, [], {}, {}, self._referee.needs_launch)
        for cluster, loop in self._busy.items():
            if loop.entries:
                self._log_decisions(loop, self._links[cluster])
                written = loop.history.entries - len(loop.entries)
                progress.entries[cluster] = encode_entries(cluster, written, loop.entries)
            for news in loop.news:
                if isinstance(news, Incident):
                    progress.incidents.append((cluster, loop.request.epoch, news))
                elif isinstance(news, EpochReply) and self._encoder:
                    progress.replies[cluster] = self._encoder(loop.request, news)
                else:
                    progress.replies[cluster] = news
            loop.entries, loop.news = [], []
            if self._links[cluster].is_troubled:
                progress.logs[cluster] = self._links[cluster].take_log()
        return progress

    @staticmethod
    def _log_decisions(loop: EpochLoop, links: StationLinks) -> None:
        """Log the incidents and any commit, which come before the mail that tells of them."""
        for news in loop.news:
            if isinstance(news, Incident):
                links.note(news)
        if Committed in map(type, loop.entries):
            links.note(Incident(COMMITTED))
