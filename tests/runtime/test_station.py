"""A base station is light: it learns a preference from its user's Update, and in no other way."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from d2dcache import LiveRun, run
from d2dcache.protocol import Update, decode
from d2dcache.protocol.host_requests import HostReply
from d2dcache.runtime.transport import LocalBackend

VIEWS = Path(__file__).parents[1] / "released" / "golden" / "views.csv"
WEIGHTS = np.random.default_rng(0).random((6, 20))
CHURN = {"join_rate": 0.5, "leave_rate": 0.2, "toggle_rate": 0.2, "during_share": 0.5}
SMALL = {"backend": "local", "cache_size": 2, "clusters": 2}


class Tap:
    """Pickles all that would cross into a station's process, apart from Updates."""

    def __init__(self, monkeypatch):
        self.received, self.rows = [], set()
        launch, start, finished = LocalBackend.launch, LocalBackend.start, LocalBackend.finished

        def tapped_launch(backend, actors):
            self.received += [pickle.dumps(actors[name]) for name in actors if "station" in name]
            launch(backend, actors)

        def tapped_start(backend, actor, request, tag):
            self.received += [pickle.dumps(request)] if "station" in actor else []
            start(backend, actor, request, tag)

        def tapped_finished(backend, timeout):
            replies = finished(backend, timeout)
            for reports in (reply for _, reply in replies if isinstance(reply, list)):
                reports = [each for each in reports if isinstance(each, HostReply)]  # No radio's.
                self.received += map(pickle.dumps, map(self._without_updates, reports))
            return replies

        monkeypatch.setattr(LocalBackend, "launch", tapped_launch)
        monkeypatch.setattr(LocalBackend, "start", tapped_start)
        monkeypatch.setattr(LocalBackend, "finished", tapped_finished)

    def _without_updates(self, report):
        messages = [decode(payload) for payloads in report.mail for payload in payloads]
        updates = [each for each in messages if isinstance(each, Update)]
        self.rows |= {each.profile.preferences for each in updates if each.profile}
        return replace(report, mail=[each for each in messages if each not in updates])


def live():
    with LiveRun(files=range(20), cache_size=2, backend="local") as run:
        for user, row in enumerate(WEIGHTS):
            run.cluster("office").join(user, row)
        run.agree()


@pytest.mark.parametrize(
    "job",
    [
        lambda: run(files=20, users=3, spare=1, churn=CHURN, **SMALL),
        lambda: run(log=VIEWS, users=3, files=20, estimator="counts", **SMALL),
        lambda: run(preferences=WEIGHTS, **SMALL),
        live,
    ],
    ids=["generated", "log", "array", "live"],
)
def test_no_preference_reaches_a_station_outside_an_update(job, monkeypatch):
    tap = Tap(monkeypatch)
    job()
    received = b"".join(tap.received)
    assert len(tap.rows) >= 6
    favourites = [np.frombuffer(row).max() for row in tap.rows if row]
    for order in "<>":  # Arrays pickle in one byte order, and plain floats in the other.
        assert not any(np.array(each, f"{order}f8").tobytes() in received for each in favourites)
    for source in (b"d2dcache.demand", b"d2dcache.simulation.scenarios", b"numpy"):
        assert source not in received


def test_a_station_loads_no_solver():
    modules = "d2dcache.runtime.station, d2dcache.simulation.results.epochs"
    code = f"import sys, {modules}; print(sorted(sys.modules))"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "'d2dcache.coordinator.loop'" in loaded
    for module in ("numba", "d2dcache.planner.kernels", "d2dcache.demand", "d2dcache.agents"):
        assert f"'{module}'" not in loaded
