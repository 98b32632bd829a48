"""Everything that agents and coordinator say to each other.

Arrays travel as little-endian bytes: float64 for probabilities, int32 for file indices.
"""

from typing import Annotated

from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.structs import astuple

from d2dcache.common.errors import require_range
from d2dcache.planner.objectives import Rules, WeightedSum
from d2dcache.planner.problem import MAX_FILES
from d2dcache.protocol.peer_messages import PeerMessage

Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]

MAX_MAGNITUDE = 1e30
"""The largest weight, rate, cost or utility allowed, so that no product in a solver overflows."""


class _StrictStruct(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Profile(_StrictStruct, frozen=True):
    """What a user tells the cluster about itself. An UNSET field is left out of the bytes."""

    preferences: bytes
    """The chance of a request for each of the M files. An inactive user may leave it empty."""
    active: bool = True
    weight: float = 1.0
    cache_size: Count | UnsetType = UNSET
    """The device's own number of slots, in place of that in the rules."""
    upload_limit: Annotated[float, Meta(ge=0, le=MAX_MAGNITUDE)] | UnsetType = UNSET
    """The most that the device sends between two plans. No plan depends on it."""

    @property
    def own_size(self) -> int | None:
        return None if self.cache_size is UNSET else self.cache_size


class Row(_StrictStruct, frozen=True):
    """A member's part of the shared state."""

    user: str
    sequence: Count
    """The number of the update that brought this profile."""
    profile: Profile


class LinkTable(_StrictStruct, frozen=True):
    """The link probability between every two users who may ever be members, row by row."""

    users: tuple[str, ...]
    matrix: bytes


class Terms(_StrictStruct, frozen=True):
    """The part of the shared state that holds for a cluster's whole life."""

    rules: Rules
    solver_version: Count
    files: int
    library_digest: bytes
    """The digest of the file ids in order, which give file indices their meaning."""
    links: float | LinkTable

    def __post_init__(self) -> None:
        rules = self.rules
        require_range("files", self.files, 1, MAX_FILES)
        require_range("cache_size", rules.cache_size, 1, MAX_FILES)
        require_range("zeta", rules.zeta, 0, MAX_MAGNITUDE)
        require_range("refill_cost", rules.refill_cost, 0, MAX_MAGNITUDE)
        require_range("seed", rules.seed, 0, 2**63 - 1)
        for amount in astuple(rules.rates) + astuple(rules.costs):
            require_range("a rate or cost", amount, 0, MAX_MAGNITUDE)
        if isinstance(mix := rules.objective, WeightedSum):
            for amount in (mix.throughput, mix.cost, mix.hit_rate, *astuple(mix.utilities)):
                require_range("a term of the objective", amount, -MAX_MAGNITUDE, MAX_MAGNITUDE)

    def slots_of(self, profile: Profile) -> int:
        """How many files a plan may give a member."""
        size = profile.cache_size
        return self.rules.cache_size if size is UNSET else min(size, self.files)


class Delta(_StrictStruct, frozen=True):
    """The changes from one shared state to another. Without a `base`, it is a whole state."""

    base: bytes | None
    """The digest of the state to which the changes apply."""
    terms: Terms | None
    rows: tuple[Row, ...]
    removed: tuple[str, ...]
    held: dict[str, bytes]
    """The cache that a member holds from the last committed plan, for those where it differs."""
    popularity: bytes | None


class _Message(_StrictStruct, frozen=True, tag_field="kind", tag=str.lower):
    pass


class _FromAgent(_Message, frozen=True):
    user: str
    solver_version: Count


class Hello(_FromAgent, frozen=True):
    """I am here; send me whatever I lack. An agent that was set aside rejoins with this."""

    boot: bytes
    """An id that differs each time the agent starts, to tell a fresh Welcome from an old one."""
    installed_epoch: Count | None
    """The epoch of the plan that the agent follows, or None until it has been welcomed."""


class Update(_FromAgent, frozen=True):
    """My profile from now on, or None: I leave. The highest sequence number wins."""

    sequence: Count
    profile: Profile | None
    brought: bytes | UnsetType = UNSET
    """The cache that the device brings from another cluster. It counts as held in the next plan."""


class Vote(_FromAgent, frozen=True):
    """The plan that I derived from a proposed state, or why I derived none."""

    epoch: Count
    attempt: Count
    state_digest: bytes
    plan_digest: bytes
    cache: bytes
    """The voter's own part of the plan."""
    plan: bytes | None = None
    """Every member's cache. Sent only for a recheck, whose answer it tells from a first vote."""
    objection: str = ""
    """Why the agent derived no plan. It is empty if it did derive one."""


class Welcome(_Message, frozen=True):
    """What the coordinator has on record for you, and your part of the newest committed plan."""

    boot: bytes
    sequence: Count
    profile: Profile | None
    epoch: Count
    plan_digest: bytes
    cache: bytes


class Ack(_Message, frozen=True):
    """Your update of this sequence number is in the journal."""

    sequence: Count


class Refusal(_Message, frozen=True):
    """Your update of this sequence number, or with None anything you say, is not accepted."""

    sequence: Count | None
    reason: str


class Proposal(_Message, frozen=True):
    """Plan for this state and vote. Each time members are dropped, the attempt rises."""

    epoch: Count
    attempt: Count
    state_digest: bytes
    delta: Delta
    recheck: bool = False
    """Whether the agent is to solve the state again, and send the whole plan with its vote."""


class Commit(_Message, frozen=True):
    """Every member derived this plan: install it."""

    epoch: Count
    plan_digest: bytes


AgentMessage = Hello | Update | Vote
CoordinatorMessage = Welcome | Ack | Refusal | Proposal | Commit
Message = AgentMessage | CoordinatorMessage | PeerMessage
