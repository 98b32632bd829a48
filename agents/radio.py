"""The radio between a cluster's devices: it carries their messages, and counts what they send.

It decides nothing, and knows no cache. The replay and live runs both use it. They differ only in
their `Devices`, which are plain objects in the one and live in hosts in the other.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from d2dcache.agents.cache import Download, FileFacts, Result, Steps
from d2dcache.protocol.peer_messages import PeerMessage, Transfer

Deliver = Callable[[Sequence[str], PeerMessage], list[PeerMessage]]
"""Hands a message to these users' devices, and returns the replies that came in time."""


@dataclass
class RadioCounts:
    """What has been sent so far. Files count by their size, which is 1 where there are no sizes."""

    messages: int = 0
    """Messages between devices. One to everyone in reach counts once, as does a file's transfer."""
    misses: float = 0.0
    prefetches: float = 0.0
    served: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    """The files that each user's device has sent to neighbours who asked for them."""
    passed: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    """The files that each user's device has sent to neighbours for them to keep."""


class DeviceRadio:
    def __init__(self, deliver: Deliver, download: Callable[[str], FileFacts]) -> None:
        self.counts = RadioCounts()
        self._deliver = deliver
        self._download = download

    def carry(self, steps: Steps[Result], reach: Sequence[str]) -> Result:
        """Carry out one device's steps, with these neighbours in reach, and return their result."""
        outcome: Any = None
        while True:
            try:
                step = steps.send(outcome)
            except StopIteration as end:
                result: Result = end.value
                return result
            if isinstance(step, Download):
                outcome = self._from_base_station(step)
            elif step.to is None:
                outcome = self._send(step.message, reach)
            else:
                outcome = self._send(step.message, [step.to] if step.to in reach else [])

    def _from_base_station(self, step: Download) -> FileFacts:
        facts = self._download(step.file)
        if step.is_prefetch:
            self.counts.prefetches += facts.size
        else:
            self.counts.misses += facts.size
        return facts

    def _send(self, message: PeerMessage, hearers: Sequence[str]) -> list[PeerMessage]:
        replies = self._deliver(hearers, message)
        self.counts.messages += 1 + len(replies)
        if isinstance(message, Transfer):
            self.counts.passed[message.user] += message.size
        for reply in replies:
            if isinstance(reply, Transfer):
                self.counts.served[reply.user] += reply.size
        return replies
