"""Our policies in the replay. A plan says who should hold what; these say how the caches fill."""

import math
from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter
from statistics import median_low
from typing import NamedTuple

from .replay import CachePlan, CachingCluster, ServedRequest

_FADING = 0.5
"""Between two valuations, the weight of the cluster's earlier requests falls to this."""


class Planned:
    """Fills every cache as the plan says, and then leaves it alone."""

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


class Tuning(NamedTuple):
    """What a rehearsal chooses."""

    planned: float = 0.9
    """The share of each cache that is planned."""
    eagerness: float = 1.0
    """The factor on the requests that a prefetch expects."""
    repeats: float = 0.2
    """The weight, to begin with, of the cluster's own last requests in a file's value."""
    pools: bool = True
    """Whether devices rely on each other: they keep no second copy, and store others' files."""


class DeviceCache:
    """One device's part: it guards its planned files, and knows which other file it can spare."""

    def __init__(self, user: str) -> None:
        self.user = user
        self.planned: set[str] = set()
        self.values: dict[str, float] = {}
        """Of the unplanned files that it holds, the least recently used first."""
        self.has_room = False
        self.room_cost = math.inf
        """The value that it would give up to take one more file."""

    def note(self, file: str, value: float | None) -> None:
        """What a file that it holds is now worth, or None if it has dropped the file."""
        self.values.pop(file, None)
        if value is not None and file not in self.planned:
            self.values[file] = value
        self.update_cost(self.has_room)

    def update_cost(self, has_room: bool) -> None:
        self.has_room = has_room
        self.room_cost = -1.0 if has_room else min(self.values.values(), default=math.inf)

    def least_valuable(self) -> str:
        return min(self.values, key=self.values.__getitem__)


class Adaptive:
    """Keeps what people watch, passes files to their planned owners, and prefetches what pays.

    A file's value is its expected share of the requests in reach. That is a mean of what the plan
    expects, what the whole log has asked for lately, and what the cluster itself has.
    """

    def __init__(self, cluster: CachingCluster, tuning: Tuning) -> None:
        self._cluster, self._tuning = cluster, tuning
        self._devices = {user: DeviceCache(user) for user in cluster.users}
        self._owners: dict[str, list[str]] = {}
        sizes = [cluster.size(file) for user in cluster.users for file in cluster.cache(user)]
        self._usual_size = median_low(sizes or [cluster.capacity])
        self._period = max(1, len(sizes) // 2)
        self._heard, self._repeats = 0, tuning.repeats
        # Fading counts of each user's requests by file, and under "" of all of them.
        pooled: dict[str, float] = {}
        self._asked = {user: pooled if tuning.pools else {} for user in cluster.users}
        for user, file in cluster.history()[-4 * self._period :]:
            self._count(user, file)

    def on_plan(self, plan: CachePlan) -> None:
        cluster, self._plan, self._owners = self._cluster, plan, defaultdict(list)
        for user, files in plan.caches.items():
            self._devices[user].planned = set(files)
            for file in files:
                self._owners[file].append(user)
        for user in cluster.users:
            for file in cluster.cache(user):
                self._pass_to_owners(user, file)
                if self._tuning.pools and file not in self._devices[user].planned:
                    holders = cluster.holders(file)
                    if len(holders) > 1 and not set(holders).isdisjoint(cluster.neighbours(user)):
                        cluster.drop(user, file)
        for device in self._devices.values():
            self._value_again(device, cluster.cache(device.user))
        for user in cluster.users:
            self._make_room(user)
        self._prefetch(plan)

    def on_request(self, request: ServedRequest) -> None:
        cluster, (user, file, _, holder) = self._cluster, request
        self._learn_repeats(user, file)
        if self._count(user, file):
            for device in self._devices.values():
                self._value_again(device, device.values)
        if holder:
            self._devices[holder].note(file, self._value(holder, file))
        takers = self._pass_to_owners(user, file)
        is_nearby = self._tuning.pools and (holder or takers)
        is_wanted = file in self._devices[user].planned or not is_nearby
        if is_wanted and cluster.size(file) <= cluster.capacity:
            cluster.keep(user, file)
            self._devices[user].note(file, self._value(user, file))
            takers.append(user)
        for taker in takers:
            self._make_room(taker)

    def _count(self, user: str, file: str) -> bool:
        """Note a request, and say whether it is time to value the files again."""
        asked = self._asked[user]
        asked[file], asked[""] = asked.get(file, 0.0) + 1, asked.get("", 0.0) + 1
        self._heard += 1
        if self._heard % self._period:
            return False
        for counts in [asked] if self._tuning.pools else self._asked.values():
            faded = {key: count * _FADING for key, count in counts.items() if count > 0.01}
            counts.clear()
            counts.update(faded)
        return True

    def _learn_repeats(self, user: str, file: str) -> None:
        """Move the weight toward the share of this request that the cluster's own ones explain."""
        explained = self._repeated(user, file) / (self._value(user, file) or 1.0)
        weight = self._repeats + (explained - self._repeats) / (2 * self._period + 50)
        self._repeats = min(max(weight, 0.01), 0.99)  # From 0 or 1 it could never move again.

    def _repeated(self, user: str, file: str) -> float:
        asked = self._asked[user]
        return self._repeats * asked.get(file, 0.0) / asked.get("", 1.0)

    def _value(self, user: str, file: str) -> float:
        expected = (self._plan.share(user, file) + self._cluster.popularity(file)) / 2
        return self._repeated(user, file) + (1 - self._repeats) * expected

    def _value_again(self, device: DeviceCache, files: Iterable[str]) -> None:
        device.values = {f: self._value(device.user, f) for f in files if f not in device.planned}
        device.update_cost(self._cluster.room(device.user) >= self._usual_size)

    def _pass_to_owners(self, giver: str, file: str) -> list[str]:
        if file not in self._owners:
            return []
        lacking = set(self._owners[file]).difference(self._cluster.holders(file))
        takers = sorted(lacking.intersection(self._cluster.neighbours(giver))) if lacking else []
        for taker in takers:
            self._cluster.pass_file(giver, taker, file)
        return takers

    def _cheapest_room(self, user: str) -> DeviceCache:
        """The device, of this one and those that it can use, that would give up least."""
        near = self._cluster.neighbours(user) if self._tuning.pools else ()
        return min(map(self._devices.__getitem__, (user, *near)), key=attrgetter("room_cost"))

    def _make_room(self, user: str, may_pass: bool = True) -> None:
        """A file that has to go is passed on, if a neighbour holds a less valuable one."""
        cluster, device = self._cluster, self._devices[user]
        while cluster.room(user) < 0:
            device.update_cost(has_room=False)
            file, value = device.least_valuable(), device.room_cost
            taker = self._cheapest_room(user) if may_pass else device
            if taker.room_cost < value and len(cluster.holders(file)) == 1:
                cluster.pass_file(user, taker.user, file)
                taker.note(file, value)
                self._make_room(taker.user, may_pass=False)
            cluster.drop(user, file)
            device.note(file, None)
        if (cluster.room(user) >= self._usual_size) != device.has_room:
            device.update_cost(not device.has_room)

    def _prefetch(self, plan: CachePlan) -> None:
        """A planned copy that nobody passed, if its chance beats the price and what it displaces.

        It is a chance and not a count of requests, because a file can be kept after its first miss.
        """
        cluster = self._cluster
        absent = [
            (owner, file)
            for file, owners in self._owners.items()
            for owner in set(owners).difference(cluster.holders(file))
        ]
        for value, user, file in sorted(
            ((self._value(*each), *each) for each in absent), reverse=True
        ):
            requests = self._tuning.eagerness * plan.requests[user]
            gain = _chance(value * requests) - cluster.price
            if gain > 0 and gain > _chance(max(self._cheapest_room(user).room_cost, 0) * requests):
                cluster.prefetch(user, file)
                for taker in (user, *self._pass_to_owners(user, file)):
                    self._make_room(taker)


def _chance(expected: float) -> float:
    """Of at least one request. It is below Poisson's, because people ask in bursts."""
    return expected / (1 + expected)
