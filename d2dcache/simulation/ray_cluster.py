"""One start of Ray for many jobs, with the caller's own process as Ray's driver."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..common.errors import require_range
from ..runtime.ray.cluster import (
    RayCluster,
    connection,
    describe,
    has_session,
    reachable,
    require_same_cluster,
)
from ..runtime.ray.internals import adjusted_ray
from ..runtime.ray.processes import unwinding_on_sigterm
from ..runtime.ray.supervisor import JOB_CONFIG_VARIABLE, supervisor

__all__ = ["RayCluster", "ray_cluster"]

_connecting = threading.Lock()


@contextmanager
def ray_cluster(address: str | None = None, cpus: int | None = None) -> Iterator[RayCluster]:
    """Be connected to Ray inside the block. Raises InputError if that cannot be done.

    Without `address`, a cluster starts on loopback, with a token of its own, on at most `cpus`
    cores, and ends with the block or with this process. With HOST:PORT or "auto", this machine
    must be a node of that cluster, and `cpus` only limits `RayCluster.cpus`. So it does in a Ray
    session that is already open, which is used as it is and left open.

    This process becomes Ray's driver, which Ray ends if the cluster dies.
    """
    if cpus is not None:
        require_range("cpus", cpus, low=1)
    with unwinding_on_sigterm(), ExitStack() as stack:
        with _connecting:
            if has_session():
                require_same_cluster(address)
            else:
                _connect(stack, address, cpus)
        yield describe(cpus, is_joined=address is not None)


def _connect(stack: ExitStack, address: str | None, cpus: int | None) -> None:
    """Connect this process to a new private cluster or to `address`, until `stack` closes."""
    child = stack.enter_context(supervisor(cpus, address=address, relays=address is not None))
    import ray  # noqa: F401  (It takes a second, which the supervisor needs anyway.)

    head = child.started()
    if address is not None:
        # The child joined only as a trial: a join that fails here might retry for minutes.
        child.close()
        head = reachable(address)
    not_inherited = {JOB_CONFIG_VARIABLE: None} if address is None else {}
    stack.enter_context(adjusted_ray({**child.token_settings, **not_inherited}))
    stack.enter_context(connection(head))
