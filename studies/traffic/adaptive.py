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
_LEAST_REPEATS, _MOST_REPEATS = 0.01, 0.99
"""The limits of the weight of repeats. From 0 or 1 it could never move again."""
_MOST_DOUBT = 8
"""At this doubt the plan is set aside, and at 0 it is followed again."""
_DOUBT_REMOVED = 3
"""By a request for a planned file. One for another file that is held or recent adds 1."""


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
        self._valuation_period = max(1, len(sizes) // 2)
        self._requests_heard, self._repeats = 0, tuning.repeats
        self._doubt, self._follows_plan = 0, True
        # Fading counts of each user's requests by file, and under "" of all of them.
        pooled: dict[str, float] = {}
        self._asked = {user: pooled if tuning.pools else {} for user in cluster.users}
        for user, file in cluster.history()[-4 * self._valuation_period :]:
            self._count(user, file)

    def on_plan(self, plan: CachePlan) -> None:
        cluster, self._plan = self._cluster, plan
        self._planned_files = {file for files in plan.caches.values() for file in files}
        self._assign_owners()
        for user in cluster.users:
            for file in cluster.cache(user):
                self._pass_to_owners(user, file)
                if self._pools(user) and file not in self._devices[user].planned:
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
        self._judge_plan(request)
        if self._count(user, file):
            for device in self._devices.values():
                self._value_again(device, device.values)
        if holder:
            self._devices[holder].note(file, self._value(holder, file))
        takers = self._pass_to_owners(user, file)
        is_nearby = (holder or takers) and self._pools(user)
        is_wanted = file in self._devices[user].planned or not is_nearby
        if is_wanted and cluster.size(file) <= cluster.capacity:
            cluster.keep(user, file)
            self._devices[user].note(file, self._value(user, file))
            takers.append(user)
        for taker in takers:
            self._make_room(taker)

    def _assign_owners(self) -> None:
        self._owners = defaultdict(list)
        for user, files in self._plan.caches.items():
            self._devices[user].planned = set(files if self._follows_plan else ())
            for file in self._devices[user].planned:
                self._owners[file].append(user)

    def _judge_plan(self, request: ServedRequest) -> None:
        """Tastes may change after the plan is made, which no rehearsal can foresee."""
        is_recent = self._asked[request.user].get(request.file, 0.0) >= _FADING
        if request.file in self._planned_files:
            self._doubt = max(self._doubt - _DOUBT_REMOVED, 0)
        elif request.holder or is_recent:
            self._doubt = min(self._doubt + 1, _MOST_DOUBT)
        if self._doubt == (_MOST_DOUBT if self._follows_plan else 0):
            self._follows_plan = not self._follows_plan
            self._assign_owners()
            for device in self._devices.values():
                self._value_again(device, self._cluster.cache(device.user))

    def _pools(self, user: str) -> bool:
        """The rehearsal chose for a plan. Without one, pooling pays only if most are in reach."""
        return self._tuning.pools and (
            self._follows_plan or 2 * len(self._cluster.neighbours(user)) >= len(self._devices)
        )

    def _count(self, user: str, file: str) -> bool:
        """Note a request, and say whether it is time to value the files again."""
        asked = self._asked[user]
        asked[file], asked[""] = asked.get(file, 0.0) + 1, asked.get("", 0.0) + 1
        self._requests_heard += 1
        if self._requests_heard % self._valuation_period:
            return False
        for counts in [asked] if self._tuning.pools else self._asked.values():
            faded = {key: count * _FADING for key, count in counts.items() if count > 0.01}
            counts.clear()
            counts.update(faded)
        return True

    def _learn_repeats(self, user: str, file: str) -> None:
        """Move the weight toward the share of this request that the cluster's own ones explain."""
        own, expected = self._shares(user, file)
        repeated = self._repeats * own
        explained = repeated / (repeated + (1 - self._repeats) * expected or 1.0)
        weight = self._repeats + (explained - self._repeats) / (2 * self._valuation_period + 50)
        self._repeats = min(max(weight, _LEAST_REPEATS), _MOST_REPEATS)

    def _shares(self, user: str, file: str) -> tuple[float, float]:
        """The file's share of the cluster's own last requests, and its expected share."""
        asked = self._asked[user]
        expected = (self._plan.share(user, file) + self._cluster.popularity(file)) / 2
        return asked.get(file, 0.0) / asked.get("", 1.0), expected

    def _value(self, user: str, file: str) -> float:
        own, expected = self._shares(user, file)
        repeats = self._repeats if self._follows_plan else _MOST_REPEATS
        return repeats * own + (1 - repeats) * expected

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
        near = self._cluster.neighbours(user) if self._pools(user) else ()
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
