"""Live runs, in this process. test_live_on_ray.py has the real actors."""

import asyncio
import gc
import itertools
import shutil
import sqlite3
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from msgspec.structs import astuple

import d2dcache
from d2dcache import InputError, LiveRun
from d2dcache.coordinator import Journal
from d2dcache.coordinator.loop import EpochLoop
from d2dcache.demand import Member
from d2dcache.planner.solvers import SOLVERS
from d2dcache.runtime.live.host import LiveHost, MakeChange

FILES = ["news", "drama", "sport"]
LOCAL = {"files": FILES, "cache_size": 1, "backend": "local"}


def staffed(live, name="office"):
    office = live.cluster(name)
    for user, weights in {"ann": [3, 1, 0], "bob": [0, 4, 1], "cy": [0, 1, 5]}.items():
        office.join(user, weights)
    return office


@pytest.fixture
def office():
    with LiveRun(**LOCAL, round_seconds=0.02) as live:
        yield staffed(live)


def test_users_join_change_and_leave():
    with LiveRun(**LOCAL) as live:
        office = live.cluster("office")
        ann, bob = office.join("ann", {"news": 3, "drama": 1}), office.join("bob", [0, 4, 1])
        assert ann.cache == []
        outcome = office.agree()
        assert (outcome.epoch, outcome.committed, outcome.set_aside) == (1, True, ())
        assert outcome.caches == {"ann": ["news"], "bob": ["drama"]}
        assert outcome.rows()[0] == {"user": "ann", "file": "news"}
        assert ann.cache == ["news"]
        bob.update({"sport": 1})
        ann.leave()
        assert live.agree()["office"].caches == {"bob": ["sport"]}
        assert office.join("ann", [1, 0, 0]).cache == []
        assert [each.event for each in office.agree().incidents] == ["joined"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_plans_equal_those_of_plan(solver):
    weights = np.random.default_rng(2).integers(0, 4, (12, 25)) / 7
    members = [Member(str(row), active=row != 3, weight=1 + row % 3) for row in range(12)]
    options = {"cache_size": 2, "solver": solver, "objective": "hit-rate"}
    with LiveRun(files=range(25), backend="local", **options) as live:
        cluster = live.cluster("all")
        for each, row in reversed([*zip(members, weights, strict=True)]):
            cluster.join(each.user, row, active=each.active, weight=each.weight)
        outcome = cluster.agree()
    central = d2dcache.plan(weights, members=members, **options)
    assert outcome.caches == central.caches
    assert astuple(outcome.metrics) == pytest.approx(astuple(central.metrics))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda office: office.join("dee", {"dram": 1}), "did you mean 'drama'"),
        (lambda office: office.join("dee", [1, np.nan, 0]), "must be finite"),
        (lambda office: office.join("dee", {"news": "much"}), "array of numbers"),
        (lambda office: office.join("dee", [1, 2]), r"shape \(3,\)"),
        (lambda office: office.join("dee", [0, 0, 0]), "above 0"),
        (lambda office: office.join("dee", [1e308] * 3), "too large"),
        (lambda office: office.join("dee", [1, 0, 0], weight=np.nan), "weight must be between"),
        (lambda office: office.join("dee", [1, 0, 0], weight="2"), "must be a number"),
        (lambda office: office.join("d" * 1001, [1, 0, 0]), "longer"),
        (lambda office: office.join(None, [1, 0, 0]), "some text"),
        (lambda office: office.join("ann", [1, 0, 0]), "already"),
        (lambda office: office.members["ann"].update({"news": -1}), "0 or more"),
        (lambda office: office.inflict("diverge", "dee"), "needs a member"),
        (lambda office: office.inflict("diverge", ["ann"]), "needs a member"),
        (lambda office: office.members["ann"].update(active="no"), "True or False"),
        (lambda office: office.inflict("kill-agnet", "ann"), "did you mean"),
    ],
)
def test_a_bad_call_names_its_cause_and_changes_nothing(call, cause, office):
    with pytest.raises(InputError, match=cause):
        call(office)
    assert office.agree().caches == {"ann": ["news"], "bob": ["drama"], "cy": ["sport"]}


def test_a_device_that_has_left_or_whose_run_has_ended_is_refused():
    with LiveRun(**LOCAL) as live:
        ann, bob, _ = staffed(live).members.values()
        ann.leave()
        live.cluster("office").join("ann", [1, 0, 0])
        for call in (ann.leave, ann.update, lambda: ann.cache):
            with pytest.raises(InputError, match="has left"):
                call()
    for call in (bob.leave, live.agree, lambda: live.cluster("home")):
        with pytest.raises(InputError, match="has ended"):
            call()


def test_an_empty_cluster_fails_at_once_and_holds_up_no_other():
    with LiveRun(**LOCAL, round_seconds=3600) as live:
        staffed(live)
        live.cluster("new")
        live.cluster("deserted").join("ann", [1, 0, 0]).leave()
        committed = {name: outcome.committed for name, outcome in live.agree().items()}
    assert committed == {"office": True, "new": False, "deserted": False}


@pytest.mark.parametrize(
    ("kind", "healing"),
    [("kill-agent", "agent-restarted"), ("kill-coordinator", "coordinator-restarted")],
)
def test_a_crash_changes_no_plan(kind, healing, office):
    before = office.agree()
    office.inflict(kind, "ann")
    after = office.agree()
    assert healing in [each.event for each in after.incidents]
    assert (after.caches, after.metrics) == (before.caches, before.metrics)
    assert office.members["ann"].cache == ["news"]


@pytest.mark.parametrize("kind", ["diverge", "stall-agent"])
def test_a_wrong_or_silent_device_is_set_aside_and_taken_back(kind, office):
    bob = office.members["bob"]
    office.inflict(kind, bob, **{"seconds": 1} if kind == "stall-agent" else {})
    outcome = office.agree()
    assert (outcome.set_aside, list(outcome.caches)) == (("bob",), ["ann", "cy"])
    bob.update([0, 1, 0])  # It returns once bob is awake.
    assert (office.agree().set_aside, bob.cache) == ((), ["drama"])


def test_a_change_lost_with_its_host_is_made_again(office, monkeypatch):
    handle, told = LiveHost.handle, itertools.count()

    def lose_the_first(host, request):
        return None if isinstance(request, MakeChange) and not next(told) else handle(host, request)

    monkeypatch.setattr(LiveHost, "handle", lose_the_first)
    office.members["ann"].update([0, 0, 1])
    assert office.agree().caches["ann"] == ["sport"]


def test_a_run_cut_off_after_any_write_resumes_with_all_that_it_had_confirmed(
    tmp_path, monkeypatch
):
    append, copies, confirmed = Journal.append, [], {}

    def append_and_copy(journal, entries):
        append(journal, entries)
        folder = tmp_path / str(len(copies))
        folder.mkdir()
        shutil.copy(journal.path, folder)
        copies.append((folder, dict(confirmed)))

    with monkeypatch.context() as patch, LiveRun(**LOCAL, out=tmp_path / "run") as live:
        patch.setattr(Journal, "append", append_and_copy)
        office = staffed(live)
        confirmed |= {user: [] for user in office.members}
        confirmed |= office.agree().caches
        office.join("dee", active=False, weight=2)
        confirmed["dee"] = []
        office.join("eve", [1, 1, 1])
    assert len(copies) > 8
    for folder, caches in copies:
        assert not d2dcache.verify(folder).finished
        with LiveRun(out=folder, resume=True, backend="local") as live:
            members = live.clusters["office"].members
            assert members.keys() >= caches.keys()
            assert all(members[user].cache == files for user, files in caches.items() if files)
            assert list(live.agree()["office"].caches) == sorted(members)
        assert d2dcache.verify(folder).mismatches == 0


def test_verify_names_a_cluster_that_a_finished_run_has_lost(tmp_path):
    with LiveRun(**LOCAL, out=tmp_path) as live:
        staffed(live, "office"), staffed(live, "home")
        live.agree()
    assert astuple(d2dcache.verify(tmp_path)) == (2, 0, [], True)
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db, db:
        db.execute("DELETE FROM entries WHERE cluster = 1")
    assert [each.cluster for each in d2dcache.verify(tmp_path).details] == ["home"]


def test_resume_refuses_other_settings_and_other_kinds_of_run(tmp_path):
    LiveRun(**LOCAL, out=tmp_path / "live").close()
    d2dcache.run(backend="local", users=2, files=20, out=tmp_path / "scripted")
    for options, cause in [
        ({"out": tmp_path / "live"}, "already holds"),
        ({"out": tmp_path / "live", "resume": True, "cache_size": 2}, "has cache_size = 1"),
        ({"out": tmp_path / "live", "resume": True, "files": ["a", "b"]}, "has others"),
        ({"out": tmp_path / "scripted", "resume": True}, "scenario's run"),
    ]:
        with pytest.raises(InputError, match=cause):
            LiveRun(**LOCAL | options)
    with pytest.raises(InputError, match="live run"):
        d2dcache.run(out=tmp_path / "live", resume=True)


def test_any_thread_may_open_call_and_close(tmp_path):
    def drive(name):
        office = staffed(live, name)
        return [office.agree().epoch for _ in range(10)]

    with ThreadPoolExecutor(3) as threads:
        live = threads.submit(LiveRun, **LOCAL, out=tmp_path).result()
        assert list(threads.map(drive, "abc")) == [[*range(1, 11)]] * 3
        shared = threads.map(lambda _: live.cluster("a").agree().epoch, range(20))
        assert sorted(shared) == [*range(11, 31)]
        assert asyncio.run(asyncio.to_thread(live.agree))["b"].committed
        threads.submit(live.close).result()
    assert (d2dcache.verify(tmp_path).epochs_checked, d2dcache.verify(tmp_path).finished) == (
        53,
        True,
    )


def test_a_member_who_sits_out_is_accounted_for(office):
    office.inflict("stall-agent", "bob", seconds=100)
    first, second = office.agree(), office.agree()
    for outcome in first, second:
        assert (list(outcome.caches), outcome.set_aside) == (["ann", "cy"], ("bob",))
    assert [each.event for each in second.incidents] == ["sat-out", "refereed"]


def test_a_number_stands_for_its_digits_everywhere():
    with LiveRun(**LOCAL) as live:
        cluster = live.cluster(5)
        devices = [cluster.join(user, [1, 2, 3]) for user in (0, 7, 8)]
        assert live.clusters[5].members[7] is cluster.members.get(np.int64(7)) is devices[1]
        assert (7 in cluster.members, 9 in cluster.members) == (True, False)
        cluster.inflict("diverge", 0)
        outcome = live.agree()[5]
        assert (outcome.set_aside, outcome.caches[7]) == (("0",), devices[1].cache)


def test_users_who_have_left_take_no_room_for_their_preferences():
    weights = np.ones(5000)
    with LiveRun(range(len(weights)), backend="local", cache_size=1, solver="selfish") as live:
        cafe, kept, used = live.cluster("cafe"), [], []
        cafe.join("owner", weights)
        cafe.agree()
        tracemalloc.start()
        for user in range(51):
            kept.append(cafe.join(user, weights))
            cafe.agree()
            kept[-1].leave()
            if user in (0, 50):
                live._orchestrator.disk.past(0)  # It keeps the last few steps as they came.
                gc.collect()
                used.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert used[1] - used[0] < 5 * weights.nbytes


def test_a_call_does_no_work_for_other_clusters(monkeypatch):
    with LiveRun(**LOCAL) as live:
        first, *_, last = (staffed(live, name) for name in "abcd")
        last.agree()
        advance, advanced = EpochLoop.advance, set()

        def watched(loop, *arguments):
            advanced.add(loop.record.name)
            advance(loop, *arguments)

        monkeypatch.setattr(EpochLoop, "advance", watched)
        first.agree()
    assert "a" in advanced <= {"a", "d"}
