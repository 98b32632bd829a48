"""The backend of Ray actors.

    program  <-- socket pair -->  supervisor (Ray's driver)  <-- Ray -->  actors

Ray ends its driver's process when the cluster dies, so the program leaves that role to a child.
Only a program that has connected to Ray by itself makes the calls in its own process.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING

from ...common.errors import require_range
from ..transport import Build, LostNode
from .cluster import (
    RayCluster,
    describe,
    free_memory_bytes,
    has_session,
    refuse_ray_client,
    require_same_cluster,
)
from .devices import OnDevice
from .packing import PackingTransport
from .processes import unwinding_on_sigterm
from .supervisor import Supervisor, supervisor

if TYPE_CHECKING:
    from .actors import ActorGroup


@contextmanager
def ray_backend(address: str | None = None, cpus: int | None = None) -> Iterator["RayBackend"]:
    """Actors on the open Ray session, the cluster at `address` or a private one, for the block.

    Ray starts in the background. The backend's first use waits for it, and raises InputError if
    it cannot be started or joined. Any later use raises RunError if it has died. Any thread may
    open, use or close it, but only one at a time may wait for replies.
    """
    if cpus is not None:
        require_range("cpus", cpus, low=1)
    with unwinding_on_sigterm(), ExitStack() as stack:
        if has_session():
            from .actors import ActorGroup

            refuse_ray_client()
            require_same_cluster(address)
            cluster = describe(cpus, is_joined=address is not None)
            yield RayBackend(stack.enter_context(closing(ActorGroup())), lambda: cluster)
        else:
            child = stack.enter_context(supervisor(cpus, address=address, relays=True))
            yield RayBackend(child, child.started)


class RayBackend(PackingTransport):
    """The `Backend` on Ray. An actor's name begins with its role, as in host-N or station-N."""

    def __init__(
        self, actors: "ActorGroup | Supervisor", cluster: Callable[[], RayCluster]
    ) -> None:
        super().__init__(actors, is_unpacked=isinstance(actors, Supervisor))
        self._actors = actors
        self._cluster = cluster

    @property
    def cpus(self) -> int:
        """Cores to plan for, over all nodes."""
        return self._cluster().cpus

    @property
    def free_memory_bytes(self) -> int:
        """Memory for actors, over all nodes, when Ray started; less if this machine has less."""
        cluster = self._cluster()
        at_start = cluster.free_memory_bytes
        return min(at_start, free_memory_bytes()) if cluster.is_local else at_start

    @property
    def lost_nodes(self) -> list[LostNode]:
        return self._actors.lost_nodes

    def launch(self, actors: Mapping[str, Build]) -> None:
        import cloudpickle

        builds, environments = dict(actors), {}
        for actor, build in actors.items():
            if isinstance(build, OnDevice):
                builds[actor], environments[actor] = build.build, build.kind.environment
        distinct = {id(build): build for build in builds.values()}
        packed = {key: cloudpickle.dumps(build) for key, build in distinct.items()}
        self._actors.launch(
            {actor: packed[id(each)] for actor, each in builds.items()}, environments
        )

    def stop(self, actors: Iterable[str]) -> None:
        self._actors.stop(list(actors))
