"""A cell's links to its agents: parcels are batched per host, with one call under way on each."""

import itertools
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ..agents.host import Answers, Parcel, Retire, Stall
from .calls import Calls

HostCalls = Calls[list[Parcel], dict[int, Answers]]

SPREAD = 4
"""Pooled hosts that share a cluster. Each one more checks agreement but costs a broadcast."""


@dataclass(eq=False)
class _Lane:
    host: int
    not_before: float = 0.0
    queued: list[Parcel] = field(default_factory=list)
    is_busy: bool = False


class Network:
    def __init__(self, hosts: HostCalls, per_user: bool) -> None:
        self._hosts = hosts
        self._per_user = per_user
        self._lanes = [_Lane(host) for host in range(len(hosts))]
        self._routes: dict[int, dict[str, _Lane]] = {}
        self._waiting: dict[_Lane, None] = {}
        self._under_way: dict[int, tuple[_Lane, list[Parcel]]] = {}
        self._unanswered: Counter[int] = Counter()
        self._tags = itertools.count()

    def connect(self, cluster: int, users: Sequence[str]) -> None:
        spread = len(self._lanes) if self._per_user else min(SPREAD, len(self._lanes))
        self._routes[cluster] = {
            user: self._lanes[(cluster * spread + position % spread) % len(self._lanes)]
            for position, user in enumerate(users)
        }

    def disconnect(self, cluster: int) -> None:
        self.post(Parcel(cluster, tuple(self._routes[cluster]), Retire()))
        del self._routes[cluster]

    def is_quiet(self, cluster: int) -> bool:
        """Whether every parcel of this cluster has been answered."""
        return cluster not in self._unanswered

    def post(self, parcel: Parcel) -> None:
        cluster, users, instruction = parcel.cluster, parcel.users, parcel.instruction
        routes = self._routes[cluster]
        if isinstance(instruction, Stall) and not self._per_user:
            # Blocking a shared process would stall its other agents too, so delay the mail instead.
            for user in users:
                routes[user] = _Lane(routes[user].host, time.monotonic() + instruction.seconds)
            return
        by_lane: dict[_Lane, list[str]] = defaultdict(list)
        for user in users:
            by_lane[routes[user]].append(user)
        for lane, addressed in by_lane.items():
            lane.queued.append(Parcel(cluster, tuple(addressed), instruction))
            self._waiting[lane] = None
        self._unanswered[cluster] += len(by_lane)

    def crash_host_of(self, cluster: int, user: str) -> None:
        self._hosts.crash(self._routes[cluster][user].host)

    def exchange(self, timeout: float) -> Iterable[tuple[int, Answers]]:
        """Send what is queued, and return the answers that come within the time-out."""
        self._flush()
        answers: list[tuple[int, Answers]] = []
        for tag, reply in self._hosts.finished(timeout):
            lane, parcels = self._under_way.pop(tag)
            lane.is_busy = False
            self._unanswered -= Counter(parcel.cluster for parcel in parcels)
            answers.extend((reply or {}).items())
        return answers

    def _flush(self) -> None:
        now = time.monotonic()
        for lane in [lane for lane in self._waiting if not lane.is_busy and lane.not_before <= now]:
            del self._waiting[lane]
            tag, parcels = next(self._tags), lane.queued
            lane.queued, lane.is_busy = [], True
            self._under_way[tag] = lane, parcels
            self._hosts.start(lane.host, parcels, tag)
