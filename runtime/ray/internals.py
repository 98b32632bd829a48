"""Starting a node on loopback, and connecting to a cluster quietly and without long retries.

Ray's public interface offers neither, so this file and forks.py use its private names. That is
why pyproject.toml bounds Ray's version.
"""

import contextlib
import ipaddress
import logging
import os
import pkgutil
import re
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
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


CONNECT_TIMEOUT_S = 5

# Ray reads these from the environment on import, which may be long past.
_CONSTANTS = {
    # Otherwise it swaps 127.0.0.1 for the address from which it would reach an outside host.
    "ENABLE_RAY_CLUSTER": False,
    # Otherwise it answers SIGTERM with a C++ stack.
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": True,
    # Otherwise, under `uv run`, it uploads the current folder and installs everything again.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": False,
}
_SET_BY_RAY = ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")
_TOKEN_HELP = (
    "set RAY_AUTH_TOKEN_PATH to a file that holds the cluster's token, or RAY_AUTH_TOKEN to the "
    "token itself; for a cluster without authentication, set RAY_AUTH_MODE=disabled"
)


def require_private_names() -> None:
    """Without this check, replacing a name that Ray no longer has would silently do nothing."""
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


@contextlib.contextmanager
def ray_environment(values: Mapping[str, str]) -> Iterator[None]:
    """Environment variables that take effect although Ray may have read and cached the old ones."""
    before = {name: os.environ.get(name) for name in (*values, *_SET_BY_RAY)}
    try:
        os.environ.update(values)
        _reread_environment()
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        _reread_environment()


def _reread_environment() -> None:
    if raylet := sys.modules.get("ray._raylet"):
        require_private_names()
        raylet.Config.initialize("")
        raylet.AuthenticationTokenLoader.instance().reset_cache()


@contextlib.contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextlib.contextmanager
def connection(address: str, on_notice: Callable[[str], None]) -> Iterator[None]:
    """Be a driver of the cluster at HOST:PORT. `on_notice` gets what Ray would have printed."""
    require_private_names()
    import ray
    from ray._private import ray_constants, utils, worker

    def pass_on(notice: Mapping[str, Any], **_: object) -> None:
        on_notice("\n".join(notice["lines"]))

    with contextlib.ExitStack() as stack:
        stack.enter_context(ray_environment({}))  # Undoes _SET_BY_RAY afterwards.
        # Ray prints every worker's death on standard output, even a death that we asked for.
        stack.enter_context(_replaced(worker, "print_to_stdstream", pass_on))
        stack.enter_context(_replaced(utils, "set_sigterm_handler", lambda _: None))
        for name, value in _CONSTANTS.items():
            stack.enter_context(_replaced(ray_constants, name, value))
        logger = logging.getLogger("ray")
        stack.callback(logger.setLevel, logger.level)
        stack.callback(ray.shutdown)
        try:
            _require_own_node(address)
            ray.init(address, logging_level=logging.CRITICAL, log_to_driver=False)
        except ray.exceptions.AuthenticationError:
            raise InputError(
                f"the Ray cluster at {address} did not accept our token; {_TOKEN_HELP}"
            ) from None
        except (OSError, RuntimeError, ray.exceptions.RayError) as error:
            cause = " ".join(str(error.__cause__ or error).split())
            raise InputError(f"cannot join the Ray cluster at {address}: {cause}") from None
        yield


def _require_own_node(address: str) -> None:
    """Find out in seconds what `ray.init` would retry for minutes."""
    from ray._private import services
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled
    from ray._raylet import GcsClient  # type: ignore[attr-defined]

    ensure_token_if_auth_enabled(create_token_if_missing=False)
    short_waits = {
        "RAY_gcs_rpc_server_connect_timeout_s": "1",
        "RAY_py_gcs_connect_timeout_s": "3",
        "RAY_nums_py_gcs_reconnect_retry": "0",
    }
    with ray_environment(short_waits), _native_errors_hidden():
        nodes = GcsClient(address=address).get_all_node_info(timeout=CONNECT_TIMEOUT_S)
    alive = {node.node_id.hex() for node in nodes.values() if node.state == node.ALIVE}
    if alive.isdisjoint(services.find_node_ids()):  # type: ignore[no-untyped-call]
        raise InputError(
            f"this machine is not a node of the Ray cluster at {address}; run the command on one "
            f"of its nodes, or join it first with `ray start --address={address}`"
        )


@contextlib.contextmanager
def _native_errors_hidden() -> Iterator[None]:
    """Until it has a log folder, Ray's C++ repeats on standard error what it then raises."""
    stderr = 2
    with Path(os.devnull).open("wb") as nowhere:
        saved = os.dup(stderr)
        try:
            os.dup2(nowhere.fileno(), stderr)
            yield
        finally:
            os.dup2(saved, stderr)
            os.close(saved)


def reachable(address: str) -> str:
    """HOST:PORT for an `--address`, once something there has accepted a connection."""
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS", "auto")
    if address in ("", "auto"):
        address = _running_cluster()
    try:
        socket.create_connection(_host_and_port(address), CONNECT_TIMEOUT_S).close()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"no Ray cluster answers at {address}: {cause}") from None
    return address


def _running_cluster() -> str:
    require_private_names()
    from ray._private import services

    try:
        return str(services.get_ray_address_from_environment("auto", None))
    except ConnectionError:
        raise InputError("--address auto found no Ray cluster on this machine") from None


def _host_and_port(address: str) -> tuple[str, int]:
    parts = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):([0-9]{1,5})", address)
    if not parts or not 0 < int(parts[3]) < 2**16:
        raise InputError(
            f"--address must be `auto` or the head node's HOST:PORT, such as 127.0.0.1:6379, "
            f"not {address!r}"
        )
    return parts[1] or parts[2], int(parts[3])
