"""What a base station and a host send each other: batches of messages, and control signals.

No part of these holds a preference, except the encoded messages.
"""

from enum import Enum
from typing import NamedTuple

from msgspec import Struct


class Signal(Enum):
    POLL = "say which update is on its way"
    TICK = "a round has passed"
    RETIRE = "these users have left, or their cluster is finished"
    CRASH = "a fault: kill the process"


class Stall(Struct, frozen=True):
    """A fault: answer nothing for a while."""

    epoch: int
    seconds: float


Delivery = tuple[tuple[str, ...], bytes | Signal | Stall]
"""The addressees, and a message from the coordinator, a signal or a stall."""


class HostRequest(Struct, frozen=True):
    """For those users of one cluster who live on this host."""

    cluster: int
    users: tuple[str, ...]
    script_step: int
    """How far the users' script has got: 2 e until epoch e is sealed, and 2 e + 1 from then on.
    From this, a restarted host works out which changes its users have made."""
    diverging: tuple[str, ...]
    """A fault: these compute wrong plans."""
    deliveries: list[Delivery]


class Installed(NamedTuple):
    """The plan that a device follows. Epoch 0 is before any; without a part in it, no cache."""

    epoch: int
    plan_digest: bytes
    cache: bytes


class HostReply(Struct):
    """Its lists are in the order of the request's users, so a device cannot pose as another."""

    process: bytes
    mail: list[list[bytes]]
    pending: list[int]
    """The sequence number of the update that each has yet to get through, or 0."""
    installed: list[tuple[int, bytes, bytes] | None]
    solves: int = 0
    score: tuple[int, object] | None = None
    """An epoch, and what its committed plan achieves."""
    plans: list[tuple[bytes, bytes] | None] | None = None
    """If asked for: the digest of the last state that each solved, and its whole plan."""
