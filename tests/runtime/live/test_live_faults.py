"""Message faults and lies in a live run, and its record of them."""

import csv
import time

import pytest

from d2dcache import InputError, LiveRun
from d2dcache.runtime.transport import LocalBackend, LostNode
from tests.reports.pages import AWKWARD_IDS, Page
from tests.runtime.placements import use_a_host_for_each_user

LOCAL = {"files": ["news", "drama", "sport"], "cache_size": 1, "link": 1.0, "backend": "local"}


def staffed(live, users=("ann", "bob", "cy")):
    office = live.cluster("office")
    for user, weights in zip(users, ([9, 1, 0], [0, 9, 1], [1, 0, 9]), strict=True):
        office.join(user, weights)
    return office


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_partition_parts_devices_for_its_seconds_after_the_epoch(is_shared, monkeypatch):
    if not is_shared:
        use_a_host_for_each_user(monkeypatch)
    with LiveRun(**LOCAL, round_seconds=0.05, patience=1000) as live:
        office = staffed(live)
        office.inflict("partition", "bob", seconds=1)
        assert office.agree().set_aside == ()
        asked = [("ann", "drama"), ("bob", "news"), ("ann", "sport")]
        assert [each.holder for each in office.play(asked)] == [None, None, "cy"]
        time.sleep(1)
        assert [each.holder for each in office.play(asked)] == ["bob", "ann", "cy"]


def test_single_requests_do_not_all_meet_the_same_fate():
    with LiveRun(**LOCAL, round_seconds=0.02, patience=1000) as live:
        office = staffed(live)
        office.inflict("lose-messages", share=0.16, seconds=3600)
        office.agree()
        holders = [office.members["ann"].request("drama").holder for _ in range(300)]
    assert holders.count("bob") / 300 == pytest.approx(0.84**4, abs=0.1)


def test_a_user_who_is_cut_off_can_leave_and_come_back():
    with LiveRun(**LOCAL, round_seconds=0.05, patience=2) as live:
        office = staffed(live)
        office.inflict("partition", "bob", seconds=3600)
        assert office.agree().set_aside == ("bob",)
        office.members["bob"].leave()
        office.join("bob", [0, 9, 1])
        assert office.agree().set_aside == ()
        assert office.members["ann"].request("drama").holder == "bob"


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (["partition"], {}, "needs a member"),
        (["lose-messages", "dee"], {}, "needs a member"),
        (["lose-messages"], {"share": 2}, "share must be between"),
        (["delay-messages"], {"share": "half"}, "share must be a number"),
    ],
)
def test_a_bad_fault_is_refused(arguments, options, cause):
    with LiveRun(**LOCAL) as live, pytest.raises(InputError, match=cause):
        staffed(live).inflict(*arguments, **options)


def test_the_events_and_the_report_tell_of_faults_also_after_a_resume(tmp_path):
    liar = AWKWARD_IDS[0]
    with LiveRun(**LOCAL, out=tmp_path) as live:
        office = staffed(live, ["ann", "bob", liar])
        office.inflict("false-objection", liar)
        office.agree()
    page = Page(tmp_path / "report.html")
    assert liar in page.texts("bdi")
    assert "script" not in page.tags()
    with LiveRun(out=tmp_path, resume=True, backend="local") as live:
        live.cluster("office").members["bob"].leave()
    with (tmp_path / "events.csv").open() as file:
        events = {row["event"]: row for row in csv.DictReader(file)}
    aside, left = events["set-aside"], events["left"]
    assert (aside["epoch"], aside["user"], aside["node"], left["epoch"]) == (
        "1",
        liar,
        "local",
        "2",
    )
    assert (
        float(events["false-objection"]["time_s"]) <= float(aside["time_s"]) < float(left["time_s"])
    )
    page = Page(tmp_path / "report.html")
    assert "Who was set aside" in page.texts("h3")
    assert {liar, "objected: for no reason"} <= set(page.texts("td"))


def test_a_node_that_is_lost_after_the_last_call_is_an_event(tmp_path, monkeypatch):
    with LiveRun(**LOCAL, out=tmp_path) as live:
        staffed(live)
        lost = LostNode("3fa9", "127.0.0.1", time.time())
        monkeypatch.setattr(LocalBackend, "lost_nodes", [lost])
    assert "the node 3fa9 was lost (at 127.0.0.1)" in Page(tmp_path / "report.html").texts("td")
