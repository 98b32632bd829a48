"""Devices that serve requests, in this process. test_live_on_ray.py has the real actors."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

import d2dcache
from d2dcache import InputError, LiveRun
from d2dcache.common.errors import InputWarning
from d2dcache.demand import read_log
from d2dcache.protocol import decode
from d2dcache.runtime.live import LiveTraffic, RequestOutcome, caching
from d2dcache.runtime.live.host import LiveHost
from d2dcache.runtime.live.hosted_caches import Hear, Resume
from d2dcache.runtime.orchestrator import Orchestrator
from d2dcache.runtime.station import Station
from tests.runtime.live.like_the_replay import Replayed
from tests.studies.traffic.logs import steady

GOLDEN = Path(__file__).parents[2] / "released" / "golden"
LOCAL = {"files": ["news", "drama", "sport"], "cache_size": 1, "backend": "local", "link": 1}
MISS = RequestOutcome("base-station", None)


def agreed(live, name="office"):
    """Ann is to hold the news, Bob drama and Cy sport."""
    office = live.cluster(name)
    tastes = {"ann": [9, 1, 0], "bob": [0, 9, 1], "cy": [0, 1, 9]}
    devices = [office.join(user, weights, weight=9) for user, weights in tastes.items()]
    assert office.agree().caches == {"ann": ["news"], "bob": ["drama"], "cy": ["sport"]}
    return office, *devices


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
    assert traffic == LiveTraffic(
        **{"requests": 5, "own_hits": 1, "neighbour_hits": 1, "transfers": 1, "prefetches": 3},
        **{"downloads": 6, "messages": 7, "uploads": {"bob": 1}},
        message_bytes=traffic.message_bytes,
    )


def test_the_bytes_counted_are_those_of_the_messages_that_hosts_hear_and_send(monkeypatch):
    payloads, handle = [], LiveHost.handle

    def listen(host, call):
        reply = handle(host, call)
        payloads.extend([call.payload, *reply] if isinstance(call, Hear) else [])
        return reply

    monkeypatch.setattr(LiveHost, "handle", listen)
    with LiveRun(**LOCAL) as live:
        office, ann, *_ = agreed(live)
        ann.request("sport")
    kinds = [type(decode(each)).__name__ for each in payloads]
    assert kinds == ["Query", "Answer", "Fetch", "Transfer"]
    assert office.traffic.message_bytes == sum(map(len, payloads))


def test_reach_is_a_seeded_draw_and_ends_at_the_cluster():
    def sources(seed):
        with LiveRun(**LOCAL | {"link": 0.3}, seed=seed) as live:
            _, ann, *_ = agreed(live)
            assert live.cluster("train").join("ann", [1, 1, 1]).request("news") == MISS
            return [ann.request("drama").source for _ in range(400)]

    assert sources(1) == sources(1) != sources(2)
    assert sources(1).count("neighbour") / 400 == pytest.approx(0.3, abs=0.05)


def test_adaptive_devices_prefetch_their_plan_and_then_keep_what_is_asked_for():
    with LiveRun(**LOCAL, caching="adaptive", transfer_price=0.05) as live:
        office, ann, bob, _ = agreed(live)
        assert (ann.cache, office.traffic.prefetches) == (["news"], 3)
        sources = [ann.request("breaking").source for _ in range(30)]
        assert (sources[0], sources[-1], ann.cache) == ("base-station", "own", ["breaking"])
        assert bob.request("breaking").holder == "ann"
        ann.leave()
        assert office.join("ann", [1, 0, 0]).cache == []


def test_adaptive_devices_take_a_backtests_tuning_and_their_prices():
    found = d2dcache.backtest(GOLDEN / "views.csv", users=4, clusters=1, cache_size=3)
    rehearsed = found.traffic.rehearsed["adaptive"]
    for options, prefetches in [
        ({"tuning": rehearsed | {"eagerness": 1.0, "rule": None}}, 3),
        ({"tuning": rehearsed | {"rule": "lru"}}, 0),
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
            (lambda: ann.update(weight=-1), "its weight is -1"),
            (lambda: bob.request("news"), "has left"),
        ]:
            with pytest.raises(InputError, match=cause):
                call()
        assert (office.traffic.requests, ann.request("drama")) == (0, MISS)


@pytest.mark.parametrize("mode", ["plan", "adaptive"])
def test_an_asker_that_crashes_half_way_asks_again_and_a_repeated_call_is_harmless(
    mode, monkeypatch
):
    with LiveRun(**LOCAL, caching=mode) as live:
        office, ann, *_ = agreed(live)
        handle, call = LiveHost.handle, Orchestrator.call
        with monkeypatch.context() as patch:
            patch.setattr(LiveHost, "handle", lambda *args: [handle(*args), handle(*args)][1])
            assert ann.request("drama").holder == "bob"
        crashes = [True]

        def crash_once(orchestrator, host, request):
            if isinstance(request, Resume) and crashes and crashes.pop():
                orchestrator.backend.crash(host)
            return call(orchestrator, host, request)

        monkeypatch.setattr(Orchestrator, "call", crash_once)
        assert (ann.request("other"), crashes) == (MISS, [])
        assert ann.cache == (["news"] if mode == "plan" else ["other"])
        assert office.traffic.requests == 2


def test_a_silent_neighbour_is_waited_for_once_and_the_next_holder_serves(monkeypatch):
    with LiveRun(**LOCAL, caching="adaptive", tuning={"rule": "lru"}) as live:
        office, ann, bob, cy = agreed(live)
        assert [each.request("news").holder for each in (ann, bob)] == [None, "ann"]
        # Ann gets a host name of her own, whose calls the test can lose.
        ann._host, call_all, waits = "ann's", Orchestrator.call_all, []

        def lose_fetches(orchestrator, calls, seconds):
            replies = call_all(orchestrator, {h: calls[h] for h in {*calls} - {"ann's"}}, 0)
            if call := calls.get("ann's"):
                if type(decode(call.payload)).__name__ == "Query":
                    return replies | {
                        "ann's": call_all(orchestrator, {bob._host: call}, 0)[bob._host]
                    }
                waits.append(seconds)
            return replies

        monkeypatch.setattr(Orchestrator, "call_all", lose_fetches)
        assert cy.request("news") == RequestOutcome("neighbour", "bob")
        assert waits == [live._orchestrator.pace.round_seconds]
        assert office.traffic.uploads == {"ann": 1, "bob": 1}


def test_nothing_grows_with_requests_for_ever_new_files(monkeypatch):
    monkeypatch.setattr(caching, "POPULAR_FILES", 50)
    with LiveRun(**LOCAL, caching="adaptive") as live:
        _, *devices = agreed(live)
        (host,) = [e for e in live._orchestrator.backend._actors.values() if type(e) is LiveHost]
        sizes = []
        for number in range(1800):
            devices[number % 3].request(f"{number:05}")
            kept = host._caches._caches, live._serving.recent.shares()
            sizes.append(len(pickle.dumps(kept)))
    assert max(sizes[900:]) <= 1.05 * max(sizes[:900])


def test_closing_writes_the_totals_and_a_resumed_run_goes_on_from_them(tmp_path):
    with LiveRun(**LOCAL, caching="adaptive", transfer_price=0.05, out=tmp_path) as live:
        office, ann, *_ = agreed(live, "<b>office")
        ann.request("drama")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert LiveTraffic(**summary["traffic_by_cluster"]["<b>office"]) == office.traffic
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


@pytest.mark.parametrize("mode", ["plan", "adaptive"])
def test_live_agents_name_the_same_holders_as_the_replay(mode):
    Replayed(steady(0, users=12, files=90), 450).require_same_live(mode, backend="local")


@pytest.mark.parametrize("mode", ["plan", "adaptive"])
def test_live_agents_name_the_same_holders_as_the_replay_on_a_real_log(mode, data_folder):
    log = read_log(data_folder / "nasa-1995" / "requests.csv")
    Replayed(log, 4000).require_same_live(mode, backend="local")
