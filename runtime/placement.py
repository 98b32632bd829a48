"""How agents and coordinators are laid out on processes, given the cores and memory there are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..common.wording import counted
from ..planner import InputError

AUTO_PER_USER_AGENTS = 24
"""Beyond this, starting a process per user takes far longer than the run itself."""

_SPREAD = 4
"""Pooled hosts that share a cluster. Each one more checks agreement but costs a broadcast."""
_ACTOR_BYTES = 130 * 2**20
_ACTORS_PER_CORE = 32
"""Even idle actors take processor time, so a wave has no more unless one cluster needs it."""
_STATE_COPIES = 6
"""Of a cluster's preferences, in a process that encodes, decodes or solves them."""
_USABLE_MEMORY = 0.8
_STATION_STATE_BYTES = 16 * 2**20
_MAX_CAPACITY = 100


class Load(NamedTuple):
    clusters: int
    agents: int
    most_users: int
    """In any one cluster."""
    files: int

    @property
    def state_bytes(self) -> int:
        return 8 * self.most_users * self.files

    @property
    def actor_bytes(self) -> int:
        return _ACTOR_BYTES + _STATE_COPIES * self.state_bytes

    def actors_that_fit(self, free_bytes: int) -> int:
        return int(_USABLE_MEMORY * free_bytes // self.actor_bytes)

    def require_room(self, actors: int, placement: str, free_bytes: int) -> None:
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
    placement: str
    cores: int
    stations: int
    """Coordinator processes at a time. Per user, each has one cluster: the size of a wave."""
    capacity: int
    """Clusters that a station runs at once. The rest wait their turn, and so take no memory."""
    hosts: int
    """Agent processes at a time."""
    free_bytes: int = 0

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
    """Raises InputError, saying what to change, if not even one cluster fits."""
    users, room = load.most_users, load.actors_that_fit(free_bytes)
    if placement == "auto":
        is_small = load.agents <= AUTO_PER_USER_AGENTS and load.agents + load.clusters <= room
        placement = "per-user" if is_small else "pooled"
    if placement == "per-user":
        load.require_room(users + 1, placement, free_bytes)
        wave = min(load.clusters, max(1, min(room, _ACTORS_PER_CORE * cores) // (users + 1)))
        return Layout(placement, cores, wave, capacity=1, hosts=wave * users, free_bytes=free_bytes)
    load.require_room(least_hosts + 1, placement, free_bytes)
    # Two hosts even on one core, so that agreement is checked across processes.
    hosts = max(least_hosts, min(cores, load.agents, room * 2 // 3))
    # With fewer than three stations, hosts run out of work while the journal is written.
    stations = min(max(3, hosts // 2), load.clusters, room - hosts)
    return Layout(placement, cores, stations, _capacity(load, stations), hosts)


def _capacity(load: Load, stations: int) -> int:
    fair_share = -(-load.clusters // stations)
    return max(1, min(_MAX_CAPACITY, fair_share, _STATION_STATE_BYTES // load.state_bytes))
