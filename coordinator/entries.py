"""The facts that a cluster's journal is made of. Read in order, they give its whole history."""

from msgspec import UNSET, Struct, UnsetType

from d2dcache.protocol import Profile, Terms


class _Entry(Struct, frozen=True, forbid_unknown_fields=True, tag_field="kind", tag=str.lower):
    pass


class Founded(_Entry, frozen=True):
    """The cluster was created, with these terms. This is always its first entry."""

    name: str
    terms: Terms


class Accepted(_Entry, frozen=True):
    """A user's update was accepted. An update without a profile means that the user left."""

    user: str
    sequence: int
    profile: Profile | None
    brought: bytes | UnsetType = UNSET
    """The cache that the user's device has brought from another cluster."""


class Sealed(_Entry, frozen=True):
    """A state was put to the vote. A later attempt is the one before with fewer users."""

    epoch: int
    attempt: int
    users: tuple[str, ...]
    popularity: bytes
    state_digest: bytes


class Committed(_Entry, frozen=True):
    """Every member of the sealed state voted for this plan, which is their caches joined."""

    epoch: int
    plan: bytes


class Failed(_Entry, frozen=True):
    """The epoch ended without a plan, so the last committed one stands."""

    epoch: int
    reason: str


class SetAside(_Entry, frozen=True):
    """A user is left out of all plans until it rejoins."""

    user: str
    reason: str


class Rejoined(_Entry, frozen=True):
    """A user who was set aside takes part again, from the next epoch that is sealed."""

    user: str


class Noted(_Entry, frozen=True):
    """Something happened that is worth telling, but that does not change the record."""

    event: str
    user: str = ""
    detail: str = ""


class Stamped(_Entry, frozen=True):
    """When and where the newest incidents happened. There is a node for each of them, in order."""

    time_s: float
    nodes: tuple[str, ...]


class Closed(_Entry, frozen=True):
    """The epoch is over, and its outcome has been sent to the agents. The counts are its cost."""

    epoch: int
    messages: int
    message_bytes: int
    solves: int
    processes: int


_Decision = Founded | Accepted | Sealed | Committed | Failed | SetAside | Rejoined | Closed
Entry = _Decision | Noted | Stamped
