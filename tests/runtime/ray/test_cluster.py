from contextlib import nullcontext

import pytest

from d2dcache import InputError, LiveRun, run
from d2dcache.runtime.ray import cluster

HEAD, WORKER = ({"NodeID": name, "Resources": {"CPU": 2, "memory": 9}} for name in "hw")
HEAD_WITHOUT_CPUS = {"NodeID": "bare", "Resources": {"memory": 9}}


@pytest.fixture(autouse=True)
def the_worker_answers_no_visit(monkeypatch):
    def visit(nodes):
        if WORKER in nodes:
            raise InputError("the worker cannot run a task")
        return [("machine", 9)] * len(nodes)

    monkeypatch.setattr(cluster, "inspect_nodes", visit)
    monkeypatch.setattr(cluster, "_asking_for_a_cpu", nullcontext)


def test_a_node_that_has_just_gone_is_left_out(monkeypatch):
    lists = iter([[HEAD, WORKER], [HEAD], [HEAD]])
    monkeypatch.setattr(cluster, "living_nodes", lambda: next(lists))
    described = cluster.describe(cpus=None, is_joined=True)
    assert (described.nodes, described.cpus) == (1, 2)


def test_a_node_that_stays_and_fails_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "living_nodes", lambda: [HEAD, WORKER])
    with pytest.raises(InputError, match="the worker"):
        cluster.describe(cpus=None, is_joined=True)


def test_a_first_node_with_cpus_is_waited_for(monkeypatch):
    lists = iter([[HEAD_WITHOUT_CPUS], [HEAD_WITHOUT_CPUS, HEAD]])
    monkeypatch.setattr(cluster, "living_nodes", lambda: next(lists))
    described = cluster.describe(cpus=None, is_joined=True)
    assert (described.nodes, described.cpus) == (2, 2)


def test_a_cluster_that_gets_no_cpus_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "_FIRST_WORKER_TIMEOUT_S", 0)
    monkeypatch.setattr(cluster, "living_nodes", lambda: [HEAD_WITHOUT_CPUS])
    with pytest.raises(InputError, match="has no CPUs"):
        cluster.describe(cpus=None, is_joined=True)


@pytest.mark.parametrize("job", [lambda: run(users=2, files=30), lambda: LiveRun(range(30))])
def test_a_ray_client_session_is_refused(job, monkeypatch):
    client = pytest.importorskip("ray.util.client")
    monkeypatch.setattr("ray.is_initialized", lambda: True)
    monkeypatch.setattr("ray.init", lambda *_, **__: pytest.fail("Ray was started"))
    monkeypatch.setattr(type(client.ray), "is_connected", lambda _: True)
    monkeypatch.setattr("d2dcache.runtime.ray.backend.describe", lambda *_: pytest.fail("used"))
    with pytest.raises(InputError, match=r"Ray Client.*ray job submit"):
        job()
