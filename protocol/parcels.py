"""What a base station and a host hand each other: messages in parcels, and the simulation's cues.

No part of these holds a preference, except the encoded messages.
"""

from enum import Enum
from typing import NamedTuple

from msgspec import Struct


class Signal(Enum):
    CUE = "the moment has changed"
    TICK = "a round has passed"
    RETIRE = "the cluster is finished"
    CRASH = "a fault: kill the process"


class Stall(Struct, frozen=True):
    """A fault: answer nothing for a while."""

    epoch: int
    seconds: float


Letter = tuple[tuple[str, ...], bytes | Signal | Stall]
"""The addressees, and a message from the coordinator or something else that befalls them."""


class Parcel(Struct, frozen=True):
    """For some of one cluster's users. It names the moment, so a host that forgot catches up."""

    cluster: int
    users: tuple[str, ...]
    moment: int
    """2 e until epoch e is sealed, and 2 e + 1 from then on."""
    diverging: tuple[str, ...]
    """A fault: these compute wrong plans."""
    letters: list[Letter]


class Installed(NamedTuple):
    """The plan that a device follows. Epoch 0 is before any; without a part in it, no cache."""

    epoch: int
    plan_digest: bytes
    cache: bytes


class Report(Struct):
    """A host's answer to a parcel. Its lists follow the parcel's users, so it names no sender."""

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
