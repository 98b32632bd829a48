"""One honest phone is enough, in scenarios and live runs, in one process and on Ray."""

import json
import os
import time
import traceback
from types import SimpleNamespace

import numpy as np
import pytest

from d2dcache import LiveRun, run, verify
from d2dcache.planner import solve
from d2dcache.protocol.host_requests import RefereeReply
from d2dcache.runtime.referee_calls import RefereeCalls
from d2dcache.runtime.transport import LocalBackend

SMALL = {"files": 20, "cache_size": 2, "objective": "hit-rate"}
PLACES = [
    pytest.param({"backend": "local"}, id="local"),
    *(
        pytest.param({"placement": each}, id=each, marks=pytest.mark.ray)
        for each in ("pooled", "per-user")
    ),
]


@pytest.fixture(params=PLACES)
def place(request):
    if "placement" in request.param:
        request.getfixturevalue("ray_session")
    return request.param


def diverging(users, epoch=2, cluster=1):
    return [{"kind": "diverge", "epoch": epoch, "cluster": cluster, "user": n} for n in users]


def test_the_liars_are_set_aside_although_they_are_the_most(place, tmp_path):
    result = run(**SMALL, **place, users=3, faults=diverging([1, 2]), out=tmp_path)
    before, during, after = result.by_cluster[0].epochs
    assert (during.set_aside, during.agreed) == (("u0000001", "u0000002"), ("u0000003",))
    assert before.agreed == after.agreed
    assert (result.epochs_committed, verify(tmp_path).mismatches) == (3, 0)


def test_two_users_of_a_live_run_who_disagree_do_not_deadlock(place):
    with LiveRun(["news", "sport"], cache_size=1, **place) as live:
        office = live.cluster("office")
        office.join("ann", {"news": 1})
        office.join("bob", {"sport": 1})
        office.inflict("diverge", "bob")
        assert office.agree().caches == {"ann": ["news"]}


def test_a_station_gets_one_referee_and_only_once_it_needs_one(monkeypatch):
    launched, launch = [], LocalBackend.launch

    def watched(backend, actors):
        launched.extend(name for name in actors if name.startswith("referee"))
        launch(backend, actors)

    monkeypatch.setattr(LocalBackend, "launch", watched)
    churn = {"join_rate": 0.4, "leave_rate": 0.3, "during_share": 1}
    options = SMALL | {"backend": "local", "users": 4, "clusters": 3}
    assert run(**options, spare=1, churn=churn).incidents["left"]
    assert launched == []
    run(**options, faults=diverging([1]) + diverging([1], cluster=2) + diverging([2], epoch=3))
    assert len(launched) == 1


def test_a_station_that_needs_a_referee_says_so_without_waiting(monkeypatch):
    idle_waits, finished = [], LocalBackend.finished

    def watched(backend, timeout):
        replies = finished(backend, 0)
        idle_waits.extend([] if replies else [timeout])
        return replies

    monkeypatch.setattr(LocalBackend, "finished", watched)
    assert run(**SMALL, backend="local", users=3, faults=diverging([1])).incidents["refereed"]
    assert max(idle_waits, default=0) < 0.1


def test_a_referee_has_its_own_time_to_start_and_then_all_of_that_for_a_solve():
    tags = {}
    world = SimpleNamespace(now=0, start=lambda _, request, tag: tags.update({request: tag}))
    calls = RefereeCalls(world, lambda: world.now, timeout_seconds=2)

    def failure_after(seconds, *answered):
        calls.offer("state")
        world.now += seconds
        answer = calls.collect({tags[each]: RefereeReply() for each in answered})
        return answer and answer[1].failure

    calls.connect("slow")
    assert [failure_after(100), failure_after(1, None), failure_after(1.5)] == [None] * 3
    assert failure_after(0.5) == "the referee gave no plan within 2 s"
    calls.connect("stuck")
    assert (failure_after(120), calls.needs_launch) == (
        "the referee did not start within 120 s",
        True,
    )


@pytest.mark.ray
@pytest.mark.usefixtures("ray_session")
@pytest.mark.parametrize(
    ("trouble", "round_seconds", "reason"),
    [("hang", 1, "the referee gave no plan within 2 s"), ("crash", 60, "the referee crashed")],
)
def test_a_referee_in_trouble_fails_that_epoch_alone(trouble, round_seconds, reason):
    def solver(problem):
        is_referee = any(
            each.filename.endswith("/referee.py") for each in traceback.extract_stack()
        )
        if is_referee and problem.preferences[0, 0] == 1:
            time.sleep(600) if trouble == "hang" else os._exit(1)
        return solve(problem)

    weights = np.ones((2, 4, 3))
    weights[0, 0] = 1, 0, 0  # The state of the first cluster's first epoch.
    faults = diverging([2], 1) + diverging([2], 1, cluster=2) + diverging([2], 2)
    options = {"cache_size": 1, "clusters": 2, "round_seconds": round_seconds, "patience": 2}
    with pytest.MonkeyPatch.context() as patch:  # Both clusters share one station.
        patch.setattr("d2dcache.runtime.placement.Load.actors_that_fit", lambda *_: 4)
        result = run(
            preferences=weights, placement="pooled", solver=solver, faults=faults, **options
        )
    first, second = (cluster.epochs for cluster in result.by_cluster)
    assert [len(epoch.agreed) for epoch in first + second] == [0, 1, 1, 2]
    assert [each.detail for each in first[0].incidents if each.event == "epoch-failed"] == [reason]


def test_a_run_that_scripts_a_wrong_plan_into_a_commit_says_so_first(command, tmp_path):
    faults = ", ".join(f'{{ kind = "diverge", epoch = 2, user = {n} }}' for n in (1, 2))
    (tmp_path / "all.toml").write_text(f"users = 2\nfiles = 20\nfaults = [{faults}]")
    shown = command("run", "all.toml", "--backend", "local", "--out", "run", exits=1).stdout
    first = "A WRONG plan was committed in 1 of 3 epochs"
    assert shown.strip().startswith(first)
    report = (tmp_path / "run" / "report.html").read_text()
    assert report.index(first) < report.index("cost least")
    assert [(each.cluster, each.epoch) for each in verify(tmp_path / "run").details] == [("1", 2)]


@pytest.mark.filterwarnings("ignore:.*gave different plans")
def test_a_solver_that_keeps_state_exits_1_although_the_referee_saves_the_epoch(command, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import itertools\ncalls = itertools.count()\n\n"
        "def pick(problem):\n    return [[int(next(calls) == 2)]] * problem.users\n"
    )
    flags = "--users 2 --files 3 --cache-size 1 --backend local --solver mine.py:pick --json"
    summary = json.loads(command("run", *flags.split(), exits=1).stdout)
    assert (summary["epochs_failed"], summary["incidents"]["solver-differed"]) == (0, 1)
