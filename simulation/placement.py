"""How agents and coordinators are laid out on processes, given the cores and memory there are."""

from dataclasses import dataclass

from ..planner import InputError
from ..planner.wording import counted
from .scenarios.loaded import World

AUTO_PER_USER_AGENTS = 24
"""Beyond this, starting a process per user takes far longer than the run itself."""

_ACTOR_BYTES = 130 * 2**20
_ACTORS_PER_CORE = 32
"""Even idle actors take processor time, so a wave has no more unless one cluster needs it."""
_STATE_COPIES = 6
"""Of a cluster's preferences, in a process that encodes, decodes or solves them."""
_USABLE_MEMORY = 0.8
_CELL_STATE_BYTES = 16 * 2**20
_MAX_CAPACITY = 100


@dataclass(frozen=True)
class Layout:
    placement: str
    cores: int
    cells: int
    """Coordinator processes at a time. Per user, each has one cluster: the size of a wave."""
    capacity: int
    """Clusters per cell at a time."""
    hosts: int
    """Agent processes at a time."""

    def describe(self, world: World) -> str:
        if self.placement == "local":
            return "Backend local: all agents and coordinators run in this process."
        chosen = " (chosen by auto)" if world.scenario.placement == "auto" else ""
        if self.placement == "pooled":
            return (
                f"Placement pooled{chosen}: {world.agents:,} agents on {self.hosts} host actors, "
                f"under {counted(self.cells, 'coordinator actor')}."
            )
        waves = -(-world.clusters // self.cells)
        return (
            f"Placement per-user{chosen}: {counted(world.agents, 'agent actor')} and "
            f"{counted(world.clusters, 'coordinator actor')}"
            + (f", in {waves} waves so that they fit." if waves > 1 else ".")
        )


def local_layout(world: World) -> Layout:
    return Layout("local", cores=1, cells=1, capacity=_capacity(world, cells=1), hosts=1)


def ray_layout(world: World, cores: int, free_bytes: int) -> Layout:
    """Raises InputError, saying what to change, if not even one cluster fits."""
    users = world.largest_roster
    actor_bytes = _ACTOR_BYTES + _STATE_COPIES * _state_bytes(world)
    actors_that_fit = int(_USABLE_MEMORY * free_bytes // actor_bytes)
    placement = world.scenario.placement
    if placement == "auto":
        is_small = world.agents <= AUTO_PER_USER_AGENTS
        fits = world.agents + world.clusters <= actors_that_fit
        placement = "per-user" if is_small and fits else "pooled"

    def require_room(actors: int, remedy: str) -> None:
        if actors > actors_that_fit:
            raise InputError(
                f"placement {placement} needs about {actors * actor_bytes / 2**30:.1f} GiB for one "
                f"cluster of {users} users, and only {_USABLE_MEMORY * free_bytes / 2**30:.1f} GiB "
                f"can be spared; use {remedy}, or fewer users or files"
            )

    if placement == "per-user":
        require_room(users + 1, "--placement pooled")
        wave = max(1, min(actors_that_fit, _ACTORS_PER_CORE * cores) // (users + 1))
        wave = min(wave, world.clusters)
        return Layout(placement, cores, cells=wave, capacity=1, hosts=wave * users)
    require_room(3, "--backend local")
    # Two hosts even on one core, so that agreement is checked across processes.
    hosts = max(2, min(cores, world.agents, actors_that_fit * 2 // 3))
    # With fewer than three cells, hosts run out of work while the journal is written.
    cells = min(max(3, hosts // 2), world.clusters, actors_that_fit - hosts)
    return Layout(placement, cores, cells, _capacity(world, cells), hosts)


def _state_bytes(world: World) -> int:
    return 8 * world.largest_roster * len(world.source.files)


def _capacity(world: World, cells: int) -> int:
    fair_share = -(-world.clusters // cells)
    return max(1, min(_MAX_CAPACITY, fair_share, _CELL_STATE_BYTES // _state_bytes(world)))
