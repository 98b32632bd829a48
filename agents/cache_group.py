"""The caches of one cluster and one policy that live in one process."""

import math
from collections.abc import Callable, Generator
from operator import attrgetter
from typing import Any, TypeVar

from d2dcache.agents.cache import DeviceCache, DevicePast
from d2dcache.agents.policy import CacheTerms, MakePolicy
from d2dcache.agents.reach import Reach
from d2dcache.protocol.peer_messages import Answer, Bid, Inventory, Offer, Query

Step = tuple[Callable[..., Any], str | Reach | dict[str, tuple[Any, ...]], tuple[Any, ...]]
"""One call to devices: a method, whom it is for, and its arguments. It is for one of these:

- A user. The method is `DeviceCache`'s.
- Several users, each with arguments of its own. The replies come by user.
- All in a reach. The method is `CacheGroup`'s, and lists the replies in the order of the ids.
"""
Result = TypeVar("Result")
Steps = Generator[Step, Any, Result]
"""Work that yields its steps and is sent their replies: a silent device gives none."""


def single_step(step: Step) -> Steps[Any]:
    """The work that takes one step, and returns its reply."""
    return (yield step)


class CacheGroup:
    """Some devices' caches, which hear a message to everyone in reach in one call.

    An index of who holds what answers queries, so only a policy that listens need be called.
    """

    def __init__(self, terms: CacheTerms) -> None:
        self.caches: dict[str, DeviceCache] = {}
        self._terms = terms
        self._holders: dict[str, set[str]] = {}
        self._has_upload_limits = False
        self._listeners: dict[str, dict[str, Callable[..., Any]]] = {
            method: {} for method in ("on_query", "on_offer", "on_inventory")
        }
        """The policies' methods for messages to everyone, by their name and then by user."""

    def start(self, user: str, make_policy: MakePolicy, past: DevicePast) -> None:
        """Give a user a new cache, in place of any that it has."""
        self.stop(user)
        self.caches[user] = cache = DeviceCache(user, self._terms, make_policy, past, self._holders)
        self._has_upload_limits |= cache.upload_room() < math.inf
        for name, listeners in self._listeners.items():
            if method := cache.method(name):
                listeners[user] = method

    def stop(self, user: str) -> None:
        if cache := self.caches.pop(user, None):
            for file in cache.files():
                cache.drop(file)
            for listeners in self._listeners.values():
                listeners.pop(user, None)

    def play(self, steps: Steps[Result]) -> Result:
        """Carry out steps, all of whose devices are in this group, and return their result."""
        caches, reply, resume = self.caches, None, steps.send
        while True:
            try:
                method, to, arguments = resume(reply)
            except StopIteration as end:
                result: Result = end.value
                return result
            if type(to) is str:
                reply = method(caches[to], *arguments)
            elif isinstance(to, dict):
                reply = {user: method(caches[user], *own) for user, own in to.items()}
            else:
                reply = method(self, to, *arguments)

    def hear_query(self, reach: Reach, query: Query) -> list[Answer]:
        if listeners := self._listeners["on_query"]:
            for listener in filter(None, map(listeners.get, reach)):
                listener(query)
        if holders := self._holders.get(query.file):
            if self._has_upload_limits:
                holders = {user for user in holders if self.caches[user].can_send(query.file)}
            return [Answer(user, query.file) for user in sorted(holders & reach)]
        return []

    def hear_offer(self, reach: Reach, offer: Offer) -> list[Bid]:
        listeners, bids = self._listeners["on_offer"], []
        for user in reach:
            if user in listeners and (gain := listeners[user](offer)) is not None:
                bids.append(Bid(user, offer.file, float(gain)))
        return sorted(bids, key=attrgetter("user")) if bids else bids

    def hear_inventory(self, reach: Reach, inventory: Inventory) -> list[None]:
        listeners = self._listeners["on_inventory"]
        for user in reach & listeners.keys():
            listeners[user](inventory)
        return []
