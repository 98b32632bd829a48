"""The `adaptive` policy: a device that decides for itself what to hold.

A device knows its own cache and its own user's requests, the agreed plan, the messages of the
devices in its reach, and the popularity that the base station sends with each plan and each file.
Its rules are:

1. A copy's *value* is the chance that it saves a download. A request of the own user saves a whole
   one, and a neighbour's request saves one less the transfer price. Where another copy would have
   met the request, this one saves only the own user's transfer. demand.py expects the requests.
2. A device learns how far a copy is *covered* by others from the queries that it answers: if no
   Fetch follows, somebody else has served. So of two copies only one counts in full, and nobody
   need announce what it drops.
3. It keeps a file that it has received, unless the files that it would displace are worth more.
4. After a miss, it offers the file that it has no room for, be it the new one or a displaced one.
   It passes that file to the neighbour who gains most, if that gain is clearly above the transfer
   price. So a request leads to one transfer at most.
5. It prefetches only files that the plan gives it, and only if the gain is above the prefetch
   price. First every device announces what it holds, and no file moves because a plan has changed.
6. A copy counts only on the requests that the plan expects soon. So where people have left, little
   is worth a prefetch or a pass.
"""

import math
from collections import deque
from collections.abc import Iterable
from operator import attrgetter

from d2dcache.agents.device_plan import DevicePlan
from d2dcache.agents.policies.demand import DemandModel, FileCopy
from d2dcache.agents.policies.tuning import Tuning
from d2dcache.agents.policy import PolicyDevice, ServedRequest
from d2dcache.protocol.peer_messages import Fetch, Inventory, Offer, Query, Transfer

_PLANS_OF_USE = 4
"""How many plans it takes, roughly, until a copy that is never displaced has gone stale."""
_REMEMBERED_PER_SLOT = 10
"""How many of its user's earlier requests a new device learns from, for each slot."""
_REVIEWS_PER_TURNOVER = 1.2
"""How often all copies are valued afresh, in as many requests as there are slots in reach."""
_PASS_MARGIN = 0.08
"""A pass must gain this much beyond its price, since a smaller gain is within the values' error."""
_NO_ROOM = 1e-6
"""A cache with less than this share of it free is full."""
_MOST_UNREAD_QUERIES = 2_000
_SAVING = attrgetter("saving")


class Adaptive:
    """One device's `adaptive` policy."""

    def __init__(self, device: PolicyDevice, tuning: Tuning = Tuning()) -> None:  # noqa: B008
        self._device, self._tuning = device, tuning
        self._least_gain = device.transfer_price + _PASS_MARGIN
        """What a pass must gain for each unit of the file's size."""
        self._demand = DemandModel(
            device.slots or 1.0, tuning.repeats, max(1.0 - device.transfer_price, 0.0)
        )
        self._plan: DevicePlan | None = None
        self._link = 1.0
        self._copies = {file: self._new_copy(file) for file in device.cache()}
        """The copies that it holds, by file, the least recently used first."""
        self._wanted: dict[str, FileCopy] = {}
        """The files that the plan gives this device and that it lacks, until it has prefetched."""
        self._history = device.history()[-round(_REMEMBERED_PER_SLOT * device.slots) :]
        """The user's last requests, to learn from once a plan tells what else explains them."""
        self._horizon = 0.0
        """How many of the requests in reach a copy is expected to live through."""
        self._until_review = 0.0
        """How many more queries may come before a review. An own request counts as several."""
        self._least_offer = self._useless_offer = 0.0
        """An offer up to the first value gains nobody enough, and up to the second not this one."""
        self._offered_share = 0.0
        """The value of the last offer that this device has weighed."""
        self._queries: deque[Query] = deque(maxlen=_MOST_UNREAD_QUERIES)
        """The queries that have been heard, and are read together when they next matter."""
        self.on_query = self._queries.append

    # Requests

    def on_request(self, request: ServedRequest) -> None:
        device, demand, file = self._device, self._demand, request.file
        self._until_review -= demand.members_in_reach
        if self._until_review <= len(self._queries):
            self._review()
        if copy := self._copies.pop(file, None):
            self._copies[file] = copy
            demand.note_own_request(copy)
            demand.value(copy)
            return
        copy = demand.as_received(file, device.size(file), device.popularity(file))
        demand.note_own_request(copy)
        if copy.size > device.capacity:
            return
        if request.answers:
            self._cover(copy, request.answers)
        demand.value(copy)
        victims = self._victims(copy.size)
        if len(victims) == 1 and victims[0].size == copy.size:  # The usual case, and far quicker.
            is_kept = copy.saving >= victims[0].saving
        else:
            is_kept = self._worth((copy,)) >= self._worth(victims)
        if request.holder is None and self._tuning.pools:
            left_over = victims if is_kept else [copy]
            # A larger file is not passed, so that no more bytes are sent than were asked for.
            if left_over and left_over[-1].size <= copy.size:
                self._offer(left_over[-1])
        if is_kept:
            self._replace(victims, copy)
            device.keep(file)

    def _offer(self, copy: FileCopy) -> None:
        # Another holder would serve this device's user too, but only while their link works.
        share = copy.saving * self._link
        if share > self._least_offer:
            self._device.offer(copy.file, share)

    # Neighbours

    def on_served(self, fetch: Fetch) -> None:
        self._read_queries()
        copy = self._copies[fetch.file] = self._copies.pop(fetch.file)
        # Hearing the query, it assumed that another would serve.
        copy.covered = max(copy.covered - self._link * 0.5, 0.0)
        self._demand.value(copy)

    def on_offer(self, offer: Offer) -> float | None:
        # Most offers are turned down here, which is far cheaper than working out a bid.
        if offer.value <= self._useless_offer and self._until_review > len(self._queries):
            return None
        if not self._can_take(offer.file, offer.size):
            return None
        if self._until_review <= len(self._queries):
            self._review()
        victims = self._victims(offer.size)
        if victims and self._device.room() <= self._device.capacity * _NO_ROOM:
            self._useless_offer = self._share(self._chance(victims[0].saving) + self._least_gain)
        self._offered_share = offer.value
        gain = offer.size * self._chance(offer.value) - self._worth(victims)
        return gain if gain > offer.size * self._least_gain else None

    def on_passed(self, transfer: Transfer) -> None:
        if self._can_take(transfer.file, transfer.size):
            copy = self._new_copy(transfer.file)
            self._demand.note_offer(copy, self._offered_share)
            self._demand.value(copy)
            self._replace(self._victims(copy.size), copy)
            self._device.keep(copy.file)

    def _read_queries(self) -> None:
        queries = self._queries
        for copy in self._demand.note_queries(queries, self._copies):
            # A query tells more about other copies where links are more reliable.
            copy.covered += self._link * 0.5 * (1.0 - copy.covered)
        self._until_review -= len(queries)
        queries.clear()

    def _review(self) -> None:
        """Value all copies afresh. In between, only those that are used get new values."""
        self._read_queries()
        demand, plan = self._demand, self._plan
        neighbours = plan.neighbours if plan else len(self._device.neighbours())
        demand.review(self._copies.values(), neighbours)
        self._horizon = slots = demand.slots_in_reach
        self._until_review = slots / _REVIEWS_PER_TURNOVER
        if plan:
            # A copy's use ends when it is displaced or when tastes have moved on.
            until_stale = _PLANS_OF_USE * plan.requests + 1e-9
            self._horizon = until_stale * slots / (until_stale + slots)
        self._least_offer = self._useless_offer = self._share(self._least_gain)

    def _cover(self, copy: FileCopy, holders: int) -> None:
        """Allow for so many more copies, each of which is in reach by the chance of a link."""
        for _ in range(holders):
            copy.covered += self._link * (1.0 - copy.covered)

    # Plans

    def on_plan(self, plan: DevicePlan) -> None:
        if not plan.is_member:
            return
        self._read_queries()
        self._plan, self._link, demand = plan, plan.link, self._demand
        demand.adopt(plan)
        for file in self._history:
            demand.learn_habits(demand.as_planned(file, 0.0))
        self._history.clear()
        for file, earlier in self._copies.items():
            self._copies[file] = copy = demand.as_planned(file, earlier.size)
            copy.heard = earlier.heard
        lacking = (file for file in plan.files if file not in self._copies)
        self._wanted = {file: demand.as_planned(file, self._device.size(file)) for file in lacking}
        # A planned holder who then announces the file counts twice. That errs toward fewer
        # prefetches where links fail, and there other holders go unheard.
        for copy in self._wanted.values():
            copy.covered = plan.covered(copy.file)
        self._device.announce()

    def on_inventory(self, inventory: Inventory) -> None:
        for file in self._wanted.keys() & inventory.files:
            self._cover(self._wanted[file], 1)
        if inventory.user < self._device.user:  # The first holder by id serves.
            for file in self._copies.keys() & inventory.files:
                self._cover(self._copies[file], 1)

    def after_announcements(self) -> None:
        """Download those of the planned files that gain more than they cost, the best first."""
        wanted, self._wanted = self._wanted.values(), {}
        eagerness, price = self._tuning.eagerness, self._device.price
        self._review()
        for copy in wanted:
            self._demand.value(copy)
        for copy in sorted(wanted, key=_SAVING, reverse=True):
            if self._can_take(copy.file, copy.size):
                victims = self._victims(copy.size)
                gain = self._worth((copy,), eagerness) - self._worth(victims, eagerness)
                if gain > price * copy.size:
                    self._replace(victims, copy)
                    self._device.prefetch(copy.file)

    # The cache

    def _new_copy(self, file: str) -> FileCopy:
        device = self._device
        return self._demand.as_received(file, device.size(file), device.popularity(file))

    def _can_take(self, file: str, size: float) -> bool:
        return size <= self._device.capacity and file not in self._copies

    def _victims(self, size: float) -> list[FileCopy]:
        """The least valuable copies, as many as must go to make room for this size."""
        room, copies = self._device.room(), self._copies.values()
        if room >= size or not copies:
            return []
        least, lowest = next(iter(copies)), math.inf
        for copy in copies:  # This loop is three times as fast as `min`.
            if copy.saving < lowest:
                least, lowest = copy, copy.saving
        if room + least.size >= size:
            return [least]
        victims = []
        for copy in sorted(copies, key=_SAVING):
            victims.append(copy)
            if (room := room + copy.size) >= size:
                break
        return victims

    def _replace(self, victims: Iterable[FileCopy], copy: FileCopy) -> None:
        """Drop the victims, and list a new copy, which the caller then keeps or prefetches."""
        for victim in victims:
            self._device.drop(victim.file)
            del self._copies[victim.file]
        self._copies[copy.file] = copy

    def _worth(self, copies: Iterable[FileCopy], factor: float = 1.0) -> float:
        """The value of these copies, each by its size, if `factor` times the requests come."""
        total = 0.0
        for copy in copies:
            total += copy.size * self._chance(factor * copy.saving)
        return total

    def _chance(self, share: float) -> float:
        """The chance that a copy is asked for in its life, if it has this share of the requests.

        Only the first request counts, since a file can be kept after its first miss. The chance is
        below Poisson's, because people ask in bursts.
        """
        expected = share * self._horizon
        return expected / (1.0 + expected)

    def _share(self, chance: float) -> float:
        """The share of the requests that gives a copy this chance. It undoes `_chance`."""
        return chance / ((1.0 - chance) * self._horizon) if chance < 1.0 else math.inf
