"""Devices that serve requests, in this process. test_live_on_ray.py has the real actors."""

import json
import pickle
import shutil
from enum import Enum
from pathlib import Path

import numpy as np
import pytest

import d2dcache
from d2dcache import InputError, LiveRun
from d2dcache.agents.cache import DeviceCache
from d2dcache.agents.policies import POLICIES
from d2dcache.common.errors import InputWarning
from d2dcache.protocol import decode
from d2dcache.runtime.live import RequestOutcome, TrafficTotals, caching
from d2dcache.runtime.live.radio import LiveRadio
from d2dcache.runtime.serving.hosted import CacheCall, HostWithCaches
from d2dcache.runtime.station import Station
from d2dcache.runtime.transport import LocalBackend
from tests.runtime.placements import use_a_host_for_each_user

GOLDEN = Path(__file__).parents[2] / "released" / "golden"
LOCAL = {"files": ["news", "drama", "sport"], "cache_size": 1, "backend": "local", "link": 1}
MISS = RequestOutcome("base-station", None)


@pytest.fixture(params=["shared", "per-user"])
def placement(request, monkeypatch):
    if request.param == "per-user":
        use_a_host_for_each_user(monkeypatch)


def agreed(live, name="office"):
    """Ann is to hold the news, Bob drama and Cy sport."""
    office = live.cluster(name)
    tastes = {"ann": [9, 1, 0], "bob": [0, 9, 1], "cy": [0, 1, 9]}
    devices = [office.join(user, weights, weight=9) for user, weights in tastes.items()]
    assert office.agree().caches == {"ann": ["news"], "bob": ["drama"], "cy": ["sport"]}
    return office, *devices


@pytest.mark.usefixtures("placement")
def test_the_plan_serves_requests_without_the_station_and_no_cache_changes(monkeypatch):
    with LiveRun(**LOCAL) as live:
        office, ann, bob, cy = agreed(live)
        monkeypatch.delattr(Station, "handle")
        office._caches = None  # The driver's record of the plan answers nothing.
        assert ann.request("news") == RequestOutcome("own", "ann")
        assert ann.request("drama") == RequestOutcome("neighbour", "bob")
        assert ann.request("not in the library") == ann.request("not in the library") == MISS
        assert cy.request(7) == MISS
        assert [each.cache for each in (ann, bob, cy)] == [["news"], ["drama"], ["sport"]]
    traffic = office.traffic
    assert traffic == TrafficTotals(
        **{"requests": 5, "own_hits": 1, "neighbour_hits": 1, "transfers": 1, "prefetches": 3},
        **{"asked": 5, "downloads": 6, "messages": 7, "uploads": {"bob": 1}},
        message_bytes=traffic.message_bytes,
    )


def test_the_bytes_counted_are_those_of_the_messages_that_hosts_hear_and_send(monkeypatch):
    payloads, handle = [], HostWithCaches.handle

    def listen(host, call):
        reply = handle(host, call)
        if isinstance(call, CacheCall) and call.user == "cy":
            ((_, (_, _, (heard, *_))),), (said,) = call.steps, reply
            payloads.extend([heard, *said] if isinstance(said, list) else [heard, said])
        return reply

    use_a_host_for_each_user(monkeypatch)
    with LiveRun(**LOCAL) as live:
        office, ann, *_ = agreed(live)
        before = office.traffic.message_bytes
        monkeypatch.setattr(HostWithCaches, "handle", listen)
        ann.request("sport")
    kinds = [type(decode(each)).__name__ for each in payloads]
    assert kinds == ["Query", "Answer", "Fetch", "Transfer"]
    assert office.traffic.message_bytes - before == sum(map(len, payloads))


def test_reach_is_a_seeded_draw_and_ends_at_the_cluster():
    def sources(seed):
        with LiveRun(**LOCAL | {"link": 0.3}, seed=seed) as live:
            _, ann, *_ = agreed(live)
            assert live.cluster("train").join("ann", [1, 1, 1]).request("news") == MISS
            return [ann.request("drama").source for _ in range(400)]

    assert sources(1) == sources(1) != sources(2)
    assert sources(1).count("neighbour") / 400 == pytest.approx(0.3, abs=0.05)


@pytest.mark.usefixtures("placement")
def test_adaptive_devices_prefetch_their_plan_and_then_keep_what_is_asked_for():
    with LiveRun(**LOCAL, caching="adaptive", tuning={"pools": False}) as live:
        office, ann, bob, _ = agreed(live)
        assert (ann.cache, office.traffic.prefetches) == (["news"], 3)
        sources = [ann.request("breaking").source for _ in range(30)]
        assert (sources[0], sources[-1], ann.cache) == ("base-station", "own", ["breaking"])
        assert bob.request("breaking").holder == "ann"
        ann.leave()
        assert office.join("ann", [1, 0, 0]).cache == []


def test_adaptive_devices_take_a_tuning_and_their_prices():
    for options, prefetches in [
        ({"tuning": {"eagerness": 1.0, "rule": None}}, 3),
        ({"tuning": {"rule": "lru"}}, 0),
        ({"prefetch_price": 1}, 0),
    ]:
        with LiveRun(**LOCAL, caching="adaptive", **options) as live:
            assert agreed(live)[0].traffic.prefetches == prefetches


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"caching": "adaptiv"}, "did you mean 'adaptive'"),
        ({"caching": "adaptive", "tuning": {"eager": 1}}, "eager"),
        ({"caching": "adaptive", "transfer_price": -1}, "transfer_price must be between"),
    ],
)
def test_bad_options_are_refused_with_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        LiveRun(**LOCAL, **options)


def test_bad_calls_change_nothing_and_prices_without_adaptive_caches_warn():
    with pytest.warns(InputWarning, match="transfer_price has no effect unless caching"):
        live = LiveRun(**LOCAL, transfer_price=0.1)
    with live:
        office, ann, bob, _ = agreed(live)
        bob.leave()
        for call, cause in [
            (lambda: ann.request(None), "a file's id must be some text"),
            (lambda: ann.update(weight=-1), "weight must be between 0 and"),
            (lambda: ann.update(weight=10**400), "weight must be between 0 and"),
            (lambda: bob.request("news"), "has left"),
            (lambda: office.play([("ann", "news"), ("bob", "news")]), "'bob' is no member"),
            (lambda: office.play(["ann"]), "pairs"),
        ]:
            with pytest.raises(InputError, match=cause):
                call()
        assert (office.traffic.requests, ann.request("drama")) == (0, MISS)


@pytest.mark.parametrize("mode", ["plan", "lru"])
def test_a_device_that_has_crashed_starts_again_with_its_plan_or_empty(mode, monkeypatch):
    use_a_host_for_each_user(monkeypatch)
    with LiveRun(**LOCAL, caching=mode) as live:
        _, ann, bob, _ = agreed(live)
        bob.request("drama")
        live._orchestrator.backend.crash(bob._host)
        assert ann.request("drama").holder == ("bob" if mode == "plan" else None)


def lose_calls(monkeypatch, host, method):
    """Leave a host's calls for one kind of step unanswered, and list them."""
    start, lost = LocalBackend.start, []

    def start_or_lose(backend, actor, call, tag):
        if actor == host and isinstance(call, CacheCall) and call.steps[0][1][0] is method:
            return lost.append(call)
        return start(backend, actor, call, tag)

    monkeypatch.setattr(LocalBackend, "start", start_or_lose)
    return lost


def test_a_silent_neighbour_is_waited_for_once_and_the_next_holder_serves(monkeypatch):
    use_a_host_for_each_user(monkeypatch)
    with LiveRun(**LOCAL, caching="lru", round_seconds=0.05) as live:
        office, ann, bob, cy = agreed(live)
        assert [each.request("news").holder for each in (ann, bob)] == [None, "ann"]
        lost = lose_calls(monkeypatch, ann._host, DeviceCache.send_file)
        outcomes = office.play([(cy, "news"), (cy, "sport"), (cy, "news")])
        assert [each.holder for each in outcomes] == ["bob", None, "bob"]
        assert (len(lost), office.traffic.uploads) == (1, {"ann": 1, "bob": 2})


def test_a_device_that_fails_to_adopt_a_plan_is_an_incident(monkeypatch):
    use_a_host_for_each_user(monkeypatch)
    with LiveRun(**LOCAL, round_seconds=0.05) as live:
        office, _, bob, _ = agreed(live)
        lose_calls(monkeypatch, bob._host, DeviceCache.adopt)
        assert [(each.event, each.user) for each in office.agree().incidents] == [
            ("not-adopted", "bob")
        ]


class NewestFirst:
    def __init__(self, device):
        self.device = device

    def on_request(self, request):
        if request.holder is None:
            self.device.keep(request.file)
        while self.device.room() < 0:
            self.device.drop(self.device.cache()[0])


@pytest.mark.parametrize("policy", [*POLICIES, NewestFirst])
def test_many_requests_in_one_call_or_across_hosts_are_met_as_single_ones(policy, monkeypatch):
    random = np.random.default_rng(0)
    pairs = list(
        zip(
            random.choice(["ann", "bob", "cy"], 60),
            random.choice([*LOCAL["files"], "x", "y"], 60),
            strict=True,
        )
    )

    def played(is_singly):
        with LiveRun(**LOCAL | {"link": 0.7}, caching=policy) as live:
            office, *_ = agreed(live)
            singly = (office.members[user].request(file) for user, file in pairs)
            return list(singly) if is_singly else office.play(pairs), office.traffic

    outcomes, totals = played(is_singly=True)
    assert played(is_singly=False) == (outcomes, totals)
    assert {each.source for each in outcomes} == {"own", "neighbour", "base-station"}
    use_a_host_for_each_user(monkeypatch)
    assert played(is_singly=False) == (outcomes, totals)


@pytest.mark.usefixtures("placement")
def test_a_policy_that_breaks_a_rule_is_named_and_one_that_is_stored_never_runs(tmp_path):
    class Hoarder(NewestFirst):
        def on_request(self, request):
            self.device.keep(request.file)

    with LiveRun(**LOCAL, caching=Hoarder, out=tmp_path) as live:
        office, *_ = agreed(live)
        with pytest.raises(InputError, match=r"policy \S+:Hoarder failed: it left 2 in the cache"):
            office.play([("ann", "x"), ("ann", "y")])
    with pytest.raises(InputError, match="pass it with caching="):
        LiveRun(out=tmp_path, resume=True, backend="local")


def test_an_id_that_is_a_text_enum_equals_its_text():
    Id = Enum("Id", {"ANN": "ann", "NEWS": "news", "HOME": "home"}, type=str)
    with LiveRun(**LOCAL | {"files": [Id.NEWS, "drama"]}) as live:
        ann = live.cluster(Id.HOME).join(Id.ANN, {Id.NEWS: 1})
        assert live.agree()[Id.HOME].caches == {"ann": ["news"]}
        assert live.clusters["home"].members[Id.ANN] is ann
        assert live.cluster("home").play([(Id.ANN, Id.NEWS)]) == [RequestOutcome("own", "ann")]


def test_a_library_or_a_cluster_past_its_limit_is_refused_at_once():
    with pytest.raises(InputError, match="limit of 100,000 files"):
        LiveRun(range(10**12), backend="local")
    with LiveRun(range(12_000), cache_size=11_000, solver="optimal", backend="local") as live:
        live.cluster("home").join("ann", {0: 1})
        with pytest.raises(InputError, match="past the limit of 20,000 slots"):
            live.cluster("home").join("bob", {0: 1})


def test_a_crash_keeps_the_totals_of_the_last_epoch_and_no_reach_is_drawn_twice(tmp_path):
    live = LiveRun(**LOCAL | {"link": 0.5}, out=tmp_path)
    office, *_ = agreed(live)
    draws = [office.play([("ann", "drama")] * 40)]
    office.agree()
    totals = office.traffic
    for _ in range(2):
        live._orchestrator.end()  # As a crash would.
        live = LiveRun(out=tmp_path, resume=True, backend="local")
        assert live.cluster("office").traffic == totals
        assert live._serving.recent.shares().keys() == {"drama"}
        draws.append(live.cluster("office").play([("ann", "drama")] * 40))
    live.close()
    assert draws[0] != draws[1] != draws[2] != draws[0]


def test_nothing_grows_with_requests_for_ever_new_files(monkeypatch):
    monkeypatch.setattr(caching, "POPULAR_FILES", 50)
    with LiveRun(**LOCAL, caching="adaptive") as live:
        _, *devices = agreed(live)
        (radio,) = [e for e in live._orchestrator.backend._actors.values() if type(e) is LiveRadio]
        caches = radio._clusters[0]._radio._caches._groups
        sizes = []
        for number in range(1800):
            devices[number % 3].request(f"{number:05}")
            kept = caches, live._serving.recent.shares()
            sizes.append(len(pickle.dumps(kept)))
    assert max(sizes[900:]) <= 1.05 * max(sizes[:900])


def test_closing_writes_the_totals_and_a_resumed_run_goes_on_from_them(tmp_path):
    with LiveRun(**LOCAL, caching="adaptive", transfer_price=0.05, out=tmp_path) as live:
        office, ann, *_ = agreed(live, "<b>office")
        ann.request("drama")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert TrafficTotals(**summary["traffic_by_cluster"]["<b>office"]) == office.traffic
    report = (tmp_path / "report.html").read_text()
    assert "For 1 request, the base station sent 3 files, 3 of them as prefetches" in report
    assert "&lt;b&gt;office" in report
    with LiveRun(out=tmp_path, resume=True, backend="local") as live:
        again = live.cluster("<b>office")
        assert again.traffic == office.traffic
        assert again.members["bob"].cache == []  # An adaptive cache is not journalled.
        again.agree()
        assert again.members["ann"].request("drama").holder == "bob"
        assert (again.traffic.requests, again.traffic.uploads) == (2, {"bob": 2})
    assert d2dcache.verify(tmp_path).mismatches == 0


@pytest.mark.parametrize("mode", ["plan", "adaptive"])
def test_a_released_journal_serves_requests(mode, tmp_path):
    folder = shutil.copytree(GOLDEN / "live-73248df", tmp_path / "live")
    with LiveRun(out=folder, resume=True, backend="local", caching=mode) as live:
        office = live.cluster("office")
        (file,) = office.agree().caches["bob"]
        assert office.members["bob"].request(file).source == "own"
