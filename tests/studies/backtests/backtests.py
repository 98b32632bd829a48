"""Small backtests, and a policy and an estimator to try them with."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pyarrow as pa

import d2dcache
from d2dcache.demand import Member
from d2dcache.studies.backtests.play import ClusterPlay

GOLDEN = Path(__file__).parents[2] / "released" / "golden"
VIEWS, CONTACTS, SIZES = (GOLDEN / f"{name}.csv" for name in ("views", "contacts", "sizes"))
SMALL = {"users": 4, "clusters": 3, "cache_size": 3}
CASES = {
    "weak links": SMALL | {"link": 0.4, "inactive": 1, "replan": "12h"},
    "members": {
        "members": [Member(f"u{n}", n != 2, 1, (60 * n, 0)) for n in range(5)],
        "cache_size": 2,
    },
    "contacts": {"contacts": CONTACTS, "cache_size": 3, "replan": "12h", "deadline": "6h"},
    "pairings": {
        "contacts": CONTACTS,
        "pair_users": True,
        "clusters": 2,
        "cache_size": 3,
        "replan": "1d",
    },
    "sizes": {"users": 4, "clusters": 3, "sizes": SIZES, "capacity": "450MB", "replan": "12h"},
}


def traffic(log=VIEWS, **options):
    return d2dcache.backtest(log, **options).traffic


class PlayedStep(NamedTuple):
    """One moment of one cluster, and what followed up to the next."""

    moment: object
    parts: dict
    """By the plan's name, each member's `DevicePlan`. Most policies get those of "learned"."""
    reach: dict
    requests: list
    prefetches: dict
    """What each policy had prefetched in all, once it had adopted this plan."""


class PlayedCluster(NamedTuple):
    play: ClusterPlay
    """`play.records[policy].holders` has each request's holder, and `play.cluster` the pasts."""
    steps: list[PlayedStep]


def played(log=VIEWS, **options):
    """A backtest's result, and all that it gave each cluster's devices."""
    clusters, adopt = {}, ClusterPlay.adopt

    def noted(play, moment, parts, reach):
        adopt(play, moment, parts, reach)
        cluster = play.cluster
        indices = slice(*cluster.position.searchsorted([moment.known, moment.until]).tolist())
        requests = cluster.requests(indices) if indices.start < indices.stop else []
        prefetches = {
            name: sum(each.prefetches for each in record.periods.values())
            for name, record in play.records.items()
        }
        step = PlayedStep(moment, parts, reach, requests, prefetches)
        clusters.setdefault(cluster.name, PlayedCluster(play, [])).steps.append(step)

    with mock.patch.object(ClusterPlay, "adopt", noted):
        return d2dcache.backtest(log, **options), list(clusters.values())


class MyLru:
    def __init__(self, device):
        self.device = device
        self.order = device.cache()

    def on_request(self, request):
        device, order = self.device, self.order
        if device.size(request.file) > device.capacity:
            return
        if request.holder == request.user:
            order.remove(request.file)
        order.append(request.file)
        device.keep(request.file)
        while device.room() < 0:
            device.drop(order.pop(0))


def most_watched(past, users, files):
    counts = Counter(zip(past["user"], past["file"], strict=True))
    return [[counts[user, file] - 3.0 for file in files] for user in users]


def made_up_log(*rows):
    """Rows of a user, a file and a time. Those with a time of 0 or more come after `AT_ZERO`."""
    user, file, time = zip(*rows, strict=True)
    return pa.table({"user": user, "file": file, "time": [1_740_787_200 + each for each in time]})


AT_ZERO = {"split": "2025-03-01", "clusters": 1, "link": 1, "cache_size": 1}
