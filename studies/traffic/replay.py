"""The replay of a policy written in Python, be it ours or a user's.

A policy is a class. It is made with a `CachingCluster`, through which it acts, and then hears each
request and each new plan. The replay does the counting, and enforces capacity and reach.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

from ...common.errors import InputError
from ...planner.arrays import Floats
from .requests import SLACK, ReplayedCluster


class ServedRequest(NamedTuple):
    user: str
    file: str
    time: float
    holder: str | None
    """Whose cache met it, which may be the user's own. None if the base station sent the file."""


@dataclass(frozen=True, eq=False)
class CachePlan:
    caches: dict[str, list[str]]
    """Who should hold what."""
    requests: dict[str, float]
    """How many requests are expected soon within each user's reach, its own included."""
    _column: dict[str, int]
    _shares: dict[str, Floats]

    def share(self, user: str, file: str) -> float:
        """Of those requests, the share that is expected to be for this file."""
        column = self._column.get(file)
        return 0.0 if column is None else self._shares[user].item(column)


class CachingCluster:
    """What a policy can see and do. A cache may be overfull until the policy's method returns."""

    def __init__(self, cluster: ReplayedCluster, price: float) -> None:
        self.users = tuple(cluster.ids)
        self.capacity = cluster.timeline.capacity
        self.price = price
        self.random = cluster.stream("policy")
        self._cluster, self._timeline = cluster, cluster.timeline
        self._caches: dict[str, dict[str, float]] = {user: {} for user in self.users}
        self._used = dict.fromkeys(self.users, 0.0)
        self._holders: dict[str, set[str]] = {}
        self._window = max(self._timeline.window, 1)
        self._near_asker: tuple[str, ...] = ()
        self._grown: set[str] = set()
        self._prefetched = 0.0
        self._advance(self._timeline.cut, self._timeline.cut_s, None)
        for user, files in zip(self.users, cluster.start, strict=True):
            for file in files:
                self._add(user, self._timeline.file_ids[file])

    def history(self) -> list[tuple[str, str]]:
        """The user and the file of each of the cluster's requests before the cut, oldest first."""
        return self._cluster.named[: self._cluster.first]

    def cache(self, user: str) -> list[str]:
        """The files that a user holds, in the order in which they came."""
        return list(self._caches[user])

    def holders(self, file: str) -> list[str]:
        return sorted(self._holders.get(file, ()))

    def room(self, user: str) -> float:
        """What is free in a cache. It is below 0 if the cache is overfull."""
        return self.capacity * SLACK - self._used[user]

    def size(self, file: str) -> float:
        size, positions = self._timeline.file_facts(file)
        if not positions or positions[0] >= self._position:
            raise InputError(f"nobody has asked for a file {file!r} so far")
        return size

    def popularity(self, file: str) -> float:
        """The file's share of the whole log's recent requests."""
        positions, now = self._timeline.file_facts(file)[1], self._position
        return (
            bisect_left(positions, now) - bisect_left(positions, now - self._window)
        ) / self._window

    def neighbours(self, user: str) -> tuple[str, ...]:
        """Those who are in this user's reach now."""
        if self._request and user == self._request.user:
            return self._near_asker
        return self._cluster.neighbours(self.users.index(user), self._position, self._time)

    def keep(self, user: str, file: str) -> None:
        """Keep the file that this user has just received."""
        if not self._request or (user, file) != self._request[:2]:
            raise InputError(f"{user!r} cannot keep {file!r}, which it has not just received")
        self._add(user, file)

    def drop(self, user: str, file: str) -> None:
        if file not in self._caches[user]:
            raise InputError(f"{user!r} cannot drop {file!r}, which it does not hold")
        self._used[user] -= self._caches[user].pop(file)
        self._holders[file].remove(user)

    def pass_file(self, giver: str, taker: str, file: str) -> None:
        """Copy a file to a neighbour. The giver must hold it, or have just received it."""
        if file not in self._caches[giver] and (giver, file) != (self._request or ())[:2]:
            raise InputError(f"{giver!r} cannot pass {file!r}, which it does not hold")
        if taker not in self.neighbours(giver):
            raise InputError(f"{giver!r} cannot pass a file to {taker!r}, who is not in reach")
        self._add(taker, file)

    def prefetch(self, user: str, file: str) -> None:
        """Download a file that nobody has asked for yet."""
        if self._request:
            raise InputError("a file can be prefetched only when a plan is made")
        if file not in self._caches[user]:
            self._prefetched += self.size(file)
            self._add(user, file)

    def _add(self, user: str, file: str) -> None:
        if file not in self._caches[user]:
            self._caches[user][file] = size = self.size(file)
            self._used[user] += size
            self._holders.setdefault(file, set()).add(user)
            self._grown.add(user)

    def _advance(self, position: int, time: float, request: ServedRequest | None) -> None:
        """`position` counts the log's requests that are known."""
        self._position, self._time, self._request = position, time, request

    def _require_room(self) -> None:
        while self._grown:
            if self.room(user := self._grown.pop()) < 0:
                raise InputError(
                    f"it left {self._used[user]:g} in the cache of {user!r}, which holds "
                    f"{self.capacity:g}; drop files before the method returns"
                )


class PolicyReplay:
    """One policy on one cluster, advanced from plan to plan."""

    def __init__(
        self, cluster: ReplayedCluster, make: Callable[[CachingCluster], Any], price: float
    ) -> None:
        self.hits: list[bool] = []
        self._cluster, self._view = cluster, CachingCluster(cluster, price)
        self._policy = make(self._view)
        if not callable(getattr(self._policy, "on_request", None)):
            raise InputError("it must be a class with a method on_request(self, request)")
        self._view._require_room()

    @property
    def prefetched(self) -> float:
        return self._view._prefetched

    def follow(self, plan: CachePlan, time: float, since: int, until: int) -> None:
        """Tell the policy a new plan, and then the requests between two positions."""
        cluster, view = self._cluster, self._view
        view._advance(since, time, None)
        if on_plan := getattr(self._policy, "on_plan", None):
            # Other policies get the same plan, so this one may change only a copy.
            caches = {user: list(files) for user, files in plan.caches.items()}
            on_plan(replace(plan, caches=caches, requests=dict(plan.requests)))
            view._require_room()
        first, last = cluster.position.searchsorted([since, until]).tolist()
        positions = cluster.position[first:last]
        for (user, file), position, now, reach in zip(
            cluster.named[first:last],
            positions.tolist(),
            cluster.timeline.times[positions].tolist(),
            cluster.reach[first - cluster.first : last - cluster.first],
            strict=True,
        ):
            near = view._near_asker = tuple(compress(view.users, reach.tobytes()))
            holders = view._holders.get(file, set())
            holder = user if user in holders else min(holders.intersection(near), default=None)
            self.hits.append(holder is not None)
            view._advance(position + 1, now, request := ServedRequest(user, file, now, holder))
            self._policy.on_request(request)
            view._require_room()
