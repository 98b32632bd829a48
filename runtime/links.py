"""A station's links to its hosts. Parcels are batched, with one call under way on each link."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ..protocol.parcels import Letter, Parcel, Report, Signal, Stall
from .transport import Transport

Clock = Callable[[], float]
"""The time in seconds."""


@dataclass(eq=False)
class _Link:
    host: str
    not_before: float = 0.0
    queued: list[Parcel] = field(default_factory=list)
    is_busy: bool = False


class Links:
    def __init__(self, transport: Transport, clock: Clock, hosts_are_shared: bool) -> None:
        self._transport = transport
        self._clock = clock
        self._hosts_are_shared = hosts_are_shared
        self._links: dict[str, _Link] = {}
        self._routes: dict[int, dict[str, _Link]] = {}
        self._waiting: dict[_Link, None] = {}
        self._under_way: dict[int, tuple[_Link, list[Parcel]]] = {}
        self._unanswered: Counter[int] = Counter()
        self._tags = itertools.count()

    @property
    def is_busy(self) -> bool:
        return bool(self._under_way)

    def is_answered(self, cluster: int) -> bool:
        return cluster not in self._unanswered

    def connect(self, cluster: int, hosts: Mapping[str, str]) -> None:
        self._links |= {host: _Link(host) for host in {*hosts.values()} - self._links.keys()}
        old = self._routes.get(cluster, {})
        self._routes[cluster] = {
            user: old[user] if user in old and old[user].host == host else self._links[host]
            for user, host in hosts.items()
        }

    def disconnect(self, cluster: int) -> None:
        users = tuple(self._routes[cluster])
        self.post(Parcel(cluster, users, 0, (), [(users, Signal.RETIRE)]))
        del self._routes[cluster]

    def post(self, parcel: Parcel) -> None:
        """Split a parcel among the links of its addressees."""
        routes = self._routes[parcel.cluster]
        letters: dict[_Link, list[Letter]] = defaultdict(list)
        for users, content in parcel.letters:
            if content is Signal.CRASH:
                self._transport.crash(routes[users[0]].host)
            elif isinstance(content, Stall) and self._hosts_are_shared:
                # Blocking the process would stall its other agents too, so hold the mail instead.
                held = _Link(routes[users[0]].host, self._clock() + content.seconds)
                self._reroute(parcel, letters, users[0], held)
            else:
                for link, addressed in _by_link(users, routes).items():
                    letters[link].append((tuple(addressed), content))
        self._queue(parcel, letters)

    def exchange(self, timeout: float) -> list[tuple[Parcel, Report]]:
        """Send what is queued, and return the reports that come within the time-out."""
        self.flush()
        heard: list[tuple[Parcel, Report]] = []
        for tag, reports in self._transport.finished(timeout):
            link, parcels = self._under_way.pop(tag)
            link.is_busy = False
            self._unanswered -= Counter(parcel.cluster for parcel in parcels)
            if reports is not None:
                heard += zip(parcels, reports, strict=True)
        return heard

    def flush(self) -> None:
        now = self._clock()
        for link in [each for each in self._waiting if not each.is_busy and each.not_before <= now]:
            del self._waiting[link]
            tag, parcels = next(self._tags), link.queued
            link.queued, link.is_busy = [], True
            self._under_way[tag] = link, parcels
            self._transport.start(link.host, parcels, tag)

    def _reroute(
        self, parcel: Parcel, letters: dict[_Link, list[Letter]], user: str, link: _Link
    ) -> None:
        self._queue(parcel, letters)
        letters.clear()
        self._routes[parcel.cluster][user] = link

    def _queue(self, parcel: Parcel, letters: Mapping[_Link, list[Letter]]) -> None:
        cluster = parcel.cluster
        users = _by_link(parcel.users, self._routes[cluster])
        for link, its_letters in letters.items():
            link.queued.append(
                Parcel(cluster, tuple(users[link]), parcel.moment, parcel.diverging, its_letters)
            )
            self._waiting[link] = None
            self._unanswered[cluster] += 1


def _by_link(users: tuple[str, ...], routes: Mapping[str, _Link]) -> dict[_Link, list[str]]:
    """Whoever has no link gets no mail."""
    grouped: dict[_Link, list[str]] = {}
    for user in users:
        if link := routes.get(user):
            grouped.setdefault(link, []).append(user)
    return grouped
