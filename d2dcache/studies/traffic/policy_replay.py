"""The replay of a policy that sees a whole cluster: `learned`, or a user's own.

Such a policy is a class. It is made with a `CachingCluster`, through which it acts, and then hears
each request and each new plan. The replay does the counting, and enforces capacity and reach.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError
from ...planner.arrays import Floats
from .requests import SLACK, Outcome, PlanMoment, ReplayedCluster, ReplayedRequest


class Prices(NamedTuple):
    """What a prefetch and a transfer cost, where a download after a miss costs 1."""

    prefetch: float
    transfer: float


class ComingRequest(NamedTuple):
    """A request that is about to be served."""

    user: str
    file: str
    time: float


class ServedRequest(NamedTuple):
    """A request that has just been served."""

    user: str
    file: str
    time: float
    holder: str | None
    """Whose cache met it, which may be the user's own. None if the base station sent the file."""


@dataclass(frozen=True, eq=False)
class CachePlan:
    """A plan as `on_plan` gets it, with the requests that it expects."""

    caches: dict[str, list[str]]
    """Who should hold what."""
    requests: dict[str, float]
    """How many requests are expected soon within each user's reach, its own included."""
    _column: dict[str, int]
    _shares: dict[str, Floats]

    def share(self, user: str, file: str) -> float:
        """The share of the requests expected in a user's reach that are for this file."""
        column = self._column.get(file)
        return 0.0 if column is None else self._shares[user].item(column)


class PolicyReplay:
    """The replay of one policy on one cluster, advanced from plan to plan."""

    def __init__(
        self, cluster: ReplayedCluster, make: Callable[["CachingCluster"], Any], prices: Prices
    ) -> None:
        self._cluster, self._caches = cluster, ClusterCaches(cluster)
        self._holders: list[str | None] = []
        self._policy = make(CachingCluster(cluster, self._caches, prices))
        if not callable(getattr(self._policy, "on_request", None)):
            raise InputError("it must be a class with a method on_request(self, request)")
        self._caches.require_room()

    def follow(self, plan: CachePlan, moment: PlanMoment) -> None:
        """Tell the policy a new plan, and then the requests up to the next one."""
        caches, policy = self._caches, self._policy
        caches.begin_plan(moment)
        if on_plan := getattr(policy, "on_plan", None):
            # Other policies get the same plan, so this one may change only a copy.
            planned = {user: list(files) for user, files in plan.caches.items()}
            on_plan(replace(plan, caches=planned, requests=dict(plan.requests)))
            caches.require_room()
        before_request = getattr(policy, "before_request", None)
        for request in self._cluster.requests_after(moment):
            caches.begin_request(request)
            if before_request:
                before_request(ComingRequest(request.user, request.file, request.time))
                caches.require_room()
            self._holders.append(holder := caches.serve(request))
            policy.on_request(ServedRequest(request.user, request.file, request.time, holder))
            caches.require_room()

    def outcome(self) -> Outcome:
        passed = np.array(list(self._caches.passed.values()))
        return Outcome(self._cluster.rows_of(self._holders), passed, self._caches.prefetched)


class CachingCluster:
    """What a policy can see and do. A cache may be overfull until the policy's method returns.

    The replay never reads this object, so nothing that a policy sets on it changes a check.
    """

    def __init__(self, cluster: ReplayedCluster, caches: "ClusterCaches", prices: Prices) -> None:
        self.users = tuple(cluster.ids)
        self.capacity = cluster.timeline.capacity
        self.price, self.transfer_price = prices
        self.random = cluster.stream("policy")
        self.cache, self.holders, self.room = caches.cache, caches.holders, caches.room
        self.size, self.popularity = caches.size, caches.popularity
        self.neighbours, self.history = caches.neighbours, caches.history
        self.keep, self.drop = caches.keep, caches.drop
        self.pass_file, self.prefetch = caches.pass_file, caches.prefetch


class ClusterCaches:
    """Who holds what in one cluster. It refuses any action that the replay's rules forbid."""

    def __init__(self, cluster: ReplayedCluster) -> None:
        self.prefetched = 0.0
        self.passed = dict.fromkeys(cluster.ids, 0.0)
        """How much each member has passed to others."""
        self._cluster, self._timeline = cluster, cluster.timeline
        self._caches: dict[str, dict[str, float]] = {user: {} for user in cluster.ids}
        self._used = dict.fromkeys(cluster.ids, 0.0)
        self._holders: dict[str, set[str]] = {}
        self._grown: set[str] = set()
        """The caches that have taken a file since they were last checked."""
        self._known, self._time = self._timeline.cut, self._timeline.cut_s
        self._request: ReplayedRequest | None = None
        self._received: tuple[str, str] | None = None
        """The user and the file of the request that has just been served."""
        for user, files in zip(cluster.ids, cluster.start, strict=True):
            for file in files:
                self._add(user, self._timeline.file_ids[file])

    # What the replay does

    def begin_plan(self, moment: PlanMoment) -> None:
        self._known, self._time = moment.known, moment.time
        self._request = self._received = None

    def begin_request(self, request: ReplayedRequest) -> None:
        self._known, self._time = request.known, request.time
        self._request, self._received = request, None

    def serve(self, request: ReplayedRequest) -> str | None:
        """Meet a request. Returns the asker, or the first holder in reach by id, or None."""
        self._received = request.user, request.file
        holders = self._holders.get(request.file)
        if not holders:
            return None
        if request.user in holders:
            return request.user
        return min(holders.intersection(request.neighbours), default=None)

    def require_room(self) -> None:
        """Raise InputError if the policy has left a cache overfull."""
        while self._grown:
            if self.room(user := self._grown.pop()) < 0:
                raise InputError(
                    f"it left {self._used[user]:g} in the cache of {user!r}, which holds "
                    f"{self._timeline.capacity:g}; drop files before the method returns"
                )

    # What a policy may ask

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
        return self._timeline.capacity * SLACK - self._used[user]

    def size(self, file: str) -> float:
        size, positions = self._timeline.file_facts(file)
        if not positions or positions[0] >= self._known:
            raise InputError(f"nobody has asked for a file {file!r} so far")
        return size

    def popularity(self, file: str) -> float:
        """The file's share of the whole log's recent requests."""
        return self._timeline.popularity(file, self._known)

    def neighbours(self, user: str) -> tuple[str, ...]:
        """The members who are in this user's reach now."""
        if self._request and user == self._request.user:
            return self._request.neighbours
        return self._cluster.neighbours(self._cluster.ids.index(user), self._known, self._time)

    # What a policy may do

    def keep(self, user: str, file: str) -> None:
        """Keep the file that this user has just received."""
        if (user, file) != self._received:
            raise InputError(f"{user!r} cannot keep {file!r}, which it has not just received")
        self._add(user, file)

    def drop(self, user: str, file: str) -> None:
        if file not in self._caches[user]:
            raise InputError(f"{user!r} cannot drop {file!r}, which it does not hold")
        self._used[user] -= self._caches[user].pop(file)
        self._holders[file].remove(user)

    def pass_file(self, giver: str, taker: str, file: str) -> None:
        """Copy a file to a neighbour. The giver must hold it, or have just received it."""
        if self._request and not self._received:  # The asker would get a second draw of reach.
            raise InputError("a file cannot be passed before a request is served")
        if file not in self._caches[giver] and (giver, file) != self._received:
            raise InputError(f"{giver!r} cannot pass {file!r}, which it does not hold")
        if taker not in self.neighbours(giver):
            raise InputError(f"{giver!r} cannot pass a file to {taker!r}, who is not in reach")
        self.passed[giver] += self._add(taker, file)

    def prefetch(self, user: str, file: str) -> None:
        """Download a file that nobody has asked for yet."""
        if self._request:
            raise InputError("a file can be prefetched only when a plan is made")
        self.prefetched += self._add(user, file)

    def _add(self, user: str, file: str) -> float:
        """Put a file into a cache. Returns its size, or 0 if it was there already."""
        if file in self._caches[user]:
            return 0.0
        self._caches[user][file] = size = self.size(file)
        self._used[user] += size
        self._holders.setdefault(file, set()).add(user)
        self._grown.add(user)
        return size


class Planned:
    """The policy `learned`: it fills every cache as the plan says, and then leaves it alone."""

    def __init__(self, cluster: CachingCluster) -> None:
        self._cluster = cluster

    def on_plan(self, plan: CachePlan) -> None:
        for user, files in plan.caches.items():
            for file in self._cluster.cache(user):
                if file not in files:
                    self._cluster.drop(user, file)
            for file in files:
                self._cluster.prefetch(user, file)

    def on_request(self, request: ServedRequest) -> None:
        pass
