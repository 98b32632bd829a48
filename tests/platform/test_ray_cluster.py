"""`ray_cluster` as a library function, and its refusals."""

import json
import socket
import sys
from pathlib import Path

import psutil
import pytest

from d2dcache.common.errors import InputError
from d2dcache.runtime.ray.cluster import reachable
from d2dcache.simulation.ray_cluster import ray_cluster
from tests.platform.processes import D2DCACHE, finished


@pytest.fixture(scope="module")
def output():
    program = Path(__file__).with_name("library_use.py")
    return finished(sys.executable, program, env={"OMP_NUM_THREADS": "2"})


@pytest.fixture(scope="module")
def seen(output):
    return json.loads(output[0].splitlines()[-1])


@pytest.mark.oldest_ray
@pytest.mark.ray
def test_ray_prints_nothing_even_when_an_actor_is_killed(output, seen):
    stdout, stderr = output
    assert seen["restarted"]
    assert (len(stdout.splitlines()), stderr) == (1, "")


@pytest.mark.oldest_ray
@pytest.mark.ray
def test_the_process_is_left_as_it_was(seen):
    assert seen["changed"] == []
    assert not seen["is_connected_afterwards"]


@pytest.mark.ray
def test_a_closed_session_is_not_opened_again_by_a_backend_that_outlives_it(seen):
    assert (
        seen["after_the_session"] == ["the Ray session in which this run began has been closed"] * 3
    )


@pytest.mark.ray
def test_the_cluster_is_described(seen):
    cluster = seen["cluster"]
    assert (cluster["nodes"], cluster["is_local"]) == (1, True)
    assert 1 <= cluster["cpus"] <= psutil.cpu_count()
    assert 0 < cluster["free_memory_bytes"] < psutil.virtual_memory().total
    assert seen["capped_cpus"] == [1, 1]


@pytest.mark.ray
def test_an_open_session_is_shared_but_not_taken_for_another_cluster(seen):
    assert seen["nested_cpus"] == 1
    assert "already connected" in seen["other_address"]


@pytest.mark.ray
def test_workers_start_no_blas_threads(seen):
    assert seen["blas_threads"] == 0


@pytest.mark.oldest_ray
@pytest.mark.ray
def test_each_cluster_demands_a_token_of_its_own(seen):
    assert seen["has_new_token"]
    assert "did not accept our token" in seen["with_old_token"]


@pytest.mark.parametrize("cpus", [0, -1])
def test_cpus_must_be_positive(cpus):
    with pytest.raises(InputError, match="cpus must be"), ray_cluster(cpus=cpus):
        pass


@pytest.mark.parametrize(
    "address",
    ["local", "127.0.0.1", ":6379", "127.0.0.1:0", "127.0.0.1:70000", "ray://127.0.0.1:10001"],
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        reachable(address)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("is_listening", "message"), [(False, "no Ray cluster answers"), (True, "cannot join")]
)
def test_a_port_without_ray_is_refused(is_listening, message):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if is_listening:
            ours.listen()
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        command = (*D2DCACHE, "run", "--address", address, "--json")
        stdout, stderr = finished(*command, exits=2, env={"RAY_AUTH_TOKEN": "any"})
    assert stdout == ""
    assert message in stderr.splitlines()[-1]
    assert address in stderr.splitlines()[-1]
