"""The process that owns one Ray node. A script, whose argument is Ray's parameters as JSON.

It answers with one line of JSON, {"address": ...} or {"error": ...}, and keeps the node until it
is terminated or its input closes. That happens however its parent ends, `kill -9` included, so
this is the one place that ends Ray's processes and removes its files.
"""

import contextlib
import ctypes
import json
import os
import signal
import sys
import tempfile
from typing import Any

import psutil

# Messages are small and short-lived. Ray would take 30% of the machine's memory.
OBJECT_STORE_BYTES = 512 * 2**20
# Ray's sockets live in its folder, and a socket's whole path must fit in about 100 bytes.
LONGEST_TEMP_ROOT = 50
PR_SET_CHILD_SUBREAPER = 36


def start_node(folder: str, chosen: dict[str, Any]) -> str:
    """Start a head, or with `gcs_address` a worker node. Returns the head's address."""
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    class PrivateNode(Node):
        def start_api_server(self, **_: object) -> None:
            """Even with the dashboard off, this server would call cloud metadata services."""

    parameters = RayParams(
        **chosen,
        num_gpus=0,
        object_store_memory=min(OBJECT_STORE_BYTES, psutil.virtual_memory().available // 4),
        temp_dir=folder,
        session_name="session",
        include_dashboard=False,
        include_log_monitor=False,  # type: ignore[arg-type]
        no_monitor=True,
    )
    is_head = parameters.gcs_address is None
    return str(PrivateNode(parameters, head=is_head, shutdown_at_exit=False).address)


def end_descendants() -> None:
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        psutil.wait_procs(descendants, timeout=1)


def main() -> None:
    if sys.platform == "linux":
        # A worker whose raylet has died stays our descendant, so that it is found and ended.
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())

    with contextlib.ExitStack() as stack:
        try:
            root = None if len(os.fsencode(tempfile.gettempdir())) <= LONGEST_TEMP_ROOT else "/tmp"
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="d2dcache-", dir=root))
            stack.callback(end_descendants)
            stack.callback(signal.signal, signal.SIGTERM, signal.SIG_IGN)
            answer = {"address": start_node(folder, json.loads(sys.argv[1]))}
        except Exception as error:
            answer = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(answer), file=answers)
        sys.stdin.read()


if __name__ == "__main__":
    main()
