"""The `adaptive` policy: one device's cache, which decides for itself what to hold.

A device knows its own cache and its own user's requests, the agreed plan, the messages of the
devices in its reach, and the popularity that the base station sends with each plan and each file.
It meets requests as cache.py describes. Beyond that, its rules are:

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
6. Until it has a plan, or if its tuning names a rule, it acts as `lru` or `shared-lru`. Every value
   is then 0, so that only the order of use decides, as it does for any tie.
"""

import math
from collections import deque
from collections.abc import Collection, Iterable
from operator import attrgetter

from msgspec import Struct

from d2dcache.agents.cache import Download, Send, Steps, fetch_from_neighbours
from d2dcache.agents.demand import Background, DemandModel
from d2dcache.agents.device_plan import NO_PLAN, DevicePlan
from d2dcache.agents.tuning import Tuning
from d2dcache.protocol.peer_messages import (
    MOST_LISTED_FILES,
    Answer,
    Bid,
    Fetch,
    Inventory,
    Offer,
    PeerMessage,
    Query,
    Transfer,
)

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
_SAVING = attrgetter("saving")


class CacheTerms(Struct, frozen=True, kw_only=True):
    """What is the same for all of a cluster's devices, and never changes."""

    capacity: float
    """The size of a cache, in the unit of the files' sizes, or else as a number of files."""
    slots: float
    """How many files of the usual size a cache holds."""
    prefetch_price: float
    transfer_price: float
    tuning: Tuning = Tuning()


class FileCopy(Struct, gc=False):
    """A copy that a device holds, or thinks of holding."""

    file: str
    size: float
    background: Background
    covered: float = 0.0
    """The chance that another copy would meet a request for this file."""
    saving: float = 0.0
    """The downloads that it is expected to save, as last worked out. Its value follows from it."""


class AdaptiveCache:
    """One device's cache under the `adaptive` policy. It does no I/O; see cache.py for `Steps`."""

    def __init__(
        self,
        user: str,
        terms: CacheTerms,
        held: Iterable[tuple[str, float]] = (),
        history: Iterable[str] = (),
    ) -> None:
        """`held` has the first files with their sizes, and `history` the user's earlier requests.

        Both start with the oldest.
        """
        self.user = user
        self._terms = terms
        self._demand = DemandModel(terms.slots, terms.tuning.repeats, NO_PLAN)
        self._copies = {file: self._new_copy(file, size, 0.0) for file, size in held}
        """The copies that it holds, by file, the least recently used first."""
        self._room = terms.capacity - math.fsum(copy.size for copy in self._copies.values())
        self._ranking: list[FileCopy] | None = None
        """The copies from the least valuable on, or None if that must be worked out again."""
        self._lowest_offer = 0.0
        """A value that an offer must exceed to be of any use, for as long as the ranking holds."""
        earlier, newest = list(history), round(_REMEMBERED_PER_SLOT * terms.slots)
        self._demand.count_favourites(earlier[-_COUNTED_PER_REMEMBERED * newest : -newest])
        self._history = deque(earlier[-newest:])
        """The user's last requests, to learn from once a plan tells what else explains them."""
        self._plan = NO_PLAN
        self._rule: str | None = terms.tuning.rule or "lru"
        self._wanted: dict[str, FileCopy] = {}
        """The files that the plan gives this device and that it lacks, until it has prefetched."""
        self._horizon = 0.0
        """How many of the requests in reach a copy is expected to live through."""
        self._transfer_saving = max(1 - terms.transfer_price, 0.0)
        self._least_gain = terms.transfer_price + _PASS_MARGIN
        """What a pass must gain for each unit of the file's size."""
        self._until_valuation = 0.0
        """The requests in reach that may pass before all copies are valued afresh."""

    @property
    def files(self) -> Collection[str]:
        return self._copies.keys()

    # Requests

    def request(self, file: str) -> Steps[str | None]:
        """Get a file for the user. Returns who held it, or None if the base station sent it."""
        copy = self._copies.get(file)
        background = copy.background if copy else self._demand.as_planned(file)
        self._demand.note_own_request(background)
        self._until_valuation -= 1 + self._plan.expected.neighbours
        if copy:
            self._use(copy)
            return self.user
        query = self._demand.query_for(self.user, background)
        self._demand.note_query(query, is_own=True)
        transfer, holders = yield from fetch_from_neighbours(query)
        if transfer:
            copy = self._new_copy(file, transfer.size, transfer.popularity)
            self._cover(copy, holders)
            if self._rule != "shared-lru":
                self._keep_if_better(copy)
            return transfer.user
        copy = self._new_copy(file, *(yield Download(file)))
        left_over = self._keep_if_better(copy)
        # A larger file is not passed, so that no more bytes are transferred than were asked for.
        if self._terms.tuning.pools and left_over and left_over[-1].size <= copy.size:
            yield from self._offer(left_over[-1])
        return None

    def _offer(self, copy: FileCopy) -> Steps[None]:
        share = self._demand.nearby_share(copy.background) * (1 - copy.covered)
        # Where links fail, a miss does not show that this is the only copy.
        value = _chance(share * self._transfer_saving * self._plan.expected.link * self._horizon)
        if value > self._least_gain:
            facts = copy.file, copy.size, copy.background.popularity
            if bids := (yield Send(Offer(self.user, *facts, value))):
                yield Send(Transfer(self.user, *facts), max(bids, key=attrgetter("gain")).user)

    # Neighbours

    def receive(self, message: PeerMessage) -> PeerMessage | None:
        """Hear a neighbour's message. Returns the reply, if there is one."""
        match message:
            case Query():
                self._demand.note_query(message)
                self._until_valuation -= 1
                if copy := self._copies.get(message.file):
                    copy.covered += self._evidence() * (1 - copy.covered)
                    self._value(copy)
                    return Answer(self.user, copy.file)
            case Offer():
                # Most offers are turned down here, which is far cheaper than working out a bid.
                if self._until_valuation <= 0 or message.value > self._lowest_offer:
                    return self._bid(message)
            case Fetch() if copy := self._copies.get(message.file):
                # Hearing the query, it assumed that another would serve.
                copy.covered = max(copy.covered - self._evidence(), 0.0)
                if self._rule != "lru":
                    self._use(copy)
                return Transfer(self.user, copy.file, copy.size, copy.background.popularity)
            case Transfer() if self._can_take(message.file, message.size):
                copy = self._new_copy(message.file, message.size, message.popularity)
                self._value(copy)
                self._store(copy, self._victims(copy.size))
            case Inventory():
                self._hear_inventory(message)
        return None

    def _bid(self, offer: Offer) -> Bid | None:
        if not self._can_take(offer.file, offer.size):
            return None
        victims = self._victims(offer.size)
        if self._room <= self._terms.capacity * _NO_ROOM and victims:
            self._lowest_offer = _chance(victims[0].saving) + self._least_gain
        gain = offer.size * offer.value - _total_value(victims)
        return Bid(self.user, offer.file, gain) if gain > offer.size * self._least_gain else None

    def _evidence(self) -> float:
        """How far one query moves `covered`. It tells more where links are more reliable."""
        return self._plan.expected.link / 2

    def _cover(self, copy: FileCopy, holders: int) -> None:
        """Allow for so many more copies, each of which is in reach by the chance of a link."""
        for _ in range(holders):
            copy.covered += self._plan.expected.link * (1 - copy.covered)

    # Plans

    def adopt(self, plan: DevicePlan) -> None:
        """Take a new plan. When all devices have, each is to `announce`, and then to `prefetch`."""
        self._plan, self._rule, expected = plan, self._terms.tuning.rule, plan.expected
        self._demand.adopt(plan)
        while self._history:
            self._demand.remember(self._demand.as_planned(self._history.popleft()))
        if self._rule:
            return
        # A copy's use ends when it is displaced or when tastes have moved on, whichever is first.
        until_stale = _PLANS_OF_USE * (expected.own_total + expected.nearby_total)
        self._horizon = until_stale * self._slots_in_reach / (until_stale + self._slots_in_reach)
        for copy in self._copies.values():
            copy.background, copy.covered = self._demand.as_planned(copy.file), 0.0
        self._wanted = {}
        for file, size, covered in plan.files:
            if file not in self._copies:
                # A planned holder who then announces the file counts twice. That errs toward fewer
                # prefetches where links fail, and there other holders go unheard.
                self._wanted[file] = FileCopy(file, size, self._demand.as_planned(file), covered)
        self._until_valuation = 0.0

    def announce(self) -> Steps[None]:
        """Tell those in reach what this device holds, so that they need not prefetch it."""
        files = () if self._rule else tuple(self._copies)
        for first in range(0, len(files), MOST_LISTED_FILES):
            yield Send(Inventory(self.user, files[first : first + MOST_LISTED_FILES]))

    def _hear_inventory(self, inventory: Inventory) -> None:
        for file in self._wanted.keys() & inventory.files:
            self._cover(self._wanted[file], 1)
        if inventory.user < self.user:  # The first holder by id serves.
            for file in self._copies.keys() & inventory.files:
                self._cover(self._copies[file], 1)

    def prefetch(self) -> Steps[None]:
        """Download those of the planned files that gain more than they cost, the best first."""
        wanted, self._wanted = list(self._wanted.values()), {}
        eagerness, price = self._terms.tuning.eagerness, self._terms.prefetch_price
        for copy in wanted:
            self._value(copy)
        for copy in sorted(wanted, key=_SAVING, reverse=True):
            if self._can_take(copy.file, copy.size):
                victims = self._victims(copy.size)
                gain = _total_value([copy], eagerness) - _total_value(victims, eagerness)
                if gain > price * copy.size:
                    yield Download(copy.file, is_prefetch=True)
                    self._store(copy, victims)

    @property
    def _slots_in_reach(self) -> float:
        return self._terms.slots * (1 + self._plan.expected.neighbours)

    # The cache

    def _new_copy(self, file: str, size: float, popularity: float) -> FileCopy:
        return FileCopy(file, size, self._demand.as_received(file, popularity))

    def _can_take(self, file: str, size: float) -> bool:
        return size <= self._terms.capacity and file not in self._copies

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
        victims, room = [], self._room
        for copy in self._ranking:
            if room >= size:
                break
            victims.append(copy)
            room += copy.size
        return victims

    def _keep_if_better(self, copy: FileCopy) -> list[FileCopy]:
        """Rule 3. Returns what there is no room for: the displaced copies, or else this one."""
        if not self._can_take(copy.file, copy.size):
            return []
        victims = self._victims(copy.size)
        self._value(copy)
        if _total_value([copy]) < _total_value(victims):
            return [copy]
        self._store(copy, victims)
        return victims

    def _store(self, copy: FileCopy, victims: Iterable[FileCopy]) -> None:
        for victim in victims:
            self._room += self._copies.pop(victim.file).size
        self._copies[copy.file] = copy
        self._room -= copy.size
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
