"""Message faults between devices. They wrap the player's steps, and so strike in any placement.

A request does not wait for a message that is held up, so here a late one is as good as lost.
"""

from collections.abc import Iterable

from ...agents.cache_group import Result, Steps
from ...agents.totals import TrafficTotals
from ...protocol import encode
from ...protocol.faults import InjectedFault
from ...protocol.peer_messages import PeerMessage, Transfer
from ..outages import AT_ONCE, Outages


class LossyLinks:
    """The links between one cluster's devices under one policy, while some faults last."""

    def __init__(self, faults: Iterable[InjectedFault], counts_bytes: bool) -> None:
        self._counts_bytes = counts_bytes
        self._outages = Outages()
        for fault in faults:
            self._outages.begin(fault, now=0.0)

    def carry(self, steps: Steps[Result], totals: TrafficTotals) -> Steps[Result]:
        """The same steps, without the messages and the replies that are lost."""
        reply = None
        while True:
            try:
                step = steps.send(reply)
            except StopIteration as end:
                result: Result = end.value
                return result
            method, to, arguments = step
            if not (arguments and isinstance(message := arguments[0], PeerMessage)):
                reply = yield step
            elif isinstance(to, str):
                reply = (yield step) if self._passes(message.user, to) else None
                if isinstance(reply, PeerMessage) and not self._returns(reply, message, totals):
                    reply = None
            else:
                hearers = frozenset(user for user in to if self._passes(message.user, user))
                replies = yield method, hearers, arguments
                reply = [each for each in replies if self._returns(each, message, totals)]

    def _passes(self, sender: str, receiver: str) -> bool:
        return self._outages.arrival(sender, receiver) == AT_ONCE

    def _returns(self, reply: PeerMessage, question: PeerMessage, totals: TrafficTotals) -> bool:
        """Whether a reply arrives. One that is lost has been sent all the same, and so counts."""
        if self._passes(reply.user, question.user):
            return True
        totals.messages += 1
        if self._counts_bytes:
            totals.message_bytes += len(encode(reply))
        if isinstance(reply, Transfer):
            totals.transfers += reply.size
            totals.uploads[reply.user] = totals.uploads.get(reply.user, 0) + reply.size
        return False
