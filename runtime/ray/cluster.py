"""The one way into Ray: start a private cluster on this machine, or join an existing one."""

import secrets
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import psutil

from ...planner import InputError
from ...planner.errors import require_range
from . import connection as ray_driver
from . import nodes as ray_local
from .survey import visit_nodes


@dataclass(frozen=True)
class RayCluster:
    cpus: int
    """Cores to plan for, over all nodes, after the cap."""
    nodes: int
    free_memory_bytes: int
    """Memory that new actors can take, over all nodes."""
    is_local: bool
    """The only node is this machine."""


@contextmanager
def ray_cluster(address: str | None = None, cpus: int | None = None) -> Iterator[RayCluster]:
    """Be connected to Ray inside the block. Raises InputError if that cannot be done.

    Without `address`, a cluster starts on loopback, with a token of its own, on at most `cpus`
    cores, and ends with the block or with this process. With HOST:PORT or "auto", this machine
    must be a node of that cluster, and `cpus` only limits `RayCluster.cpus`. So it does in a Ray
    session that is already open, which is used as it is and left open.

    Actors that reserve next to no CPU are all placed at once, but Ray starts only `cpus` processes
    at a time, each taking about a second of one core. Of 50 actors the last is thus ready some
    50 / `cpus` seconds after the first, so wait for all of them before any time-out runs.
    """
    if cpus is not None:
        require_range("cpus", cpus, low=1)
    with ray_driver.unwinding_on_sigterm(), ExitStack() as stack:
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            _require_same_cluster(address)
        elif address is None:
            _start(stack, cpus)
        else:
            stack.enter_context(ray_driver.connection(ray_driver.reachable(address)))
        yield _describe(cpus, is_joined=address is not None)


def free_memory_bytes() -> int:
    """This machine's, known before Ray starts. A local cluster's figure is never larger."""
    return psutil.virtual_memory().available


def _start(stack: ExitStack, cpus: int | None) -> None:
    credentials = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    stack.enter_context(ray_driver.settings(credentials))
    stack.enter_context(ray_local.confined_to(cpus))
    head = stack.enter_context(ray_local.node(cpus))
    import ray  # noqa: F401  (It takes a second, which the head needs anyway.)

    stack.enter_context(ray_driver.connection(head.await_address()))


def _require_same_cluster(address: str | None) -> None:
    import ray

    current = ray.get_runtime_context().gcs_address
    if address is not None and address.replace("localhost", "127.0.0.1") not in ("auto", current):
        raise InputError(
            f"cannot join {address}: this process is already connected to Ray at {current}; "
            "leave the address out, or call ray.shutdown() first"
        )


def _describe(cpus: int | None, is_joined: bool) -> RayCluster:
    import ray

    nodes = [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
    is_local = len(nodes) == 1  # A driver's own machine is always a node.
    available = [free_memory_bytes()] if is_local and not is_joined else visit_nodes(nodes)
    total = int(sum(node["Resources"].get("CPU", 0) for node in nodes))
    if not total:
        raise InputError("the Ray cluster has no CPUs; add a worker node")
    return RayCluster(
        cpus=min(cpus or total, total),
        nodes=len(nodes),
        free_memory_bytes=_room_on(nodes, available),
        is_local=is_local,
    )


def _room_on(nodes: list[dict[str, Any]], available: list[int]) -> int:
    """Nodes on one machine share its memory, and only Ray's allowance heeds a container's limit."""
    machines = [node["NodeManagerHostname"] for node in nodes]
    allowed: Counter[str] = Counter()
    for machine, node in zip(machines, nodes, strict=True):
        allowed[machine] += int(node["Resources"].get("memory", 0))
    free = dict(zip(machines, available, strict=True))
    return sum(min(free[machine], allowed[machine]) for machine in free)
