"""However a run ends, it leaves no process, no temporary folder and nothing in the home."""

import json
import os
import signal
import sys
from contextlib import suppress

import psutil
import pytest

from tests.platform.processes import D2DCACHE, UNCOMPILED, finished, titled, wait_until, watched

pytestmark = pytest.mark.ray

SMALL_RUN = (*D2DCACHE, "run", "--users", 2, "--files", 30, "--json")
LONG_RUN = (*SMALL_RUN, "--epochs", 10_000)


def test_success_on_one_cpu():
    with watched(*SMALL_RUN, "--cpus", 1, env=UNCOMPILED) as run:
        run.until(lambda: titled("AgentActor", run.descendants()))
        if sys.platform == "linux":
            everyone = [run.process, *run.descendants()]
            assert len(set().union(*map(cores_of, everyone))) == 1
        run.finish()
        assert json.loads(run.stdout)["epochs_committed"] == 3
        assert "ray" not in run.stderr.lower().replace("starting ray", "")
        assert run.leftovers() == []


def cores_of(process):
    """Those of all its threads. A process or a thread may end meanwhile."""
    cores = set()
    with suppress(psutil.NoSuchProcess):
        for thread in process.threads():
            with suppress(ProcessLookupError):
                cores |= os.sched_getaffinity(thread.id)
    return cores


@pytest.mark.parametrize(
    ("number", "awaited"),
    [(signal.SIGINT, "gcs_server"), (signal.SIGINT, "AgentActor"), (signal.SIGTERM, "AgentActor")],
    ids=["Ctrl-C while Ray starts", "Ctrl-C", "SIGTERM"],
)
def test_a_signal(number, awaited):
    with watched(*LONG_RUN, env=UNCOMPILED) as run:
        run.until(lambda: titled(awaited, run.descendants()))
        os.killpg(run.process.pid, number)
        run.finish(exits=128 + number)
        assert run.leftovers() == []
        assert run.stdout == ""
        assert "Traceback" not in run.stderr
        assert "***" not in run.stderr  # The start of a C++ stack.


@pytest.mark.parametrize("awaited", ["gcs_server", "AgentActor"])
def test_kill_9(awaited):
    with watched(*LONG_RUN, env=UNCOMPILED) as run:
        run.until(lambda: titled(awaited, run.descendants()))
        run.process.kill()
        run.finish(exits=-signal.SIGKILL)
        wait_until(lambda: not run.leftovers(), seconds=30)


def test_an_error_while_actors_work():
    program = """
import time, ray
from d2dcache.simulation.ray_cluster import ray_cluster

with ray_cluster():
    actor = ray.remote(type("Sleeper", (), {"sleep": lambda self, s: time.sleep(s)})).remote()
    ray.get(actor.sleep.remote(0), timeout=60)
    actor.sleep.remote(600)
    1 / 0
"""
    with watched(sys.executable, "-c", program, env=UNCOMPILED) as run:
        run.finish(exits=1)
        assert "ZeroDivisionError" in run.stderr
        assert len(run.seen) >= 4
        assert run.leftovers() == []


def test_ray_that_cannot_start():
    broken = {"RAY_object_spilling_config": "not JSON"}
    _, stderr = finished(*SMALL_RUN, exits=2, env=UNCOMPILED | broken)
    assert "cannot start Ray on this machine (JSONDecodeError" in stderr
    assert "--backend local" in stderr
