"""Direct calls to hosts, on a backend whose replies come at scripted times of a fake clock."""

import tracemalloc

import pytest

from d2dcache.common.errors import RunError
from d2dcache.coordinator.loop import Pace
from d2dcache.runtime.orchestrator import Orchestrator
from d2dcache.runtime.placement import Layout
from d2dcache.runtime.storage import MemoryDisk


class ScriptedBackend:
    """A request is the seconds that its host takes, and the reply."""

    def __init__(self):
        self.now, self.called, self.open = 0.0, [], []

    def start(self, actor, request, tag):
        seconds, reply = request
        self.called.append(actor)
        self.open.append((self.now + seconds, tag, reply))

    def finished(self, timeout):
        self.now = max(self.now, min([self.now + timeout, *(due for due, *_ in self.open)]))
        ended = [(tag, reply) for due, tag, reply in self.open if due <= self.now]
        self.open = [each for each in self.open if each[0] > self.now]
        return ended


@pytest.fixture
def backend():
    return ScriptedBackend()


def orchestrator_on(backend):
    layout = Layout("per-user", 1, 1, 1, 1)
    return Orchestrator(backend, MemoryDisk(), layout, Pace(1, 2), None, clock=lambda: backend.now)


def test_hosts_are_called_at_once_and_a_lost_call_is_missing(backend):
    requests = {"a": (3, "A"), "lost": (1, None), "b": (2, False)}
    assert [*orchestrator_on(backend).call_all(requests, 10).items()] == [("a", "A"), ("b", False)]
    assert backend.now == 3


def test_a_stalled_host_costs_one_wait_and_is_called_again_once_it_has_answered(backend):
    call_all = orchestrator_on(backend).call_all
    assert call_all({"a": (1, "A"), "slow": (20, "late")}, 5) == {"a": "A"}
    assert call_all({"a": (1, "A"), "slow": (0, "S")}, 5) == {"a": "A"}
    assert call_all({"slow": (0, "S")}, 5) == {}
    assert (backend.now, backend.called) == (6, ["a", "slow", "a"])
    backend.now = 20
    assert call_all({"slow": (1, "S")}, 5) == {"slow": "S"}


@pytest.mark.parametrize("is_resumed", [False, True])
def test_a_late_reply_is_not_taken_for_a_later_one(is_resumed, backend):
    first = orchestrator_on(backend)
    given_up = first.call_all({"slow": (20, "late")}, 5)
    second = orchestrator_on(backend) if is_resumed else first
    assert (second.call("slow", (30, "fresh")), given_up) == ("fresh", {})


def test_call_tells_a_lost_call_from_silence(backend):
    orchestrator = orchestrator_on(backend)
    assert orchestrator.call("a", (1, None)) is None
    with pytest.raises(RunError, match="did not answer for 200 s"):
        orchestrator.call("a", (201, "late"))
    assert orchestrator.has_ended


def test_nothing_is_kept_of_a_call_that_has_ended(backend):
    call_all, used = orchestrator_on(backend).call_all, []
    tracemalloc.start()
    for _ in range(2):
        for _ in range(300):
            call_all({"a": (0, "A"), "slow": (0.15, "late")}, 0.1)
        backend.called.clear()
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] - used[0] < 2000
