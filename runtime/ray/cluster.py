"""Connecting the program itself to Ray, and what there is to know about a cluster."""

import logging
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import psutil

from ...common.errors import InputError, require_range
from .internals import connection, ray_environment, reachable
from .processes import confined_to, unwinding_on_sigterm
from .supervisor import require_ray, supervisor, token_settings

_INSPECTION_TIMEOUT_S = 60

_log_notice = partial(logging.getLogger(__name__).debug, "Ray: %s")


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

    This process becomes Ray's driver, which Ray ends if the cluster dies.
    """
    if cpus is not None:
        require_range("cpus", cpus, low=1)
    with unwinding_on_sigterm(), ExitStack() as stack:
        if has_session():
            _require_same_cluster(address)
        else:
            require_ray()
            head = _start(stack, cpus) if address is None else reachable(address)
            stack.enter_context(connection(head, _log_notice))
        yield describe(cpus, is_joined=address is not None)


def has_session() -> bool:
    """Whether this process is connected to Ray."""
    ray = sys.modules.get("ray")
    return ray is not None and bool(ray.is_initialized())


def free_memory_bytes() -> int:
    """This machine's, known before Ray starts. A local cluster's figure is never larger."""
    return psutil.virtual_memory().available


def _start(stack: ExitStack, cpus: int | None) -> str:
    token = token_settings()
    stack.enter_context(ray_environment(token))
    stack.enter_context(confined_to(cpus))
    head = stack.enter_context(supervisor(cpus, token=token))
    import ray  # noqa: F401  (It takes a second, which the head needs anyway.)

    return str(head.started())


def _require_same_cluster(address: str | None) -> None:
    import ray

    current = ray.get_runtime_context().gcs_address
    if address is not None and address.replace("localhost", "127.0.0.1") not in ("auto", current):
        raise InputError(
            f"cannot join {address}: this process is already connected to Ray at {current}; "
            "leave the address out, or call ray.shutdown() first"
        )


def describe(cpus: int | None, is_joined: bool) -> RayCluster:
    nodes = _living_nodes()
    is_local = len(nodes) == 1  # A driver's own machine is always a node.
    is_private = is_local and not is_joined
    try:
        machines = [("this", free_memory_bytes())] if is_private else inspect_nodes(nodes)
    except InputError:
        # Ray lists a node as alive for some seconds after it has gone.
        if {node["NodeID"] for node in nodes} <= {node["NodeID"] for node in _living_nodes()}:
            raise
        return describe(cpus, is_joined)
    total = int(sum(node["Resources"].get("CPU", 0) for node in nodes))
    if not total:
        raise InputError("the Ray cluster has no CPUs; add a worker node")
    return RayCluster(
        cpus=min(cpus or total, total),
        nodes=len(nodes),
        free_memory_bytes=free_memory_on(nodes, machines),
        is_local=is_local,
    )


def _living_nodes() -> list[dict[str, Any]]:
    import ray

    return [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]


def free_memory_on(nodes: list[dict[str, Any]], machines: list[tuple[str, int]]) -> int:
    """Nodes on one machine share its memory, and only Ray's allowance heeds a container's limit."""
    allowed: Counter[str] = Counter()
    for (machine, _), node in zip(machines, nodes, strict=True):
        allowed[machine] += int(node["Resources"].get("memory", 0))
    return sum(min(free, allowed[machine]) for machine, free in dict(machines).items())


def inspect_nodes(nodes: list[dict[str, Any]]) -> list[tuple[str, int]]:
    """Each node's machine and its free bytes. Refuses a node with other versions than ours."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    # Nested, so that it travels by value and runs on a node that lacks d2dcache.
    def inspect_node() -> tuple[dict[str, str], tuple[str, int]]:
        import platform
        from importlib import metadata
        from pathlib import Path

        import psutil  # Ray brings its own.

        versions = {"Python": ".".join(platform.python_version_tuple()[:2])}
        for package in ("ray", "d2dcache"):
            try:
                versions[package] = metadata.version(package)
            except metadata.PackageNotFoundError:
                versions[package] = "missing"
        try:  # Containers have host names of their own, but share the kernel and its memory.
            machine = Path("/proc/sys/kernel/random/boot_id").read_text()
        except OSError:
            machine = platform.node()
        return versions, (machine, psutil.virtual_memory().available)

    task = ray.remote(num_cpus=0, max_retries=0)(inspect_node)
    places = [NodeAffinitySchedulingStrategy(node["NodeID"], soft=False) for node in nodes]
    calls = [task.options(scheduling_strategy=place).remote() for place in places]
    ray.wait(calls, num_returns=len(calls), timeout=_INSPECTION_TIMEOUT_S)

    ours, _ = inspect_node()
    machines = []
    for node, call in zip(nodes, calls, strict=True):
        name = f"Ray node {node['NodeManagerAddress']} ({node['NodeID'][:8]})"
        try:
            theirs, machine = ray.get(call, timeout=1)
        except ray.exceptions.GetTimeoutError:
            raise InputError(
                f"{name} did not run a task within {_INSPECTION_TIMEOUT_S} s"
            ) from None
        except ray.exceptions.RayError as error:
            raise InputError(f"{name} cannot run a task: {error}") from None
        for package, version in ours.items():
            if theirs[package] != version:
                raise InputError(
                    f"mismatched install: {package} is {version} here but {theirs[package]} on "
                    f"{name}; install the same version on every node"
                )
        machines.append(machine)
    return machines
