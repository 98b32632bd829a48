import pytest

from d2dcache import InputError
from d2dcache.runtime.ray import cluster

HEAD, WORKER = ({"NodeID": name, "Resources": {"CPU": 2, "memory": 9}} for name in "hw")


@pytest.fixture(autouse=True)
def the_worker_answers_no_visit(monkeypatch):
    def visit(nodes):
        if WORKER in nodes:
            raise InputError("the worker cannot run a task")
        return [("machine", 9)] * len(nodes)

    monkeypatch.setattr(cluster, "inspect_nodes", visit)


def test_a_node_that_has_just_gone_is_left_out(monkeypatch):
    lists = iter([[HEAD, WORKER], [HEAD], [HEAD]])
    monkeypatch.setattr(cluster, "_living_nodes", lambda: next(lists))
    described = cluster.describe(cpus=None, is_joined=True)
    assert (described.nodes, described.cpus) == (1, 2)


def test_a_node_that_stays_and_fails_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_living_nodes", lambda: [HEAD, WORKER])
    with pytest.raises(InputError, match="the worker"):
        cluster.describe(cpus=None, is_joined=True)
