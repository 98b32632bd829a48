"""The facts that a cluster's journal is made of. Replayed in order, they give its whole history."""

from msgspec import Struct

from ..protocol import Profile, Terms


class _Entry(Struct, frozen=True, forbid_unknown_fields=True, tag_field="kind", tag=str.lower):
    pass


class Founded(_Entry, frozen=True):
    """Always the first entry."""

    name: str
    terms: Terms


class Accepted(_Entry, frozen=True):
    """A user's update. Without a profile, the user left."""

    user: str
    sequence: int
    profile: Profile | None


class Sealed(_Entry, frozen=True):
    """A state was put to the vote. A later attempt is the one before with fewer users."""

    epoch: int
    attempt: int
    users: tuple[str, ...]
    popularity: bytes
    state_digest: bytes


class Committed(_Entry, frozen=True):
    """Every member of the sealed state voted for this plan: their caches, joined."""

    epoch: int
    plan: bytes


class Failed(_Entry, frozen=True):
    epoch: int
    reason: str


class SetAside(_Entry, frozen=True):
    user: str
    reason: str


class Rejoined(_Entry, frozen=True):
    user: str


class Noted(_Entry, frozen=True):
    """Something worth telling that changes no state."""

    event: str
    user: str = ""
    detail: str = ""


class Closed(_Entry, frozen=True):
    """The station's account of an epoch, once its outcome has reached the agents."""

    epoch: int
    messages: int
    message_bytes: int
    solves: int
    processes: int


Entry = Founded | Accepted | Sealed | Committed | Failed | SetAside | Rejoined | Noted | Closed
