"""Agents and coordinators as Ray actors."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from ..agents.actor import AgentActor
from ..coordinator.actor import CoordinatorActor
from ..planner.errors import RunError
from ..protocol.batches import Pickled
from .cell import Cell, Orders
from .placement import Layout
from .scenarios.loaded import World

_START_SECONDS = 120
"""The longest wait for one more actor to start."""
_ACTOR_OPTIONS: dict[str, Any] = {
    # Almost none, so that many fit; yet some, so that none lands on a head node without cores.
    "num_cpus": 0.001,
    "scheduling_strategy": "SPREAD",
    "max_restarts": -1,
    # Every handler is safe to run twice. A call that fails this often counts as lost.
    "max_task_retries": 3,
}


class RayCalls:
    def __init__(self, actors: Sequence[Any]) -> None:
        self._actors = actors
        self._tags: dict[Any, int] = {}

    def __len__(self) -> int:
        return len(self._actors)

    def start(self, actor: int, request: Any, tag: int) -> None:
        self._tags[self._actors[actor].handle.remote(Pickled(request))] = tag

    def finished(self, timeout: float) -> list[tuple[int, Any]]:
        calls = list(self._tags)
        if not calls:
            time.sleep(timeout)
            return []
        ready, _ = ray.wait(calls, timeout=timeout)
        if ready and len(calls) > 1:
            ready, _ = ray.wait(calls, num_returns=len(calls), timeout=0)
        return [(self._tags.pop(call), _reply(call)) for call in ready]

    def crash(self, actor: int) -> None:
        self._actors[actor].crash.options(max_task_retries=0).remote()


def _reply(call: Any) -> object:
    try:
        return ray.get(call, timeout=_START_SECONDS)
    except RayTaskError:
        raise  # A bug in the actor's own code, which no retry would mend.
    except RayError:
        return None


class _CellCalls(RayCalls):
    """Equips a cell whenever it starts afresh, since a restart has left it empty."""

    def __init__(self, actors: Sequence[Any], cell_arguments: Sequence[tuple[object, ...]]) -> None:
        super().__init__(actors)
        self._cell_arguments = cell_arguments

    def equip(self, cell: int) -> Any:
        return self._actors[cell].equip.remote(Cell, *self._cell_arguments[cell])

    def start(self, actor: int, request: Orders, tag: int) -> None:
        if request.step == 0:
            self.equip(actor)
        super().start(actor, request, tag)


@contextmanager
def ray_cells(
    world: World, layout: Layout, clusters: Sequence[int], round_seconds: float
) -> Iterator[tuple[RayCalls, int]]:
    """Start a pool, or else an actor for each user of `clusters`.

    Yields the calls to the cells, and the number of agent actors.
    """
    agent_class = ray.remote(**_ACTOR_OPTIONS)(AgentActor)
    coordinator_class = ray.remote(**_ACTOR_OPTIONS)(CoordinatorActor)
    per_user = layout.placement == "per-user"
    hosts: list[Any] = []
    cells: list[Any] = []

    def start_hosts(count: int) -> RayCalls:
        hosts.extend(agent_class.remote(world.scenario.solver) for _ in range(count))
        return RayCalls(hosts[-count:])

    try:
        if per_user:
            hosts_by_cell = [start_hosts(len(world.roster(each).members)) for each in clusters]
        else:
            hosts_by_cell = [start_hosts(layout.hosts)] * layout.cells
        cells.extend(coordinator_class.remote() for _ in hosts_by_cell)
        shared_world = ray.put(world)
        arguments = [(shared_world, calls, per_user, round_seconds) for calls in hosts_by_cell]
        calls = _CellCalls(cells, arguments)
        _await_start(
            [host.__ray_ready__.remote() for host in hosts]
            + [calls.equip(cell) for cell in range(len(cells))]
        )
        yield calls, len(hosts)
    finally:
        for actor in (*cells, *hosts):
            ray.kill(actor)


def _await_start(starting: list[Any]) -> None:
    while starting:
        ready, starting = ray.wait(starting, timeout=_START_SECONDS)
        if not ready:
            raise RunError(
                f"{len(starting)} actors did not start within {_START_SECONDS} s; "
                "the Ray cluster may have no free core or memory"
            )
        try:
            ray.get(ready, timeout=_START_SECONDS)
        except RayError as error:
            raise RunError(f"an actor failed to start: {error}") from None
