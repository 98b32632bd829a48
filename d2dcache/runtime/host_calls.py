"""A station's calls to its hosts.

Each host has a queue with at most one call under way. Requests that come meanwhile wait in it, and
go out together in the next call, so a slow host gets larger batches and no pile of calls.

Two injected faults are carried out here. A crash kills the agent's host. A stall makes an agent
answer nothing for a while: if it shares its host, it gets a queue of its own, which stays shut
until the stall ends.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from msgspec.structs import replace

from ..protocol.host_requests import Delivery, HostReply, HostRequest, Signal, Stall
from .transport import Transport

Clock = Callable[[], float]
"""Gives the time in seconds."""


@dataclass(eq=False)
class _HostQueue:
    """The requests that wait for the next call to one host."""

    host: str
    not_before: float = 0.0
    """The time at which the agent's stall ends, if the queue is for a stalled agent."""
    queued: list[HostRequest] = field(default_factory=list)
    is_busy: bool = False


class HostCalls:
    """Routes the clusters' requests to the hosts of their users, and collects the replies."""

    def __init__(self, transport: Transport, clock: Clock, hosts_are_shared: bool) -> None:
        self._transport = transport
        self._clock = clock
        self._hosts_are_shared = hosts_are_shared
        self._queues: dict[str, _HostQueue] = {}
        self._routes: dict[int, dict[str, _HostQueue]] = {}
        """Each user's queue, by cluster."""
        self._waiting: dict[_HostQueue, None] = {}
        """The queues that hold requests, as a set that keeps its order."""
        self._under_way: dict[int, tuple[_HostQueue, list[HostRequest]]] = {}
        self._unanswered: Counter[int] = Counter()
        """How many requests of each cluster are queued or under way."""
        self._tags = itertools.count()

    @property
    def is_busy(self) -> bool:
        """Whether any call is under way. Requests that are only queued do not count."""
        return bool(self._under_way)

    def is_answered(self, cluster: int) -> bool:
        """Whether every request of this cluster has been answered, or is known to be lost."""
        return cluster not in self._unanswered

    def connect(self, cluster: int, hosts: Mapping[str, str]) -> None:
        """Set the host of each of a cluster's users, and forget the users who have left."""
        old = self._routes.get(cluster, {})
        gone = tuple(user for user, queue in old.items() if hosts.get(user) != queue.host)
        if not self._hosts_are_shared:
            for user in gone:
                self._queues.pop(old[user].host, None)
        elif gone:
            self.post(HostRequest(cluster, (), 0, (), [(gone, Signal.RETIRE)]))
        self._queues |= {
            each: _HostQueue(each) for each in hosts.values() if each not in self._queues
        }
        self._routes[cluster] = {
            user: old[user] if user in old and old[user].host == host else self._queues[host]
            for user, host in hosts.items()
        }

    def disconnect(self, cluster: int) -> None:
        self.connect(cluster, {})
        del self._routes[cluster]

    def post(self, request: HostRequest) -> None:
        """Split a request among the queues of its addressees, and carry out the faults in it."""
        routes = self._routes[request.cluster]
        deliveries: dict[_HostQueue, list[Delivery]] = defaultdict(list)
        for users, content in request.deliveries:
            if content is Signal.CRASH:
                self._transport.crash(routes[users[0]].host)
            elif isinstance(content, Stall) and self._hosts_are_shared:
                # Blocking the process would stall its other agents too, so hold the mail instead.
                held = _HostQueue(routes[users[0]].host, self._clock() + content.seconds)
                self._enqueue(request, deliveries)
                deliveries.clear()
                routes[users[0]] = held
            else:
                for queue, addressed in _by_queue(users, routes).items():
                    deliveries[queue].append((tuple(addressed), content))
        self._enqueue(request, deliveries)

    def collect(
        self, ended: Mapping[int, list[HostReply] | None]
    ) -> list[tuple[HostRequest, HostReply]]:
        """Pair requests with their replies, for the calls to hosts among the `ended` calls."""
        heard: list[tuple[HostRequest, HostReply]] = []
        for tag, replies in ended.items():
            if tag in self._under_way:
                queue, requests = self._under_way.pop(tag)
                queue.is_busy = False
                self._unanswered -= Counter(request.cluster for request in requests)
                if replies is not None:
                    heard += zip(requests, replies, strict=True)
        return heard

    def flush(self) -> None:
        """Send what is queued, to each host that is free."""
        now = self._clock()
        due = [each for each in self._waiting if not each.is_busy and each.not_before <= now]
        for queue in due:
            del self._waiting[queue]
            tag, requests = next(self._tags), queue.queued
            queue.queued, queue.is_busy = [], True
            self._under_way[tag] = queue, requests
            self._transport.start(queue.host, requests, tag)

    def _enqueue(self, request: HostRequest, parts: Mapping[_HostQueue, list[Delivery]]) -> None:
        users = _by_queue(request.users, self._routes[request.cluster])
        for queue, part in parts.items():
            queue.queued.append(
                replace(request, users=tuple(users.get(queue, ())), deliveries=part)
            )
            self._waiting[queue] = None
            self._unanswered[request.cluster] += 1


def _by_queue(
    users: tuple[str, ...], routes: Mapping[str, _HostQueue]
) -> dict[_HostQueue, list[str]]:
    """Group users by their queue. One who has left has none, and so gets no mail."""
    grouped: dict[_HostQueue, list[str]] = {}
    for user in users:
        if queue := routes.get(user):
            grouped.setdefault(queue, []).append(user)
    return grouped
