"""Connecting this process to a Ray cluster: quietly, soon or not at all, and leaving no trace.

Ray's public interface offers none of that. internals.py lists the private names that are used.
"""

import contextlib
import logging
import os
import re
import socket
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ...common.errors import InputError
from .internals import require_private_names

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


@contextlib.contextmanager
def settings(values: Mapping[str, str]) -> Iterator[None]:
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
        stack.enter_context(settings({}))  # Undoes _SET_BY_RAY afterwards.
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
    impatient = {
        "RAY_gcs_rpc_server_connect_timeout_s": "1",
        "RAY_py_gcs_connect_timeout_s": "3",
        "RAY_nums_py_gcs_reconnect_retry": "0",
    }
    with settings(impatient), _native_errors_hidden():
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
