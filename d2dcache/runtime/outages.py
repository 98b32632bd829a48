"""Which messages a partition, a loss or a delay strikes, at a station or between devices."""

import math
from collections import Counter
from typing import NamedTuple

from xxhash import xxh3_64_intdigest

from ..protocol.faults import InjectedFault

STATION = ""
"""The base station as a sender or a receiver. No user has this id."""
AT_ONCE, NEVER = 0.0, math.inf
"""The times of arrival of a message that nothing strikes, and of one that is lost."""


class _Outage(NamedTuple):
    """A fault on the links from a sender to a receiver, where None stands for anyone."""

    fault: InjectedFault
    sender: str | None
    receiver: str | None
    ends: float


class Outages:
    """The message faults that are under way in one cluster.

    Whether a message is struck follows from the fault's seed, the link, and how many messages that
    link has carried. So it does not depend on the order in which different links are used.
    """

    def __init__(self) -> None:
        self._outages: list[_Outage] = []
        self._carried: Counter[tuple[str, str]] = Counter()

    def __bool__(self) -> bool:
        return bool(self._outages)

    def begin(
        self, fault: InjectedFault, now: float, outgoing: bool = True, incoming: bool = True
    ) -> None:
        """Begin a fault on its user's links, in one direction or in both, or else on all links."""
        user, ends = fault.user or None, now + fault.seconds
        links = {*[(user, None)] * outgoing, *[(None, user)] * incoming}
        self._outages += [_Outage(fault, *link, ends) for link in links]

    def end_for(self, user: str) -> None:
        self._outages = [each for each in self._outages if each.fault.user != user]

    def expire(self, now: float) -> None:
        """Forget the faults whose time is up."""
        self._outages = [each for each in self._outages if now < each.ends]
        if not self._outages:
            self._carried.clear()

    def arrival(self, sender: str, receiver: str) -> float:
        """When the next message on this link arrives: `AT_ONCE`, `NEVER`, or as a delay ends."""
        arrival = AT_ONCE
        number = self._carried[sender, receiver] = self._carried[sender, receiver] + 1
        for fault, source, target, ends in self._outages:
            if source in (None, sender) and target in (None, receiver):
                draw = xxh3_64_intdigest(repr((fault.seed, sender, receiver, number)).encode())
                if draw < fault.share * 2**64:
                    arrival = max(arrival, ends if fault.kind == "delay-messages" else NEVER)
        return arrival
