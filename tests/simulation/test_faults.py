"""Message faults and lies in a scenario, and the record that they leave."""

import csv
import time

import pytest

import d2dcache
from d2dcache import InputError
from d2dcache.common.errors import InputWarning
from d2dcache.protocol.faults import LIES, PLAN_LIES
from d2dcache.runtime.transport import LocalBackend, LostNode
from d2dcache.simulation.results.wording import went_wrong
from tests.reports.pages import Page
from tests.runtime.placements import use_a_host_for_each_user
from tests.simulation.interruptions import run_until_write

SMALL = {"users": 4, "files": 20, "cache_size": 2, "epochs": 2, "link": 1.0, "backend": "local"}
QUICK = {"round_seconds": 0.05, "patience": 2}
BRIEFLY = {"seconds": 0.001}
"""Too short to change a vote, yet such a fault strikes all the requests after its epoch."""
PATIENT = {"round_seconds": 0.05, "patience": 1000}
FIRST, SECOND = "u0000001", "u0000002"


def run(*faults, **options):
    return d2dcache.run(**SMALL | options, faults=[{"epoch": 2} | each for each in faults])


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def story(result, epoch=2):
    return [(each.event, each.user) for each in result.by_cluster[0].epochs[epoch - 1].incidents]


@pytest.fixture(params=["shared hosts", "a host each"])
def any_placement(request, monkeypatch):
    if request.param == "a host each":
        use_a_host_for_each_user(monkeypatch)


@pytest.mark.usefixtures("any_placement")
def test_a_long_partition_sets_its_user_aside_and_a_short_one_changes_no_plan():
    cut_off = run({"kind": "partition", "user": 2, "seconds": 3600}, epochs=3, **QUICK)
    assert ("set-aside", SECOND) in story(cut_off)
    assert ("sat-out", SECOND) in story(cut_off, 3)
    healed = run({"kind": "partition", "user": 2, "seconds": 0.2}, **PATIENT)
    assert healed.digest == run().digest
    assert healed.seconds.planning >= 0.2


def test_an_epoch_whose_messages_are_all_lost_fails():
    result = run({"kind": "lose-messages", "share": 1, "seconds": 3600}, **QUICK)
    assert (result.epochs_committed, result.epochs_failed) == (1, 1)


def test_a_loss_for_one_user_spares_the_others():
    result = run({"kind": "lose-messages", "user": 2, "share": 1, "seconds": 3600}, **QUICK)
    assert result.by_cluster[0].epochs[1].set_aside == (SECOND,)


@pytest.mark.usefixtures("any_placement")
def test_held_messages_arrive_when_the_delay_ends_and_need_no_repeat():
    result, calm = run({"kind": "delay-messages", "share": 1, "seconds": 0.3}), run()
    assert (result.digest, result.messages) == (calm.digest, calm.messages)
    assert result.seconds.planning >= 0.3


@pytest.mark.parametrize("kind", ["lose-messages", "delay-messages"])
def test_between_devices_a_share_is_lost_of_the_queries_answers_fetches_and_transfers(
    kind, tmp_path
):
    """Each file has one holder here, so a neighbour's hit needs all four to arrive."""
    options = PATIENT | {"requests": 1000, "objective": "hit-rate"}
    run(out=tmp_path / "calm", **options)
    run({"kind": kind, "share": 0.2} | BRIEFLY, out=tmp_path / "lossy", **options)
    calm, lossy = (
        [row for row in rows(tmp_path / name / "traffic.csv") if row["policy"] == "plan"]
        for name in ("calm", "lossy")
    )
    assert lossy[0] == calm[0]
    hits, transfers = (
        float(lossy[1][key]) / float(calm[1][key]) for key in ("neighbour_hits", "transfers")
    )
    assert (hits, transfers) == pytest.approx((0.8**4, 0.8**3), abs=0.04)
    assert lossy[1]["own_hits"] == calm[1]["own_hits"]


def test_a_device_that_is_cut_off_neither_serves_nor_is_served():
    result = run({"kind": "partition", "epoch": 1} | BRIEFLY, users=2, epochs=1, **PATIENT)
    assert [each.transfers for each in result.traffic.policies.values()] == [0, 0]
    assert run(users=2, epochs=1).traffic.policies["plan"].transfers > 0


def test_the_seed_fixes_the_traffic_in_every_placement_and_across_crashes(tmp_path, monkeypatch):
    lossy = [
        {"kind": "lose-messages", "epoch": 1, "share": 0.3} | BRIEFLY,
        {"kind": "partition", "user": 3, "epoch": 2} | BRIEFLY,
    ]
    options = PATIENT | {"epochs": 3, "policy": ["adaptive"]}
    traffic = run(*lossy, **options).traffic
    assert traffic != run(**options).traffic
    assert run_until_write(9, tmp_path, monkeypatch, **SMALL | options, faults=lossy)
    assert d2dcache.run(out=tmp_path, resume=True).traffic == traffic
    use_a_host_for_each_user(monkeypatch)
    assert run(*lossy, {"kind": "kill-agent", "epoch": 3}, **options).traffic == traffic


@pytest.mark.parametrize(
    ("lie", "event", "detail"),
    [
        ("wrong-plan", "set-aside", "computed a different plan"),
        ("colluding-liars", "set-aside", "computed a different plan"),
        ("wrong-digest", "set-aside", "computed a different plan"),
        ("wrong-cache", "set-aside", "sent a cache that is not its part of the plan"),
        ("forged-plan", "set-aside", "sent a cache that is not its part of the plan"),
        ("false-objection", "set-aside", "objected: for no reason"),
        ("withheld-vote", "set-aside", "did not vote"),
        ("false-name", "message-refused", "spoke in the name of u000000"),
        ("invented-user", "message-refused", "spoke in the name of nobody"),
    ],
)
def test_a_lie_is_found_out_and_ends_with_its_epoch(lie, event, detail):
    pace = QUICK if lie == "withheld-vote" else {}
    result = run({"kind": lie, "user": 2}, epochs=3, requests=0, **pace)
    _, lied, after = result.by_cluster[0].epochs
    (found,) = [each for each in lied.incidents if each.event == event]
    assert (found.user, found.detail[: len(detail)]) == (SECOND, detail)
    assert (len(after.agreed), went_wrong(result)) == (4, False)


def test_liars_who_wait_until_they_are_alone_meet_the_referee():
    liars = [{"kind": "unwatched-liars", "user": user} for user in (2, 3, 4)]
    assert run(*liars).digest == run().digest
    alone = run(*liars, {"kind": "withheld-vote", "user": 1}, **QUICK)
    assert (alone.epochs_failed, alone.incidents["set-aside"]) == (1, 4)


@pytest.mark.parametrize("users", [1, 2])
@pytest.mark.parametrize("lie", [*PLAN_LIES, "wrong-digest"])
def test_a_run_says_that_a_commit_is_wrong_exactly_when_verify_does(lie, users, tmp_path):
    result = run(*({"kind": lie, "user": n + 1} for n in range(users)), users=users, out=tmp_path)
    is_unanimous = lie in PLAN_LIES and (users == 1 or lie != "wrong-plan")
    assert result.incidents.get("wrong-commit", 0) == is_unanimous
    assert d2dcache.verify(tmp_path).mismatches == is_unanimous


@pytest.mark.parametrize("lie", PLAN_LIES)
def test_two_lies_of_one_user_do_not_cancel_out(lie, tmp_path):
    result = run({"kind": "diverge"}, {"kind": lie}, users=1, files=2, cache_size=1, out=tmp_path)
    assert result.incidents["wrong-commit"] == d2dcache.verify(tmp_path).mismatches == 1


def test_bad_faults_are_refused_and_idle_amounts_warn():
    with pytest.raises(InputError, match="share must be between 0 and 1"):
        run({"kind": "lose-messages", "share": 30})
    with pytest.raises(InputError, match="did you mean 'lose-messages'"):
        run({"kind": "lose-message"})
    with pytest.warns(InputWarning, match=f"share has no effect on the fault {LIES[0]}"):
        run({"kind": LIES[0], "share": 0.5})
    with pytest.warns(InputWarning, match="seconds has no effect on the fault kill-agent"):
        run({"kind": "kill-agent", "seconds": 60})


def test_events_have_a_time_and_a_node_which_a_resume_keeps(tmp_path):
    run({"kind": "partition", "seconds": 3600}, epochs=3, out=tmp_path, **QUICK)
    events = rows(tmp_path / "events.csv")
    times = {row["event"]: float(row["time_s"]) for row in events}
    assert 0 < times["partition"] < times["recheck"] < times["set-aside"] <= times["sat-out"]
    assert times["set-aside"] - times["partition"] >= 0.19  # Twice two rounds.
    assert {row["node"] for row in events} == {"local"}
    d2dcache.run(out=tmp_path, resume=True)
    assert rows(tmp_path / "events.csv") == events


def test_a_lost_node_is_one_event_which_a_resume_keeps(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(LocalBackend, "lost_nodes", [LostNode("3fa9", "127.0.0.1", time.time())])
        assert run(out=tmp_path, clusters=2).incidents == {"node-lost": 1}
    assert d2dcache.run(out=tmp_path, resume=True).incidents == {"node-lost": 1}
    (row,) = rows(tmp_path / "events.csv")
    assert (row["cluster"], row["event"], row["node"]) == ("", "node-lost", "3fa9")


def diagram_rows(folder):
    return [each for each in Page(folder / "report.html").values("tr", "class") if each]


def test_the_report_draws_the_messages_of_a_troubled_epoch_and_of_no_other(tmp_path):
    run(out=tmp_path / "calm", spare=1, events=[{"action": "join", "epoch": 2, "user": 5}])
    assert diagram_rows(tmp_path / "calm") == []
    run(
        {"kind": "partition", "seconds": 3600},
        {"kind": "kill-coordinator"},
        out=tmp_path / "bad",
        **QUICK,
    )
    drawn = diagram_rows(tmp_path / "bad")
    killed, restarted = (place for place, kind in enumerate(drawn) if kind == "is-crash")
    assert "is-lost" in drawn[killed:restarted]  # What the first station had sent is not forgotten.
    assert drawn.count("is-commit") == 1
    assert drawn.index("is-commit") > restarted
    d2dcache.run(out=tmp_path / "bad", resume=True)
    assert diagram_rows(tmp_path / "bad") == drawn


def test_a_resumed_run_draws_the_epochs_from_before_it_too(tmp_path):
    drawn = []
    for kind in "diverge", "kill-agent":
        with d2dcache.LiveRun(
            ["a", "b"], cache_size=1, backend="local", out=tmp_path, resume=True
        ) as live:
            office = live.cluster("office")
            for user in {"ann", "bob"} - office.members.keys():
                office.join(user, {"a": 1})
            office.inflict(kind, "bob")
            office.agree()
        drawn.append(diagram_rows(tmp_path))
    first, both = drawn
    assert (first.count("is-commit"), both.count("is-commit")) == (1, 2)
    assert both[: len(first)] == first


def test_the_diagrams_of_a_large_run_are_few_and_small_and_show_who_was_struck(tmp_path):
    faults = [{"kind": "diverge", "cluster": n, "user": 29} for n in range(2, 13)]
    run(*faults, clusters=12, users=30, requests=0, out=tmp_path)
    page = Page(tmp_path / "report.html")
    assert page.values("table", "style").count("--lanes: 8") == 8
    assert "u0000059" in page.texts("bdi")
    assert any("No more than 8 epochs" in text for text in page.texts("p"))
