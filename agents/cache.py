"""One device's cache: it owns the store, speaks the protocol, and calls the device's policy.

Whatever the policy does, these rules hold:

1. A device keeps only a file that it has just received, and sends only one that it holds or has
   just received.
2. It sends to neighbours only after its own user's request, or when a plan is made, and only to
   those who are then in its reach.
3. It prefetches only when a plan is made, and only files that it has heard of.
4. Its cache may be overfull only until the policy's method returns.
5. Between two plans it sends no more than its upload limit. A file that would take it past that is
   neither answered for, announced, offered nor passed.

A policy that breaks one of the first four gets an `InputError`, and it need not know of the last.
There is no I/O here: player.py calls the methods under "What the player does", and carries out the
`Outbox` that they return.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from msgspec import Struct

from d2dcache.agents.device_plan import NO_CATALOGUE, DevicePlan
from d2dcache.agents.policy import (
    CacheTerms,
    ComingRequest,
    MakePolicy,
    PolicyDevice,
    ServedRequest,
)
from d2dcache.agents.reach import NOBODY_IN_REACH, Reach
from d2dcache.common.errors import InputError
from d2dcache.common.own_limits import OwnLimits
from d2dcache.protocol.peer_messages import (
    MOST_LISTED_FILES,
    Fetch,
    Inventory,
    Offer,
    Query,
    Transfer,
)

SLACK = 1 + 1e-9
"""A cache is full only past this multiple of its capacity, so that 0.3 holds three times 0.1."""


class FileRequest(Struct, frozen=True, gc=False):
    """A user's request for a file, with the state of the world at that moment."""

    user: str
    file: str
    time: float
    reach: Reach
    size: float = 1.0
    popularity: float = 0.0
    """The file's share of all users' recent requests. A device learns this and the size only if
    the base station sends the file."""


class DevicePast(NamedTuple):
    """What a device starts with: what its user has asked for, and any limits of its own."""

    files: Sequence[str] = ()
    """The file of each request, oldest first. The cache starts with the `last_files`."""
    sizes: Mapping[str, float] = {}
    limits: OwnLimits = OwnLimits()
    uploaded: float = 0.0
    """What the device has sent since the last plan, if it starts again between two."""

    def last_files(self, usual_capacity: float) -> dict[str, float]:
        """The last different files that fit into its cache, oldest first, with their sizes."""
        capacity = usual_capacity if self.limits.capacity is None else self.limits.capacity
        room, last = capacity * SLACK, {}
        for file in reversed(self.files):
            if file not in last and (size := self.sizes.get(file, 1.0)) <= capacity * SLACK:
                if (room := room - size) < 0:
                    break
                last[file] = size
        return dict(reversed(last.items()))


class Pass(NamedTuple):
    """A file on its way to a neighbour who has not asked for it."""

    taker: str
    transfer: Transfer


class Prefetch(NamedTuple):
    """A download that nobody has asked for."""

    size: float


class AwaitsAnnouncements(NamedTuple):
    """A device's word that it has more to do once its neighbours have announced their files."""


Outbox = list[Pass | Offer | Inventory | Prefetch | AwaitsAnnouncements]
"""What a device has sent or prefetched during one call."""


class DeviceCache:
    """One device's files under one policy."""

    def __init__(
        self,
        user: str,
        terms: CacheTerms,
        make_policy: MakePolicy,
        past: DevicePast,
        holders: dict[str, set[str]],
    ) -> None:
        """`holders` is the index of a `CacheGroup`, in which this cache lists its files."""
        self.user = user
        usual_capacity, terms = terms.capacity, terms.with_limits(past.limits)
        self._terms, self._past, self._holders = terms, past, holders
        self._room = terms.capacity * SLACK
        self._upload_room = terms.upload_limit * SLACK - past.uploaded
        self._copies: dict[str, tuple[float, float]] = {}
        """The size and the last known popularity of each file held, in the order of coming."""
        self._catalogue = NO_CATALOGUE
        self._received: str | None = None
        """The file that has just come, while the policy may keep it."""
        self._received_facts = 0.0, 0.0
        self._reach = NOBODY_IN_REACH
        self._outbox: Outbox | None = None
        """What the policy has sent in the call under way, or None while it may send nothing."""
        self._is_planning = False
        for file, size in past.last_files(terms.capacity).items():
            self._add(file, (size, 0.0))
        policy = make_policy(PolicyDevice(user, terms, usual_capacity, self))
        if not callable(getattr(policy, "on_request", None)):
            raise InputError("it must be a class with a method on_request(self, request)")
        self._policy, self._on_request = policy, policy.on_request
        self._before_request = self.method("before_request")
        self._on_served = self.method("on_served")

    def method(self, name: str) -> Callable[..., Any] | None:
        """One of the policy's optional methods, if it has it."""
        return getattr(self._policy, name, None)

    # What the player does

    def ask(self, request: FileRequest) -> Query | Outbox:
        """Begin the own user's request. Returns the query to send, unless this cache has met it."""
        user, file = self.user, request.file
        if self._before_request:
            self._reach = request.reach
            self._before_request(ComingRequest(user, file, request.time))
        if facts := self._copies.get(file):
            return self._end_request(request, facts, user, 0)
        return Query(user, file)

    def can_send(self, file: str) -> bool:
        """Whether the upload limit leaves room for a file that the device holds."""
        return self._copies[file][0] <= self._upload_room

    def count_upload(self, size: float) -> bool:
        """Count a file that is about to be sent, unless it is past the limit. Returns if it may."""
        if size > self._upload_room:
            return False
        self._upload_room -= size
        return True

    def send_file(self, fetch: Fetch) -> Transfer | None:
        """Answer a neighbour's Fetch, unless the file is gone or is past the upload limit."""
        if not ((facts := self._copies.get(fetch.file)) and self.count_upload(facts[0])):
            return None
        if self._on_served:
            self._on_served(fetch)
        return Transfer(self.user, fetch.file, *facts)

    def receive(self, request: FileRequest, transfer: Transfer | None, answers: int) -> Outbox:
        """End a request with a neighbour's transfer, or with None the base station's file."""
        if transfer is None:
            return self._end_request(request, (request.size, request.popularity), None, answers)
        facts = transfer.size, transfer.popularity
        return self._end_request(request, facts, transfer.user, answers)

    def _end_request(
        self, request: FileRequest, facts: tuple[float, float], holder: str | None, answers: int
    ) -> Outbox:
        self._received, self._received_facts, self._reach = request.file, facts, request.reach
        outbox: Outbox = []
        self._outbox = outbox
        self._on_request(ServedRequest(self.user, request.file, request.time, holder, answers))
        self._received = self._outbox = None
        if self._room < 0:
            raise self._overfull()
        return outbox

    def take(self, transfer: Transfer) -> bool:
        """Hear a file that a neighbour has passed on."""
        self._received, self._received_facts = transfer.file, (transfer.size, transfer.popularity)
        self._policy.on_passed(transfer)
        self._received = None
        if self._room < 0:
            raise self._overfull()
        return True

    def adopt(self, plan: DevicePlan, reach: Reach) -> Outbox:
        """Take a new plan, with the base station's news of what is popular. Count uploads anew."""
        self._catalogue, self._reach = plan.catalogue, reach
        self.renew_upload_limit()
        for file, (size, _) in self._copies.items():
            self._copies[file] = size, plan.popularity(file)
        outbox = self._plan_step("on_plan", plan)
        return [*outbox, AwaitsAnnouncements()] if self.method("after_announcements") else outbox

    def renew_upload_limit(self) -> None:
        self._upload_room = self._terms.upload_limit * SLACK

    def end_announcements(self) -> Outbox:
        return self._plan_step("after_announcements")

    def _plan_step(self, name: str, *arguments: object) -> Outbox:
        outbox: Outbox = []
        if method := self.method(name):
            self._outbox, self._is_planning = outbox, True
            method(*arguments)
            self._outbox, self._is_planning = None, False
            if self._room < 0:
                raise self._overfull()
        return outbox

    def _overfull(self) -> InputError:
        used = math.fsum(size for size, _ in self._copies.values())
        return InputError(
            f"it left {used:g} in the cache of {self.user!r}, which holds "
            f"{self._terms.capacity:g}; drop files before the method returns"
        )

    # What a policy may ask

    def files(self) -> list[str]:
        """The files that the device holds, in the order in which they came."""
        return list(self._copies)

    def room(self) -> float:
        """What is free in the cache. It is below 0 if the cache is overfull."""
        return self._room

    def upload_room(self) -> float:
        """What the device may still send before the next plan. Without a limit it is infinite."""
        return self._upload_room

    def history(self) -> list[str]:
        """The files that the user asked for before the device started, oldest first."""
        return list(self._past.files)

    def size(self, file: str) -> float:
        """The size of a file that the device has heard of. Without sizes, it is 1."""
        if not self._terms.has_sizes:
            return 1.0
        facts = self._facts(file)
        size = facts[0] if facts else self._catalogue.sizes.get(file, self._past.sizes.get(file))
        if size is None:
            raise self._unheard_of(file)
        return size

    def popularity(self, file: str) -> float:
        """A file's share of all users' recent requests, as this device has last heard it."""
        facts = self._facts(file)
        return facts[1] if facts else self._catalogue.popularity.get(file, 0.0)

    def neighbours(self) -> tuple[str, ...]:
        """The members who were in reach at the user's last request, or at the last plan."""
        return tuple(sorted(self._reach))

    def _facts(self, file: str) -> tuple[float, float] | None:
        """The size and popularity of a file that is held or has just come."""
        return self._received_facts if file == self._received else self._copies.get(file)

    def _unheard_of(self, file: str) -> InputError:
        return InputError(f"the device of {self.user!r} has not heard of a file {file!r}")

    # What a policy may do

    def keep(self, file: str) -> None:
        """Keep the file that the device has just received."""
        if file != self._received or file is None:
            raise InputError(f"{self.user!r} cannot keep {file!r}, which it has not just received")
        if file not in self._copies:
            self._add(file, self._received_facts)

    def drop(self, file: str) -> None:
        if not (facts := self._copies.pop(file, None)):
            raise InputError(f"{self.user!r} cannot drop {file!r}, which it does not hold")
        self._room += facts[0]
        holders = self._holders[file]
        holders.remove(self.user)
        if not holders:
            del self._holders[file]

    def prefetch(self, file: str) -> None:
        """Download a file that nobody has asked for yet."""
        if not self._is_planning:
            raise InputError("a file can be prefetched only when a plan is made")
        if file in self._copies:
            return
        if not (self._catalogue.lists(file) or file in self._past.files):
            raise self._unheard_of(file)
        size = self.size(file)
        self._add(file, (size, self.popularity(file)))
        self._sending().append(Prefetch(size))

    def pass_file(self, taker: str, file: str) -> None:
        """Send a copy to a neighbour, whose `on_passed` may keep it. This device keeps its own."""
        outbox, facts = self._sending(), self._facts_to_send(file)
        if taker not in self._reach:
            raise InputError(f"{self.user!r} cannot pass a file to {taker!r}, who is not in reach")
        if self.count_upload(facts[0]):
            outbox.append(Pass(taker, Transfer(self.user, file, *facts)))

    def offer(self, file: str, value: float) -> None:
        """Offer a file to all in reach. It is passed to the one who bids most, if any bids."""
        if not 0 <= value < math.inf:
            raise InputError(f"the value of an offer must be finite and 0 or more, not {value}")
        outbox, facts = self._sending(), self._facts_to_send(file)
        if facts[0] <= self._upload_room:
            outbox.append(Offer(self.user, file, *facts, float(value)))

    def announce(self) -> None:
        """Tell all in reach which files this device holds and can send."""
        outbox, files = self._sending(), tuple(filter(self.can_send, self._copies))
        for first in range(0, len(files), MOST_LISTED_FILES):
            outbox.append(Inventory(self.user, files[first : first + MOST_LISTED_FILES]))

    def _sending(self) -> Outbox:
        if self._outbox is None:
            raise InputError("a device can send only in on_request, or when a plan is made")
        return self._outbox

    def _facts_to_send(self, file: str) -> tuple[float, float]:
        if not (facts := self._facts(file)):
            raise InputError(f"{self.user!r} cannot pass {file!r}, which it does not hold")
        if not self.method("on_passed"):
            raise InputError("to pass files it needs a method on_passed(self, transfer)")
        return facts

    def _add(self, file: str, facts: tuple[float, float]) -> None:
        self._copies[file] = facts
        self._room -= facts[0]
        if holders := self._holders.get(file):
            holders.add(self.user)
        else:
            self._holders[file] = {self.user}
