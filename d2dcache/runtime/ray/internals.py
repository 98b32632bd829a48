"""Starting a node on loopback, and keeping Ray quiet in a program's own process.

Ray's public interface offers neither, so this file and forks.py use its private names. A node
starts only with a Ray that is known to keep the private cluster's promises. Joining needs none.
"""

import contextlib
import ipaddress
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import psutil

from ...common.errors import InputError
from .processes import usable_cores
from .supervisor import WITHOUT_RAY, log_notice

# Our messages are small and short-lived. By default Ray would take 30% of the machine's memory.
_OBJECT_STORE_BYTES = 512 * 2**20

TESTED_RAYS = ("2.56", "2.57", "2.58", "2.59", "2.60", "2.61")
"""Minor versions on which a node was traced to stay on loopback. pyproject.toml allows these."""
_SET_BY_RAY = ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")
"""Environment variables that Ray changes on connecting, and that we put back afterwards."""


def ray_version() -> str:
    """Ray's minor version, such as "2.61". Refuses one whose node might not stay on loopback."""
    import ray

    if (version := ".".join(ray.__version__.split(".")[:2])) not in TESTED_RAYS:
        raise _unsupported("it is not known to stay on loopback")
    return version


def _unsupported(reason: str) -> InputError:
    import ray

    return InputError(
        f"d2dcache cannot use Ray {ray.__version__} for a private cluster: {reason}; install Ray "
        f"{TESTED_RAYS[0]} to {TESTED_RAYS[-1]}, or join a cluster with --address; {WITHOUT_RAY}"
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
    from ray._private.node import Node
    from ray._private.parameter import RayParams
    from ray.util import get_node_ip_address

    class PrivateNode(Node):
        def start_api_server(self, **_: object) -> None:
            """Do nothing. Even with no dashboard, the server would call cloud metadata services."""

    if not hasattr(Node, "start_api_server"):
        raise _unsupported("its API server cannot be kept from starting")
    own_address = host or get_node_ip_address()  # type: ignore[no-untyped-call]
    if host is None and not ipaddress.ip_address(own_address).is_loopback:
        raise _unsupported("it would listen beyond loopback")
    cores = len(usable_cores())
    # Left to itself Ray heeds a container's quota, but not this process's affinity.
    if cpus is not None or cores != os.cpu_count():
        cpus = cores if cpus is None else min(cpus, cores)
    parameters: dict[str, Any] = {
        "num_cpus": cpus,
        "num_gpus": 0,
        "gcs_address": head,
        "node_ip_address": host,
        "gcs_server_port": port,
        "object_store_memory": min(_OBJECT_STORE_BYTES, psutil.virtual_memory().available // 4),
        "worker_path": worker_script,
        "temp_dir": f"{folder}/ray",  # Ray opens its folder to all users, so ours must hide it.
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


@contextlib.contextmanager
def adjusted_ray(settings: Mapping[str, str | None]) -> Iterator[None]:
    """Make the program's own Ray act as a supervisor's, with these environment variables.

    A value of None removes a variable. Ray may have read its environment long ago, so some of its
    private names are changed as well. A name that this version lacks is skipped.
    """

    def log(notice: Mapping[str, Any], **_: object) -> None:
        log_notice("\n".join(notice["lines"]))

    replacements = {
        ("ray._private.ray_constants", "ENABLE_RAY_CLUSTER"): False,
        ("ray._private.ray_constants", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"): False,
        # Otherwise Ray answers SIGTERM with a C++ stack.
        ("ray._private.ray_constants", "RAY_DISABLE_FAILURE_SIGNAL_HANDLER"): True,
        # Ray prints every worker's death on standard output, even a death that we asked for.
        ("ray._private.worker", "print_to_stdstream"): log,
    }
    with contextlib.ExitStack() as stack:
        for (module, name), value in replacements.items():
            if hasattr(owner := sys.modules.get(module), name):
                stack.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, value)
        stack.callback(_set_environment, {key: os.getenv(key) for key in (*settings, *_SET_BY_RAY)})
        _set_environment(settings)
        yield


def _set_environment(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    with contextlib.suppress(KeyError, AttributeError, TypeError):
        raylet = sys.modules["ray._raylet"]  # This module has cached the old values.
        raylet.Config.initialize("")
        raylet.AuthenticationTokenLoader.instance().reset_cache()
