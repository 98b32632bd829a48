"""What `Backend` promises, both through a supervisor and in a session of the program's own."""

import contextlib
import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psutil
import pytest

from d2dcache.common.errors import RunError
from d2dcache.runtime.ray.backend import ray_backend
from d2dcache.runtime.ray.cluster import has_session
from d2dcache.runtime.ray.devices import OnDevice, device_kinds
from d2dcache.simulation.ray_cluster import ray_cluster
from tests.platform.processes import is_alive, titled, wait_until
from tests.runtime.ray import handlers as do
from tests.runtime.ray.handlers import Obedient, call, collect

pytestmark = pytest.mark.ray

RAY_JOB = {"runtime_env": {"working_dir": "gcs://_ray_pkg_0123456789abcdef.zip"}, "metadata": {}}
"""What `ray job submit` tells its program. A private cluster that heeded it would be unusable."""


@pytest.fixture(scope="module", params=["relayed", "own session"])
def backend(request):
    is_relayed = request.param == "relayed"
    with contextlib.ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("RAY_JOB_CONFIG_JSON_ENV_VAR", json.dumps(RAY_JOB))
        if not is_relayed:
            stack.enter_context(ray_cluster())
        backend = stack.enter_context(ray_backend())
        backend.launch(
            {"host-0": partial(Obedient, cargo=bytes(20_000_000)), "station-0": Obedient}
        )
        assert has_session() != is_relayed
        yield backend


def test_the_cluster_is_described(backend):
    assert 1 <= backend.cpus <= psutil.cpu_count()
    assert 0 < backend.free_memory_bytes < psutil.virtual_memory().total


def test_processes_are_named_by_their_role(backend):
    for actor, title in [("host-0", "AgentActor"), ("station-0", "CoordinatorActor")]:
        assert titled(title, [psutil.Process(call(backend, actor, do.pid))])


def test_calls_are_taken_in_order(backend):
    for number in range(50):
        backend.start("station-0", (do.hear, number), number)
    assert dict(collect(backend, 50)) == {last: list(range(last + 1)) for last in range(50)}
    assert backend.finished(0) == backend.finished(0.01) == []


def test_an_actor_that_is_slow_to_start_holds_up_no_call_and_no_other_start(backend, tmp_path):
    with ThreadPoolExecutor(1) as thread:
        slow = {"host-slow": partial(do.build_when_released, tmp_path)}
        launch = thread.submit(backend.launch, slow)
        wait_until((tmp_path / "building").exists)
        backend.launch({"host-quick": Obedient})
        answered = call(backend, "host-quick", do.echo, "hello"), launch.done()
        (tmp_path / "released").touch()
        launch.result(60)
    backend.stop(["host-slow", "host-quick"])
    assert answered == ("hello", False)


def test_a_referee_is_not_waited_for_and_its_calls_are(backend, tmp_path):
    backend.launch({"referee-slow": partial(do.build_when_released, tmp_path)})
    backend.start("station-0", (do.forward, "referee-slow", do.echo, "ready"), 1)
    wait_until((tmp_path / "building").exists)
    assert call(backend, "host-0", do.echo, "hello") == "hello"
    (tmp_path / "released").touch()
    assert collect(backend, 1) == [(1, ["ready"])]
    backend.stop(["referee-slow"])


def test_large_messages_in_both_directions_at_once(backend):
    sent = {tag: bytes([tag]) * 3_000_000 for tag in range(12)}
    for tag, message in sent.items():
        backend.start("host-0", (do.echo, message), tag)
    assert dict(collect(backend, len(sent))) == sent


@pytest.mark.oldest_ray
def test_a_crashed_actor_is_built_afresh(backend):
    call(backend, "host-0", do.hear, "before")
    backend.crash("host-0")
    assert call(backend, "host-0", do.hear, "after") == ["after"]
    assert call(backend, "station-0", do.crash_other, "host-0") == ["again"]
    assert call(backend, "host-0", do.cargo_size) == 20_000_000


def test_a_station_reaches_a_host_from_its_launch_until_its_stop(backend):
    through_station = partial(call, backend, "station-0", do.forward, "host-1")
    assert through_station(do.echo, 1) == [None]
    for _ in range(2):
        backend.launch({"host-1": Obedient})
        assert through_station(do.hear, "new") == [["new"]]
        process = psutil.Process(call(backend, "host-1", do.pid))
        backend.stop(["host-1"])
        assert call(backend, "host-1", do.echo, 1) is None
        assert through_station(do.echo, 1) == [None]
        backend.crash("host-1")
        wait_until(lambda process=process: not is_alive(process))


@pytest.mark.parametrize("backend", ["own session"], indirect=True)
def test_a_stopped_actor_answers_nobody_however_late_ray_kills_it(backend, monkeypatch):
    import ray

    backend.launch({"host-6": Obedient})
    assert call(backend, "station-0", do.forward, "host-6", do.echo, 1) == [1]
    spared = []
    with monkeypatch.context() as patch:
        patch.setattr(ray, "kill", spared.append)
        backend.stop(["host-6"])
    backend.start("station-0", (do.forward, "host-6", do.echo, 1), 1)
    while_alive = backend.finished(0.5)
    ray.kill(*spared)
    assert (while_alive or collect(backend, 1)) == [(1, [None])]


def test_a_hanging_actor_can_be_stopped(backend):
    backend.launch({"host-7": Obedient})
    process = psutil.Process(call(backend, "host-7", do.pid))
    backend.start("host-7", (do.evaluate, "time.sleep(3600)"), 1)
    backend.stop(["host-7"])
    assert collect(backend, 1) == [(1, None)]
    wait_until(lambda: not is_alive(process))


def test_a_name_can_be_taken_again_at_once(backend):
    for _ in range(2):
        backend.launch({"host-2": Obedient})
        assert call(backend, "station-0", do.forward, "host-2", do.hear, "new") == [["new"]]
    backend.stop(["host-2"])


def test_a_handlers_exception_reaches_the_caller_and_costs_no_other_reply(backend):
    backend.start("host-0", (do.evaluate, "1 / 0"), 1)
    backend.start("host-0", (do.echo, "kept"), 2)
    replies = []
    with pytest.raises(ZeroDivisionError) as raised:  # noqa: PT012
        while True:
            replies += collect(backend, 1)
    assert "in evaluate" in raised.value.__notes__[0]
    assert (replies or collect(backend, 1)) == [(2, "kept")]


def test_an_actor_that_cannot_be_built_is_named(backend):
    with pytest.raises(RunError, match=r"host-9 failed to start: KeyError: 'no such part'"):
        backend.launch({"host-9": do.refuse_to_build})
    assert call(backend, "host-0", do.echo, "still here") == "still here"


def test_two_backends_in_two_threads_may_use_one_name(backend):
    def converse(each):
        return {call(each, "host-0", do.pid) for _ in range(200)}

    stack = contextlib.ExitStack()
    with ThreadPoolExecutor(2) as threads, stack:
        with ThreadPoolExecutor(1) as ending_thread:
            other = ending_thread.submit(stack.enter_context, ray_backend()).result()
            ending_thread.submit(other.launch, {"host-0": Obedient}).result()
        (ours,), (theirs,) = threads.map(converse, [backend, other])
        assert call(backend, "station-0", do.forward, "host-0", do.pid) == [ours] != [theirs]
        process = psutil.Process(theirs)
        threads.submit(stack.close).result()
    wait_until(lambda: not is_alive(process))
    assert call(backend, "host-0", do.echo, 1) == 1


@pytest.mark.parametrize("backend", ["own session"], indirect=True)
def test_a_stopped_actors_build_leaves_the_object_store(backend):
    import ray

    counts = ray._private.worker.global_worker.core_worker.get_all_reference_counts
    before = set(counts())
    backend.launch({"host-5": partial(Obedient, cargo=bytes(1_000_000))})
    assert set(counts()) - before
    backend.stop(["host-5"])
    wait_until(lambda: set(counts()) <= before, seconds=20)


def test_devices_are_of_their_kind_also_after_a_crash(backend):
    native, plain = device_kinds()[:2]
    backend.launch({"host-3": OnDevice(native, Obedient), "host-4": OnDevice(plain, Obedient)})
    backend.crash("host-4")
    first, second = (call(backend, actor, do.behaviour) for actor in ("host-3", "host-4"))
    backend.stop(["host-3", "host-4"])
    assert (first.facts.kind, first.facts.threads) == ("native", 1)
    assert (second.facts.kind, second.facts.threads) == ("plain", 2)
    assert (second.facts.numpy_vector_paths, second.facts.numba_cpu) == ((), "generic")
    assert first.hash_of_text != second.hash_of_text
    assert first.stable_order == second.stable_order
    if {"AVX2", "X86_V3"} & set(first.facts.numpy_vector_paths):
        assert first.default_order != second.default_order


def test_actors_share_no_random_state(backend):
    for draw in ("np.random.random()", "__import__('random').random()"):
        assert (
            len({call(backend, actor, do.evaluate, draw) for actor in ("host-0", "station-0")}) > 1
        )
