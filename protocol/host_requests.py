"""What a base station and a host send each other: batches of messages, and control signals.

No part of these holds a preference, except the encoded messages and the state that a station gives
to its own referee.
"""

from enum import Enum
from typing import NamedTuple

from msgspec import Struct

from d2dcache.protocol.faults import InjectedFault
from d2dcache.protocol.state import SharedState


class Signal(Enum):
    """What a base station tells a host outside the protocol. Each value says what it means."""

    POLL = "say which update is on its way"
    TICK = "a round has passed"
    RETIRE = "these users have left, or their cluster is finished"
    CRASH = "a fault: kill the process"


class Stall(Struct, frozen=True):
    """An injected fault, which makes a host answer nothing for a while."""

    epoch: int
    seconds: float


Delivery = tuple[tuple[str, ...], bytes | Signal | Stall | InjectedFault]
"""The addressees, and a message from the coordinator, a signal, a stall or a message fault. The
last of these gets no further than the station's links."""


class HostRequest(Struct, frozen=True):
    """A base station's deliveries for those users of one cluster who live on one host."""

    cluster: int
    users: tuple[str, ...]
    script_step: int
    """How far the users' script has got: 2 * e until epoch e is sealed, and 2 * e + 1 from then on.
    From this, a restarted host works out which changes its users have made."""
    lies: tuple[tuple[str, str], ...]
    """The injected faults that make agents lie or `diverge`, each as a user and a kind."""
    deliveries: list[Delivery]


class Installed(NamedTuple):
    """The committed plan that a device follows, and the device's own cache in it.

    Epoch 0 stands for no plan yet. The cache is empty if the device has no part in the plan.
    """

    epoch: int
    plan_digest: bytes
    cache: bytes


class HostReply(Struct):
    """A host's answer to a `HostRequest`.

    Its lists are in the order of the request's users, so a device cannot pose as another.
    """

    process: bytes
    """A random id of the host, which changes when the host restarts."""
    mail: list[list[bytes]]
    """The encoded messages that each agent sends to the coordinator."""
    pending: list[int]
    """The sequence number of each agent's unacknowledged update, or 0 if it has none."""
    installed: list[tuple[int, bytes, bytes] | None]
    """Each agent's `Installed` as a plain tuple, or None until it has been welcomed."""
    solves: int = 0
    """How many plans the agents derived during this request."""
    score: tuple[int, object] | None = None
    """An epoch, and what its committed plan achieves."""
    plans: list[tuple[bytes, bytes] | None] | None = None
    """The digest of the last state that each agent solved, and its whole plan. Only a host that was
    made with `shows_plans` sends them."""
    node: str = ""
    """The name of the node on which the host runs."""


class RefereeRequest(Struct, frozen=True):
    """Asks a base station's referee for the plan of a state that is being voted on."""

    cluster: int
    epoch: int
    attempt: int
    state: SharedState


class RefereeReply(Struct, frozen=True):
    """The whole plan for the state of a `RefereeRequest`, or the reason why there is none."""

    plan: bytes = b""
    failure: str = ""
