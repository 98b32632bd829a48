"""Connecting a process to Ray by its public interface, and what there is to know of a cluster."""

import logging
import os
import re
import socket
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import psutil

from ...common.errors import InputError
from .processes import keeping_sigterm_handler
from .supervisor import WITHOUT_RAY

_CONNECT_TIMEOUT_S = 5
_INSPECTION_TIMEOUT_S = 60
_FIRST_WORKER_TIMEOUT_S = 90
"""How long a cluster without CPUs is given to start a worker node, or to scale up to one."""
# Our messages for Ray's refusals. Words in its error pick one, since its classes vary by version.
_REFUSALS = {
    "AuthenticationError": (
        "the Ray cluster at {address} did not accept our token; set RAY_AUTH_TOKEN_PATH to a file "
        "that holds the cluster's token, or RAY_AUTH_TOKEN to the token itself; for a cluster "
        "without authentication, set RAY_AUTH_MODE=disabled"
    ),
    "No node info found": (
        "this machine is not a node of the Ray cluster at {address}; run the command on one of "
        "its nodes, or join it first with `ray start --address={address}`"
    ),
    "Could not find any running Ray": "--address auto found no Ray cluster on this machine",
}


@dataclass(frozen=True)
class RayCluster:
    """What a Ray cluster offers to a job."""

    cpus: int
    """Cores to plan for, over all nodes, after the cap."""
    nodes: int
    free_memory_bytes: int
    """Memory that new actors can take, over all nodes."""
    is_local: bool
    """Whether this machine is the only node."""


def has_session() -> bool:
    """Whether this process is connected to Ray."""
    if sys.modules.get("ray") is None:
        return False
    import ray  # This waits if another thread is still importing it.

    return bool(ray.is_initialized())


def refuse_ray_client() -> None:
    """Raises InputError if the open session is a connection by `ray://`, which we cannot use."""
    from ray.util.client import ray as client

    if client.is_connected():  # type: ignore[no-untyped-call]
        raise InputError(
            "d2dcache cannot run through Ray Client, the ray:// connection that this program has "
            "opened; run the program on a node of that cluster, for example with `ray job submit`, "
            f"or call ray.shutdown() first to get a private cluster; {WITHOUT_RAY}"
        )


def free_memory_bytes() -> int:
    """This machine's free memory, which is known before Ray starts and bounds a local cluster's."""
    return psutil.virtual_memory().available


@contextmanager
def connection(address: str) -> Iterator[None]:
    """Be a driver of the cluster at HOST:PORT or "auto". Raises InputError if it refuses."""
    import ray

    logger = logging.getLogger("ray")
    with ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        stack.callback(keeping_sigterm_handler()(ray.shutdown))
        try:
            with keeping_sigterm_handler():
                ray.init(address, logging_level=logging.CRITICAL, log_to_driver=False)
        except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as raised:
            error = raised.__cause__ or raised
            for words, message in _REFUSALS.items():
                if words in f"{raised!r} {error!r}":
                    raise InputError(message.format(address=address)) from None
            cause = " ".join(re.sub(r"Traceback .*\n( .*\n)*", "", str(error)).split())
            raise InputError(f"cannot join the Ray cluster at {address}: {cause}") from None
        yield


def reachable(address: str) -> str:
    """HOST:PORT for an `--address` once something answers there, or "auto" for Ray to find."""
    if address in ("", "auto") and (address := os.getenv("RAY_ADDRESS") or "auto") == "auto":
        return address
    parts = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):([0-9]{1,5})", address)
    if not parts or not 0 < int(parts[3]) < 2**16:
        raise InputError(
            f"--address must be `auto` or the head node's HOST:PORT, such as 127.0.0.1:6379, "
            f"not {address!r}"
        )
    try:
        socket.create_connection((parts[1] or parts[2], int(parts[3])), _CONNECT_TIMEOUT_S).close()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"no Ray cluster answers at {address}: {cause}") from None
    return address


def require_same_cluster(address: str | None) -> None:
    """Refuse an address other than that of the Ray session which is open."""
    import ray

    current = ray.get_runtime_context().gcs_address
    if address is not None and address.replace("localhost", "127.0.0.1") not in ("auto", current):
        raise InputError(
            f"cannot join {address}: this process is already connected to Ray at {current}; "
            "leave the address out, or call ray.shutdown() first"
        )


def describe(cpus: int | None, is_joined: bool) -> RayCluster:
    """Measure the connected cluster. Unless it is our private one, check every node's install."""
    nodes = _nodes_once_any_has_cpus()
    is_local = len(nodes) == 1  # A driver's own machine is always a node.
    is_private = is_local and not is_joined
    try:
        machines = [("this", free_memory_bytes())] if is_private else inspect_nodes(nodes)
    except InputError:
        # Ray lists a node as alive for some seconds after it has gone.
        if {node["NodeID"] for node in nodes} <= {node["NodeID"] for node in living_nodes()}:
            raise
        return describe(cpus, is_joined)
    total = _total_cpus(nodes)
    return RayCluster(
        cpus=min(cpus or total, total),
        nodes=len(nodes),
        free_memory_bytes=free_memory_on(nodes, machines),
        is_local=is_local,
    )


def _nodes_once_any_has_cpus() -> list[dict[str, Any]]:
    """The living nodes. If none of them offers a CPU, ask for one and wait a while."""
    if not _total_cpus(nodes := living_nodes()):
        deadline = time.monotonic() + _FIRST_WORKER_TIMEOUT_S
        with _asking_for_a_cpu():
            while not _total_cpus(nodes := living_nodes()):
                if time.monotonic() >= deadline:
                    raise InputError(
                        f"the Ray cluster has no CPUs, and got none within "
                        f"{_FIRST_WORKER_TIMEOUT_S} s of our asking; add a worker node, or try "
                        "again once its autoscaler has started one"
                    )
                time.sleep(0.2)
    return nodes


@contextmanager
def _asking_for_a_cpu() -> Iterator[None]:
    """Keep a task waiting for a CPU, since an autoscaler adds a node only for work that waits.

    Ray's `request_resources` would do too, but it overwrites the request of the cluster's owner.
    """
    import ray

    task = ray.remote(num_cpus=1, max_retries=0)(lambda: None).remote()
    try:
        yield
    finally:
        ray.cancel(task)


def offered_cpus(node: dict[str, Any]) -> float:
    return float(node["Resources"].get("CPU", 0))


def _total_cpus(nodes: list[dict[str, Any]]) -> int:
    return int(sum(map(offered_cpus, nodes)))


def living_nodes() -> list[dict[str, Any]]:
    import ray

    return [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]


def free_memory_on(nodes: list[dict[str, Any]], machines: list[tuple[str, int]]) -> int:
    """The memory that actors can take on these nodes, given each one's machine and its free bytes.

    Nodes on one machine share its memory, and only Ray's allowance heeds a container's limit.
    A node without CPUs takes no actors.
    """
    allowed: Counter[str] = Counter()
    for (machine, _), node in zip(machines, nodes, strict=True):
        if offered_cpus(node):
            allowed[machine] += int(node["Resources"].get("memory", 0))
    return sum(min(free, allowed[machine]) for machine, free in dict(machines).items())


def inspect_nodes(nodes: list[dict[str, Any]]) -> list[tuple[str, int]]:
    """Each node's machine and its free bytes. Refuses a node with other code than ours."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    # Nested, so that it travels by value and runs on a node that lacks d2dcache.
    def inspect_node() -> tuple[dict[str, str], tuple[str, int]]:
        import hashlib
        import os
        import platform
        from importlib import metadata, util
        from pathlib import Path

        import psutil  # Ray brings its own.

        versions = {"Python": ".".join(platform.python_version_tuple()[:2])}
        versions["ray"], versions["d2dcache"] = metadata.version("ray"), "missing"
        # Many commits share a version number, so the source itself is compared.
        if (spec := util.find_spec("d2dcache")) and spec.origin:
            root, digest = Path(spec.origin).parent, hashlib.sha256()
            for folder, _, names in sorted(os.walk(root, followlinks=True)):
                for path in sorted(Path(folder, name) for name in names if name.endswith(".py")):
                    lines = path.read_bytes().splitlines()
                    digest.update(repr((path.relative_to(root).parts, lines)).encode())
            versions["d2dcache"] = f"source {digest.hexdigest()[:12]}"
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
                    f"{name}; install the same code on every node"
                )
        machines.append(machine)
    return machines
