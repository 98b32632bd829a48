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
6. Until it has a plan it acts as `lru`. Every value is then 0, so that only the order of use
   decides, as it does for any tie.
"""

from collections import deque
from collections.abc import Iterable
from operator import attrgetter

from msgspec import Struct

from d2dcache.agents.device_plan import NO_CATALOGUE, DevicePlan
from d2dcache.agents.policies.demand import Background, DemandModel
from d2dcache.agents.policies.tuning import Tuning
from d2dcache.agents.policy import PolicyDevice, ServedRequest
from d2dcache.protocol.peer_messages import Fetch, Inventory, Offer, Query, Transfer

_PLANS_OF_USE = 8
"""How many plans it takes, roughly, until a copy that is never displaced has gone stale."""
_REMEMBERED_PER_SLOT = 2
"""How many of its user's earlier requests a new device learns from, for each slot."""
_COUNTED_PER_REMEMBERED = 20
"""This many times as many of its earlier requests count toward the user's favourites."""
_VALUATIONS_PER_TURNOVER = 3
"""How often all copies are valued afresh, in as many requests as there are slots in reach."""
_PASS_MARGIN = 0.02
"""A pass must gain this much beyond its price, since a smaller gain is within the values' error."""
_NO_ROOM = 1e-6
"""A cache with less than this share of it free is full."""
_MOST_UNREAD_QUERIES = 2_000
_SAVING = attrgetter("saving")


class FileCopy(Struct, gc=False):
    """A copy that a device holds, or thinks of holding."""

    file: str
    size: float
    background: Background
    covered: float = 0.0
    """The chance that another copy would meet a request for this file."""
    saving: float = 0.0
    """The downloads that it is expected to save, as last worked out. Its value follows from it."""


class Adaptive:
    """One device's `adaptive` policy."""

    def __init__(self, device: PolicyDevice, tuning: Tuning = Tuning()) -> None:  # noqa: B008
        self._device, self._tuning = device, tuning
        self._plan = DevicePlan(device.user, (), NO_CATALOGUE, {})
        self._demand = DemandModel(device.slots, tuning.repeats, self._plan)
        self._copies = {file: self._new_copy(file) for file in device.cache()}
        """The copies that it holds, by file, the least recently used first."""
        self._ranking: list[FileCopy] | None = None
        """The copies from the least valuable on, or None if that must be worked out again."""
        self._lowest_offer = 0.0
        """A value that an offer must exceed to be of any use, for as long as the ranking holds."""
        earlier, newest = device.history(), round(_REMEMBERED_PER_SLOT * device.slots)
        self._demand.count_favourites(earlier[-_COUNTED_PER_REMEMBERED * newest : -newest])
        self._history = deque(earlier[-newest:])
        """The user's last requests, to learn from once a plan tells what else explains them."""
        self._wanted: dict[str, FileCopy] = {}
        """The files that the plan gives this device and that it lacks, until it has prefetched."""
        self._horizon = 0.0
        """How many of the requests in reach a copy is expected to live through."""
        self._transfer_saving = max(1 - device.transfer_price, 0.0)
        self._least_gain = device.transfer_price + _PASS_MARGIN
        """What a pass must gain for each unit of the file's size."""
        self._until_valuation = 0.0
        """The requests in reach that may pass before all copies are valued afresh."""
        self._queries: deque[Query] = deque(maxlen=_MOST_UNREAD_QUERIES)
        """The queries that have been heard, and are read together before the next decision."""
        self.on_query = self._queries.append

    # Requests

    def before_query(self, file: str) -> tuple[float, float]:
        background = self._demand.as_planned(file)
        self._note_own_request(background)
        chances = self._demand.explain(background)
        self._demand.note_queries([Query(self._device.user, file, *chances)], are_own=True)
        return chances

    def on_request(self, request: ServedRequest) -> None:
        if copy := self._copies.get(request.file):
            self._note_own_request(copy.background)
            self._use(copy)
            return
        copy = self._new_copy(request.file)
        self._cover(copy, request.answers)
        if copy.size > self._device.capacity:
            return
        victims = self._victims(copy.size)
        self._value(copy)
        is_kept = _total_value([copy]) >= _total_value(victims)
        if request.holder is None and self._tuning.pools:
            left_over = victims if is_kept else [copy]
            # A larger file is not passed, so that no more bytes are sent than were asked for.
            if left_over and left_over[-1].size <= copy.size:
                self._offer(left_over[-1])
        if is_kept:
            self._replace(victims, copy)
            self._device.keep(copy.file)

    def _note_own_request(self, background: Background) -> None:
        self._read_queries()
        self._demand.note_own_request(background)
        self._until_valuation -= 1 + self._plan.neighbours

    def _offer(self, copy: FileCopy) -> None:
        share = self._demand.nearby_share(copy.background) * (1 - copy.covered)
        # Where links fail, a miss does not show that this is the only copy.
        value = _chance(share * self._transfer_saving * self._plan.link * self._horizon)
        if value > self._least_gain:
            self._device.offer(copy.file, value)

    # Neighbours

    def _read_queries(self) -> None:
        if queries := self._queries:
            self._demand.note_queries(queries)
            self._until_valuation -= len(queries)
            copies = self._copies
            for query in queries:
                if query.file in copies:
                    copy = copies[query.file]
                    copy.covered += self._evidence() * (1 - copy.covered)
                    self._value(copy)
            queries.clear()

    def on_served(self, fetch: Fetch) -> None:
        self._read_queries()
        copy = self._copies[fetch.file]
        # Hearing the query, it assumed that another would serve.
        copy.covered = max(copy.covered - self._evidence(), 0.0)
        if self._plan.is_member:
            self._use(copy)

    def on_offer(self, offer: Offer) -> float | None:
        # Most offers are turned down here, which is far cheaper than working out a bid.
        if offer.value <= self._lowest_offer and self._until_valuation > len(self._queries):
            return None
        if not self._can_take(offer.file, offer.size):
            return None
        self._read_queries()
        victims = self._victims(offer.size)
        if victims and self._device.room() <= self._device.capacity * _NO_ROOM:
            self._lowest_offer = _chance(victims[0].saving) + self._least_gain
        gain = offer.size * offer.value - _total_value(victims)
        return gain if gain > offer.size * self._least_gain else None

    def on_passed(self, transfer: Transfer) -> None:
        if self._can_take(transfer.file, transfer.size):
            copy = self._new_copy(transfer.file)
            self._value(copy)
            self._replace(self._victims(copy.size), copy)
            self._device.keep(copy.file)

    def _evidence(self) -> float:
        """How far one query moves `covered`. It tells more where links are more reliable."""
        return self._plan.link / 2

    def _cover(self, copy: FileCopy, holders: int) -> None:
        """Allow for so many more copies, each of which is in reach by the chance of a link."""
        for _ in range(holders):
            copy.covered += self._plan.link * (1 - copy.covered)

    # Plans

    def on_plan(self, plan: DevicePlan) -> None:
        if not plan.is_member:
            return
        self._read_queries()
        self._plan = plan
        self._demand.adopt(plan)
        while self._history:
            self._demand.remember(self._demand.as_planned(self._history.popleft()))
        # A copy's use ends when it is displaced or when tastes have moved on, whichever is first.
        until_stale = _PLANS_OF_USE * (plan.own_requests + plan.nearby_requests)
        self._horizon = until_stale * self._slots_in_reach / (until_stale + self._slots_in_reach)
        for copy in self._copies.values():
            copy.background, copy.covered = self._demand.as_planned(copy.file), 0.0
        # A planned holder who then announces the file counts twice. That errs toward fewer
        # prefetches where links fail, and there other holders go unheard.
        self._wanted = {
            file: FileCopy(
                file, self._device.size(file), self._demand.as_planned(file), plan.covered(file)
            )
            for file in plan.files
            if file not in self._copies
        }
        self._until_valuation = 0.0
        self._device.announce()

    def on_inventory(self, inventory: Inventory) -> None:
        for file in self._wanted.keys() & inventory.files:
            self._cover(self._wanted[file], 1)
        if inventory.user < self._device.user:  # The first holder by id serves.
            for file in self._copies.keys() & inventory.files:
                self._cover(self._copies[file], 1)

    def after_announcements(self) -> None:
        """Download those of the planned files that gain more than they cost, the best first."""
        wanted, self._wanted = list(self._wanted.values()), {}
        eagerness, price = self._tuning.eagerness, self._device.price
        for copy in wanted:
            self._value(copy)
        for copy in sorted(wanted, key=_SAVING, reverse=True):
            if self._can_take(copy.file, copy.size):
                victims = self._victims(copy.size)
                gain = _total_value([copy], eagerness) - _total_value(victims, eagerness)
                if gain > price * copy.size:
                    self._replace(victims, copy)
                    self._device.prefetch(copy.file)

    @property
    def _slots_in_reach(self) -> float:
        return self._device.slots * (1 + self._plan.neighbours)

    # The cache

    def _new_copy(self, file: str) -> FileCopy:
        """The copy of a file that the device holds, or has just received."""
        background = self._demand.as_received(file, self._device.popularity(file))
        return FileCopy(file, self._device.size(file), background)

    def _can_take(self, file: str, size: float) -> bool:
        return size <= self._device.capacity and file not in self._copies

    def _value(self, copy: FileCopy) -> None:
        """Work out afresh what a copy saves, by rule 1."""
        own, nearby = self._demand.shares(copy.background)
        saved, covered = self._transfer_saving, copy.covered
        copy.saving = self._horizon * (own * (1 - saved * covered) + nearby * saved * (1 - covered))
        self._ranking, self._lowest_offer = None, 0.0

    def _use(self, copy: FileCopy) -> None:
        self._copies[copy.file] = self._copies.pop(copy.file)
        self._value(copy)

    def _victims(self, size: float) -> list[FileCopy]:
        """The least valuable copies, as many as must go to make room for this size."""
        if self._until_valuation <= 0:
            self._until_valuation = self._slots_in_reach / _VALUATIONS_PER_TURNOVER
            for copy in self._copies.values():
                self._value(copy)
        if self._ranking is None:
            self._ranking = sorted(self._copies.values(), key=_SAVING)
        victims, room = [], self._device.room()
        for copy in self._ranking:
            if room >= size:
                break
            victims.append(copy)
            room += copy.size
        return victims

    def _replace(self, victims: Iterable[FileCopy], copy: FileCopy) -> None:
        """Drop the victims, and list a new copy, which the caller then keeps or prefetches."""
        for victim in victims:
            self._device.drop(victim.file)
            del self._copies[victim.file]
        self._copies[copy.file] = copy
        self._ranking, self._lowest_offer = None, 0.0


def _total_value(copies: Iterable[FileCopy], factor: float = 1.0) -> float:
    """The value of these copies, each by its size, if `factor` times the expected requests come."""
    total = 0.0
    for copy in copies:
        total += copy.size * _chance(factor * copy.saving)
    return total


def _chance(expected: float) -> float:
    """The chance of at least one request, where so many are expected.

    Only the first counts, since a file can be kept after its first miss. The chance is below
    Poisson's, because people ask in bursts.
    """
    return expected / (1 + expected)
