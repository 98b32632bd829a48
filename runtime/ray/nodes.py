"""Ray nodes on this machine: their settings, their cores and their lifetime."""

import contextlib
import json
import os
import selectors
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from ...planner import InputError

START_TIMEOUT_S = 120

_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_NODE_ENVIRONMENT = {
    **{f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS},
    "VECLIB_MAXIMUM_THREADS": "1",
    # Otherwise Ray finds its address by opening a socket to an outside host, and listens there.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    # Ray's workers yield to every other program by default, and a starved agent looks silent.
    "RAY_worker_niceness": "0",
    # Nobody reads these, and collecting them keeps idle actors busy.
    "RAY_enable_metrics_collection": "0",
    "RAY_enable_timeline": "0",
    "RAY_event_stats": "0",
    "RAY_task_events_report_interval_ms": "0",
}


def usable_cores() -> list[int]:
    if sys.platform == "linux":
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


@contextlib.contextmanager
def confined_to(cpus: int | None) -> Iterator[None]:
    """Keep this process and those that it starts on `cpus` cores, where the platform can."""
    cores = usable_cores()
    if sys.platform != "linux" or cpus is None or cpus >= len(cores):
        yield
        return
    # The idlest cores, so that two capped runs do not fight over the first ones.
    load = dict(enumerate(psutil.cpu_percent(interval=0.05, percpu=True)))
    try:
        _pin_threads(sorted(cores, key=lambda core: load.get(core, 0))[:cpus])
        yield
    finally:
        _pin_threads(cores)


def _pin_threads(cores: list[int]) -> None:
    if sys.platform == "linux":
        for thread in psutil.Process().threads():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(thread.id, cores)


@dataclass(frozen=True)
class Node:
    keeper: subprocess.Popen[bytes]

    def await_address(self) -> str:
        """The address of the node's cluster, as soon as the node is up."""
        answer = self._read_answer()
        if "error" in answer:
            raise InputError(
                f"cannot start Ray on this machine ({answer['error']}); "
                "--backend local gives the same results without it"
            )
        return answer["address"]

    def _read_answer(self) -> dict[str, str]:
        assert self.keeper.stdout is not None
        with selectors.DefaultSelector() as selector:
            selector.register(self.keeper.stdout, selectors.EVENT_READ)
            if not selector.select(START_TIMEOUT_S):
                return {"error": f"no answer in {START_TIMEOUT_S} s"}
        if line := self.keeper.stdout.readline():
            return dict(json.loads(line))
        return {"error": f"its process ended with status {self.keeper.wait()}"}


@contextlib.contextmanager
def node(
    cpus: int | None, *, head: str | None = None, host: str | None = None, port: int | None = None
) -> Iterator[Node]:
    """Start a node in the background: a worker of the cluster at `head`, or else a head at `port`.

    It listens on loopback, or as `host` on the network, and takes its token from the environment.
    """
    cores = len(usable_cores())
    # Left to itself Ray heeds a container's quota, but not this process's affinity.
    if cpus is not None or cores != os.cpu_count():
        cpus = min(cpus or cores, cores)
    parameters = {
        "num_cpus": cpus,
        "gcs_address": head,
        "node_ip_address": host,
        "gcs_server_port": port,
    }
    environment = {
        **os.environ,
        **_NODE_ENVIRONMENT,
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
    }
    with subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("keeper.py"), json.dumps(parameters)],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Ctrl-C is ours to handle.
    ) as keeper:
        try:
            yield Node(keeper)
        finally:
            keeper.terminate()
            keeper.wait()
