"""While one cluster waits for a device, other threads go on, and an interrupt ends the wait.

The device stalls for an hour, so a call that waited for it would fail by the tests' time-out.
"""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from d2dcache import InputError, LiveRun, verify
from d2dcache.common.errors import RunError
from d2dcache.coordinator import Journal
from d2dcache.runtime.station import Station
from tests.platform.processes import wait_until

SMALL = {"files": ["news", "drama"], "cache_size": 1}
LOCAL = {**SMALL, "backend": "local"}
HOUR, TIMEOUT_SECONDS = 3600, 120


@contextmanager
def running(**options):
    """A run and some threads. Whatever they still wait for is cut off at the end."""
    with ThreadPoolExecutor(3) as threads:
        live = LiveRun(**options)
        try:
            yield live, threads.submit
        finally:
            live._orchestrator.end()


def stalled_office(live):
    office = live.cluster("office")
    office.inflict("stall-agent", office.join("bob", [1, 0]), seconds=HOUR)
    return office


def make_every_call(live):
    home = live.cluster("home")
    ann, cy = home.join("ann", [1, 0]), home.join("cy", [1, 0])
    ann.update([0, 1])
    cy.leave()
    return home.agree().caches, ann.cache


@pytest.mark.parametrize(
    "options",
    [
        {"backend": "local"},
        pytest.param({"placement": "pooled"}, marks=pytest.mark.ray),
        pytest.param({"placement": "per-user"}, marks=pytest.mark.ray),
    ],
    ids=["local", "pooled", "per-user"],
)
def test_a_stalled_device_holds_up_its_own_cluster_and_no_other(options):
    with running(**SMALL, **options, round_seconds=HOUR) as (live, submit):
        office = stalled_office(live)
        epoch = submit(office.agree)
        wait_until(lambda: live._orchestrator.is_busy)
        cache = submit(lambda: office.members["bob"].cache)
        elsewhere = submit(make_every_call, live).result(TIMEOUT_SECONDS)
        assert elsewhere == ({"ann": ["drama"]}, ["drama"])
        assert (epoch.done(), cache.done()) == (False, False)
        with pytest.raises(KeyboardInterrupt), live:
            raise KeyboardInterrupt
        for call in epoch, cache:
            with pytest.raises(InputError, match="has ended"):
                call.result(TIMEOUT_SECONDS)


def test_a_shared_station_comes_back_often_for_new_calls(monkeypatch):
    waits = []
    with running(**LOCAL, round_seconds=HOUR) as (live, submit):
        office = stalled_office(live)
        [station] = [
            each
            for each in live._orchestrator.backend._actors.values()
            if isinstance(each, Station)
        ]
        transport, finished = station._transport, station._transport.finished
        monkeypatch.setattr(
            transport, "finished", lambda wait: waits.append(wait) or finished(wait)
        )
        submit(office.agree)
        wait_until(lambda: any(waits))
    assert max(waits) < 0.051


def test_an_epoch_of_all_clusters_frees_each_when_its_own_has_ended():
    with running(**LOCAL, round_seconds=HOUR) as (live, submit):
        ann = live.cluster("home").join("ann", [0, 1])
        stalled_office(live)
        epochs = submit(live.agree)
        wait_until(lambda: live._orchestrator.is_busy)
        assert submit(lambda: ann.cache).result(TIMEOUT_SECONDS) == ["drama"]
        assert not epochs.done()


@pytest.mark.parametrize("block", [lambda live: live, closing], ids=["with", "close"])
@pytest.mark.parametrize("call", ["agree", "update"])
def test_a_cancelled_task_cuts_off_the_call_that_it_awaits(call, block, tmp_path):
    async def program():
        with block(live):
            await asyncio.wrap_future(waiting)

    async def interrupt():
        task = asyncio.create_task(program())
        await asyncio.sleep(0)
        task.cancel()  # This is what `asyncio.run` does on Ctrl-C.
        await task

    pace = {"round_seconds": HOUR if call == "agree" else 0.01}
    with running(**LOCAL, **pace, out=tmp_path) as (live, submit):
        office = stalled_office(live)
        if call == "update":
            office.agree()
        waiting = submit(office.agree if call == "agree" else office.members["bob"].update)
        wait_until(lambda: live._orchestrator.is_busy)
        with pytest.raises(asyncio.CancelledError):
            submit(asyncio.run, interrupt()).result(TIMEOUT_SECONDS)
        with pytest.raises(InputError, match="has ended"):
            waiting.result(TIMEOUT_SECONDS)
    assert not verify(tmp_path).finished


def test_an_interrupt_between_calls_still_writes_the_results(tmp_path):
    live = LiveRun(**LOCAL, out=tmp_path)
    make_every_call(live)
    with pytest.raises(KeyboardInterrupt), live:
        raise KeyboardInterrupt
    assert verify(tmp_path).finished


def test_closing_waits_for_the_call_of_another_thread(tmp_path):
    def solver(problem):
        is_solving.set()
        assert may_finish.wait(TIMEOUT_SECONDS)
        return [[0]]

    is_solving, may_finish = threading.Event(), threading.Event()
    with running(**LOCAL, solver=solver, out=tmp_path) as (live, submit):
        live.cluster("home").join("ann", [0, 1])
        epoch = submit(live.cluster("home").agree)
        assert is_solving.wait(TIMEOUT_SECONDS)
        closed = submit(live.close)
        with pytest.raises(TimeoutError):
            closed.result(0.05)
        may_finish.set()
        closed.result(TIMEOUT_SECONDS)
        assert epoch.result().committed
    assert '"home","ann","drama"' in (tmp_path / "caches.csv").read_text()


def test_a_failure_reaches_every_call_that_is_waiting(tmp_path, monkeypatch):
    def refuse_home(journal, entries):
        if 1 in entries:
            raise RunError("the disk is full")
        append(journal, entries)

    append = Journal.append
    monkeypatch.setattr(Journal, "append", refuse_home)
    with running(**LOCAL, round_seconds=HOUR, out=tmp_path) as (live, submit):
        epoch = submit(stalled_office(live).agree)
        wait_until(lambda: live._orchestrator.is_busy)
        for call in submit(live.cluster, "home"), epoch:
            with pytest.raises(RunError, match="the disk is full"):
                call.result(TIMEOUT_SECONDS)
