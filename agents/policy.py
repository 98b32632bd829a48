"""What a caching policy is: a class that is made once for each device, with that `PolicyDevice`.

Its device's cache calls these methods, of which only `on_request` is required:

    before_request(request)   The own user is about to be served. A `ComingRequest`.
    on_request(request)       The own user has been served. A `ServedRequest`.
    on_query(query)           A neighbour has asked everyone in reach for a file.
    on_served(fetch)          This device has sent a file to a neighbour who asked for it.
    on_offer(offer)           A neighbour offers a file. It returns its gain to bid, or None.
    on_passed(transfer)       A neighbour has passed a file to this device, which may keep it.
    on_plan(plan)             A plan has been agreed on. A `DevicePlan`.
    on_inventory(inventory)   After a plan, a neighbour has announced what it holds.
    after_announcements()     After a plan, all neighbours have had their turn to announce.

No method waits for a neighbour. What a policy sends leaves the device when its method returns.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from msgspec import Struct, structs

from d2dcache.common.own_limits import OwnLimits
from d2dcache.common.streams import random_stream

POLICY_METHODS = (
    *("before_request", "on_request", "on_query", "on_served", "on_offer"),
    *("on_passed", "on_plan", "on_inventory", "after_announcements"),
)


class CacheTerms(Struct, frozen=True, kw_only=True):
    """The terms of a cluster's caches, which never change. A device may have `OwnLimits`."""

    capacity: float
    """The size of a cache, in the unit of the files' sizes, or else as a number of files."""
    slots: float
    """How many files of the usual size a cache holds."""
    upload_limit: float = math.inf
    """The most that a device sends to others between two plans, in the unit of `capacity`."""
    has_sizes: bool = False
    prefetch_price: float
    transfer_price: float
    seed: int
    cluster: str
    """The cluster's name, which keeps its devices' random numbers apart from any others'."""

    def with_limits(self, own: OwnLimits) -> "CacheTerms":
        """The terms of one device."""
        terms = self
        if own.upload_limit is not None:
            terms = structs.replace(terms, upload_limit=own.upload_limit)
        if own.capacity is not None:
            slots = own.capacity * (self.slots / self.capacity)
            terms = structs.replace(terms, capacity=own.capacity, slots=slots)
        return terms


class ComingRequest(Struct, frozen=True, gc=False):
    """A request that is about to be served."""

    user: str
    file: str
    time: float


class ServedRequest(ComingRequest, frozen=True, gc=False):
    """A request that has just been served."""

    holder: str | None
    """Whose cache met it, which may be the user's own. None if the base station sent the file."""
    answers: int
    """How many neighbours answered that they hold the file."""


class PolicyDevice:
    """All that a policy can see and do. `DeviceCache` describes each method.

    The cache never reads this object, so nothing that a policy sets on it changes a rule.
    """

    def __init__(
        self, user: str, terms: CacheTerms, usual_capacity: float, cache: "CacheActions"
    ) -> None:
        self.user, self.capacity, self.slots = user, terms.capacity, terms.slots
        self.usual_capacity, self.upload_room = usual_capacity, cache.upload_room
        self.price, self.transfer_price = terms.prefetch_price, terms.transfer_price
        self.cache, self.room, self.history = cache.files, cache.room, cache.history
        self.size, self.popularity, self.neighbours = cache.size, cache.popularity, cache.neighbours
        self.keep, self.drop, self.prefetch = cache.keep, cache.drop, cache.prefetch
        self.pass_file, self.offer, self.announce = cache.pass_file, cache.offer, cache.announce
        self._stream_key = terms.seed, terms.cluster, "policy", user

    @cached_property
    def random(self) -> np.random.Generator:
        """This device's own random numbers, which follow from the job's seed."""
        return random_stream(*self._stream_key)


class CacheActions(Protocol):
    """The part of a `DeviceCache` that its policy may call."""

    def files(self) -> list[str]: ...
    def room(self) -> float: ...
    def upload_room(self) -> float: ...
    def history(self) -> list[str]: ...
    def size(self, file: str) -> float: ...
    def popularity(self, file: str) -> float: ...
    def neighbours(self) -> tuple[str, ...]: ...
    def keep(self, file: str) -> None: ...
    def drop(self, file: str) -> None: ...
    def prefetch(self, file: str) -> None: ...
    def pass_file(self, taker: str, file: str) -> None: ...
    def offer(self, file: str, value: float) -> None: ...
    def announce(self) -> None: ...


MakePolicy = Callable[[PolicyDevice], Any]
"""A policy's class, or anything else that makes one policy for one device."""


class PolicySource(Protocol):
    """A policy that any process can run: a built-in one, or a user's own code."""

    def running(self) -> AbstractContextManager[MakePolicy]:
        """The policy's class. If it is a user's, whatever the block raises is put down to it."""


class BuiltInPolicy(NamedTuple):
    """The `PolicySource` of a class of our own."""

    make: MakePolicy

    def running(self) -> AbstractContextManager[MakePolicy]:
        return nullcontext(self.make)
