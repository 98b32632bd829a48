"""A program that uses `ray_cluster` as a library would, and prints what it saw as JSON."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import psutil
import ray  # Early on purpose: Ray reads some of its settings on import.

from d2dcache import InputError, RunError
from d2dcache.runtime.ray.backend import ray_backend
from d2dcache.simulation.ray_cluster import ray_cluster

JOIN = """
import sys
from d2dcache.runtime.ray.cluster import InputError
from d2dcache.simulation.ray_cluster import ray_cluster
try:
    with ray_cluster(sys.argv[1]):
        print("joined")
except InputError as error:
    print(error)
"""


@ray.remote(num_cpus=0, max_restarts=1, max_task_retries=1)
class Probe:
    def pid(self):
        print("a worker's chatter")
        return os.getpid()

    def threads_that_blas_adds(self):
        before = psutil.Process().num_threads()
        import scipy.linalg

        scipy.linalg.inv(scipy.linalg.hilbert(200) + scipy.linalg.hankel(range(200)))
        return psutil.Process().num_threads() - before


class Idler:
    def __init__(self, transport, cargo):
        pass


def errors_of(*calls):
    for call in calls:
        try:
            call()
        except RunError as error:
            yield str(error)


def process_state():
    return {
        "environment": dict(os.environ),
        "sigterm": str(signal.getsignal(signal.SIGTERM)),
        "cores": sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else None,
        "children": len(psutil.Process().children(recursive=True)),
    }


def main():
    seen, before = {}, process_state()
    with ray_cluster(cpus=1) as cluster:
        seen["capped_cpus"] = [cluster.cpus, ray.cluster_resources()["CPU"]]
        first_token = os.environ["RAY_AUTH_TOKEN"]
    after = process_state()
    seen["changed"] = [name for name in before if before[name] != after[name]]

    outliving = ExitStack()
    with ray_cluster() as cluster:
        backend = outliving.enter_context(ray_backend())
        backend.launch({"host-0": partial(Idler, cargo=bytes(1_000_000))})
        seen["cluster"] = vars(cluster)
        seen["has_new_token"] = os.environ["RAY_AUTH_TOKEN"] != first_token
        probe = Probe.remote()
        with ray_cluster(cpus=1) as nested:
            seen["nested_cpus"] = nested.cpus
        seen["blas_threads"] = ray.get(probe.threads_that_blas_adds.remote(), timeout=60)
        killed = ray.get(probe.pid.remote(), timeout=60)
        os.kill(killed, signal.SIGKILL)
        seen["restarted"] = ray.get(probe.pid.remote(), timeout=60) != killed

        address = ray.get_runtime_context().gcs_address
        seen["with_old_token"] = subprocess.check_output(
            [sys.executable, "-c", JOIN, address],
            env=os.environ | {"RAY_AUTH_TOKEN": first_token},
            text=True,
        )
        try:
            with ray_cluster("127.0.0.1:1"):
                seen["other_address"] = "accepted"
        except InputError as error:
            seen["other_address"] = str(error)
    with outliving:
        seen["after_the_session"] = list(
            errors_of(
                partial(backend.start, "host-0", None, 0),
                partial(backend.crash, "host-0"),
                partial(backend.launch, {"host-1": Idler}),
            )
        )
    seen["is_connected_afterwards"] = ray.is_initialized()
    print(json.dumps(seen))


if __name__ == "__main__":
    main()
