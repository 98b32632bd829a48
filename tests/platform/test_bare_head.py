"""Someone else's cluster: a head without CPUs, and one CPU that comes only when it is asked for."""

import json
import sys

import pytest

from tests.platform.processes import finished

PROGRAM = """
import json, threading, time
from contextlib import ExitStack

import psutil, ray, d2dcache
from d2dcache.runtime.ray.supervisor import supervisor
from ray._raylet import GcsClient
from ray.core.generated.autoscaler_pb2 import GetClusterResourceStateReply

def scale_up():
    # Stands in for the autoscaler, and reads the demand where that does.
    gcs = GcsClient(address)
    while True:
        reply = GetClusterResourceStateReply.FromString(gcs.get_cluster_resource_state())
        if reply.cluster_resource_state.pending_resource_requests:
            workers.append(stack.enter_context(node(1, address=address)))
            return
        time.sleep(0.1)

def actors_on(node):
    children = psutil.Process(node.process.pid).children(recursive=True)
    return sum("Actor" in " ".join(each.cmdline()) for each in children)

def node(cpus, **options):
    return supervisor(cpus, confines=False, token="0123", **options)

with ExitStack() as stack:
    head, workers = stack.enter_context(node(0)), []
    ray.init(address := head.started(), log_to_driver=False)
    stack.callback(ray.shutdown)
    threading.Thread(target=scale_up, daemon=True).start()
    with d2dcache.LiveRun(["news", "sport"], cache_size=1) as live:
        for user in ("ann", "bob", "cy"):
            live.cluster("office").join(user, {"news": 1})
        seen = {"planned": len(live.agree()["office"].caches)}
        seen["own task"] = ray.get(ray.remote(num_cpus=1)(lambda: "ran").remote(), timeout=20)
        seen["actors"] = [actors_on(head), actors_on(workers[0])]
    print(json.dumps(seen))
"""


@pytest.mark.ray
def test_a_worker_is_asked_for_and_takes_all_actors_yet_its_cpu_stays_free():
    private = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
    private |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "0123"}
    stdout, _ = finished(sys.executable, "-c", PROGRAM, env=private)
    (seen,) = [json.loads(line) for line in stdout.splitlines() if line.startswith("{")]
    assert seen == {"planned": 3, "own task": "ran", "actors": [0, 5]}  # With the radio.
