"""How agents and coordinators are laid out on processes, given the cores and memory there are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..common.errors import InputError
from ..common.wording import counted

AUTO_PER_USER_AGENTS = 24
"""The most users for whom `auto` starts an actor each. More take longer to start than to run."""

_SPREAD = 4
"""The most pooled hosts that share one cluster. Each checks agreement, but costs a broadcast."""
_ACTOR_BYTES = 130 * 2**20
"""The memory of an actor that holds no cluster yet."""
_ACTORS_PER_CORE = 32
"""The most actors for each core, unless one cluster needs more. Even idle ones take time."""
_STATE_COPIES = 6
"""How many copies of a cluster's preferences a process holds to encode, decode or solve them."""
_USABLE_MEMORY = 0.8
"""The share of the free memory that actors may take."""
_STATION_STATE_BYTES = 16 * 2**20
"""The most bytes of preferences, over all its clusters, that a station works on at once."""
_MAX_CAPACITY = 100


class Load(NamedTuple):
    """The size of a run, from which its need for memory follows."""

    clusters: int
    agents: int
    most_users: int
    """The number of users in the largest cluster."""
    files: int
    has_requests: bool = True
    """Whether the users ask for files, so that radios are needed too."""

    @property
    def state_bytes(self) -> int:
        """The size of the largest cluster's preferences."""
        return 8 * self.most_users * self.files

    @property
    def actor_bytes(self) -> int:
        return _ACTOR_BYTES + _STATE_COPIES * self.state_bytes

    def actors_that_fit(self, free_bytes: int) -> int:
        return int(_USABLE_MEMORY * free_bytes // self.actor_bytes)

    def require_room(self, actors: int, placement: str, free_bytes: int) -> None:
        """Raise InputError, saying what to change, if so many actors do not fit into memory."""
        if actors > self.actors_that_fit(free_bytes):
            remedy = "--placement pooled" if placement == "per-user" else "--backend local"
            raise InputError(
                f"placement {placement} needs about {actors * self.actor_bytes / 2**30:.1f} GiB "
                f"for one cluster of {self.most_users} users, and only "
                f"{_USABLE_MEMORY * free_bytes / 2**30:.1f} GiB can be spared; use {remedy}, or "
                "fewer users or files"
            )


@dataclass(frozen=True)
class Layout:
    """How many hosts and stations a run has, and how its users are divided among them."""

    placement: str
    cores: int
    stations: int
    """How many stations run at a time.

    With an actor for each user, a station has one cluster. Clusters then run in waves of this size.
    """
    capacity: int
    """How many clusters a station runs at once. The rest wait their turn, and take no memory."""
    hosts: int
    """How many hosts run at a time."""
    free_bytes: int = 0
    radios: int = 1
    """The most radios that clusters share. With an actor for each user, each has its own."""

    @property
    def is_shared(self) -> bool:
        """Whether a host may have several agents."""
        return self.placement != "per-user"

    def assign_hosts(self, cluster: int, users: Sequence[str]) -> dict[str, str]:
        """The host of each user."""
        if not self.is_shared:
            return {user: f"host-{cluster}.{place}" for place, user in enumerate(users)}
        spread = min(_SPREAD, self.hosts)
        hosts = [f"host-{(cluster + place) % self.hosts}" for place in range(spread)]
        return {user: hosts[place % spread] for place, user in enumerate(users)}

    def describe(self, load: Load, is_chosen: bool) -> str:
        """The layout in a sentence for the user. `is_chosen` says that `auto` picked it."""
        if self.placement == "local":
            return "Backend local: all agents and coordinators run in this process."
        chosen = " (chosen by auto)" if is_chosen else ""
        if self.placement == "pooled":
            return (
                f"Placement pooled{chosen}: {load.agents:,} agents on {self.hosts} host actors, "
                f"under {counted(self.stations, 'coordinator actor')}."
            )
        waves = -(-load.clusters // self.stations)
        return (
            f"Placement per-user{chosen}: {counted(load.agents, 'agent actor')} and "
            f"{counted(load.clusters, 'coordinator actor')}"
            + (f", in {waves} waves so that they fit." if waves > 1 else ".")
        )


def local_layout(load: Load) -> Layout:
    return Layout("local", cores=1, stations=1, capacity=_capacity(load, stations=1), hosts=1)


def ray_layout(
    load: Load, placement: str, cores: int, free_bytes: int, least_hosts: int = 2
) -> Layout:
    """Lay a run out on Ray. Raises InputError, with a remedy, if not even one cluster fits."""
    users, room = load.most_users, load.actors_that_fit(free_bytes)
    cluster_actors = 1 + load.has_requests  # A station, and a radio.
    if placement == "auto":
        fits = load.agents + load.clusters * cluster_actors <= room
        placement = "per-user" if load.agents <= AUTO_PER_USER_AGENTS and fits else "pooled"
    if placement == "per-user":
        load.require_room(users + cluster_actors, placement, free_bytes)
        fitting = min(room, _ACTORS_PER_CORE * cores) // (users + cluster_actors)
        wave = min(load.clusters, max(1, fitting))
        return Layout(placement, cores, wave, capacity=1, hosts=wave * users, free_bytes=free_bytes)
    load.require_room(least_hosts + cluster_actors, placement, free_bytes)
    radios = min(cores, max(1, (room - least_hosts) // 3)) if load.has_requests else 0
    room -= radios
    # Two hosts even on one core, so that agreement is checked across processes.
    hosts = max(least_hosts, min(cores, load.agents, room * 2 // 3))
    # With fewer than three stations, hosts run out of work while the journal is written.
    stations = min(max(3, hosts // 2), load.clusters, room - hosts)
    return Layout(placement, cores, stations, _capacity(load, stations), hosts, radios=radios)


def _capacity(load: Load, stations: int) -> int:
    fair_share = -(-load.clusters // stations)
    return max(1, min(_MAX_CAPACITY, fair_share, _STATION_STATE_BYTES // load.state_bytes))
