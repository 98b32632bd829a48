"""Ray's private names. Its public ones can start no node that stays on loopback.

This file, connection.py and forks.py use them. For their sake pyproject.toml bounds Ray's version.
"""

import ipaddress
import os
import pkgutil
import subprocess
from typing import Any

import psutil

from ...common.errors import InputError
from .processes import usable_cores
from .supervisor import WITHOUT_RAY

# Messages are small and short-lived. Ray would take 30% of the machine's memory.
_OBJECT_STORE_BYTES = 512 * 2**20

PRIVATE_NAMES = (
    "ray._private.authentication.authentication_token_setup:ensure_token_if_auth_enabled",
    "ray._private.node:Node.live_processes",
    "ray._private.node:Node.start_api_server",
    "ray._private.parameter:RayParams",
    "ray._private.ray_constants:ENABLE_RAY_CLUSTER",
    "ray._private.ray_constants:RAY_DISABLE_FAILURE_SIGNAL_HANDLER",
    "ray._private.ray_constants:RAY_ENABLE_UV_RUN_RUNTIME_ENV",
    "ray._private.services:find_node_ids",
    "ray._private.services:get_ray_address_from_environment",
    "ray._private.utils:set_sigterm_handler",
    "ray._private.worker:print_to_stdstream",
    "ray._private.workers.default_worker:parser",
    "ray._raylet:AuthenticationTokenLoader",
    "ray._raylet:Config",
    "ray._raylet:GcsClient",
)


def require_private_names() -> None:
    """To replace a name that Ray no longer has would do nothing, and say nothing."""
    import ray  # noqa: F401  (An error here is not a missing name.)

    for name in PRIVATE_NAMES:
        try:
            pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            raise _unsupported(f"it has no {name.replace(':', '.')}") from None


def _unsupported(reason: str) -> InputError:
    import ray

    return InputError(
        f"d2dcache cannot use Ray {ray.__version__}: {reason}; reinstall d2dcache to get the Ray "
        f"that it asks for; {WITHOUT_RAY}"
    )


def start_node(
    folder: str,
    cpus: int | None,
    head: str | None,
    host: str | None,
    port: int | None,
    worker_script: str | None,
) -> tuple[str, dict[str, subprocess.Popen[bytes]]]:
    """Start a head, or a node of the cluster at `head`. Gives the head's address and processes."""
    require_private_names()
    from ray._private.node import Node
    from ray._private.parameter import RayParams
    from ray.util import get_node_ip_address

    class PrivateNode(Node):
        def start_api_server(self, **_: object) -> None:
            """Even with the dashboard off, this server would call cloud metadata services."""

    own_address = host or get_node_ip_address()  # type: ignore[no-untyped-call]
    if host is None and not ipaddress.ip_address(own_address).is_loopback:
        raise _unsupported("it would listen beyond loopback")
    cores = len(usable_cores())
    # Left to itself Ray heeds a container's quota, but not this process's affinity.
    if cpus is not None or cores != os.cpu_count():
        cpus = min(cpus or cores, cores)
    parameters: dict[str, Any] = {
        "num_cpus": cpus,
        "num_gpus": 0,
        "gcs_address": head,
        "node_ip_address": host,
        "gcs_server_port": port,
        "object_store_memory": min(_OBJECT_STORE_BYTES, psutil.virtual_memory().available // 4),
        "worker_path": worker_script,
        "temp_dir": folder,
        "session_name": "session",
        "include_dashboard": False,
        "include_log_monitor": False,
        "no_monitor": True,
    }
    node = PrivateNode(RayParams(**parameters), head=head is None, shutdown_at_exit=False)
    processes = dict(node.live_processes())  # type: ignore[no-untyped-call]
    if others := processes.keys() - {"gcs_server", "raylet", "reaper"}:
        raise _unsupported(f"it started a {min(others)}, which may contact other machines")
    return str(node.address), processes
