"""The real requests of a scenario's members, cut into the stretches between its epochs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...agents.cache import DevicePast
from ...agents.device_plan import POPULAR_FILES
from ...common.errors import InputError
from ...demand import Log
from ...demand.activity import expected_requests
from ...demand.learning.views import views_of
from ...demand.log import Indices, indices_of
from ...demand.log_preferences import known_shares
from ...demand.timeline import Timeline
from ...mobility.movement import Movement
from ...planner.arrays import Flags, Floats

MOST_COUNTED_VIEWS = 50_000_000
"""The most views that the counts in a log without times may add up to, if it is to be played."""


class Stretch(NamedTuple):
    """One cluster's R requests from one epoch's cut to the next. Its K users are in order of id."""

    expected: Floats
    """(K,) how many requests each user is expected to make, judging by the past alone."""
    askers: Indices
    files: list[str]
    times: Floats
    popularity: Floats
    is_met: Flags | None
    """(R, K) whom each asker really met in time, if a trace covers the same time as the log."""


class ClusterRequests(NamedTuple):
    pasts: Mapping[str, DevicePast]
    """What each user asked for before the first epoch."""
    stretches: Sequence[Stretch]
    """The requests after each epoch but the last, which knows the whole log."""


@dataclass(frozen=True)
class LoggedRequests:
    """The requests of some clusters, and what the base station knows at each epoch."""

    clusters: Mapping[int, ClusterRequests]
    popularity: Sequence[Mapping[str, float]]
    """Each epoch's popular files, with their shares of the whole log's recent requests."""
    slots: float
    """How many files of the usual size a cache holds."""

    def only(self, clusters: Collection[int]) -> "LoggedRequests":
        return replace(self, clusters={number: self.clusters[number] for number in clusters})


def logged_requests(
    log: Log,
    clusters: Sequence[Sequence[str]],
    epochs: int,
    seed: int,
    size: Floats,
    capacity: float,
    movement: Movement | None,
) -> LoggedRequests:
    """Pick out the requests of these clusters, each of which lists its users in order of id."""
    views = views_of(log, seed)
    if (count := views.per_user().sum()) > MOST_COUNTED_VIEWS and not views.timed:
        raise InputError(
            f"the log's weights add up to {count:,.0f} views, and at most "
            f"{MOST_COUNTED_VIEWS:,} can be played; add --requests 0, or --weight-kind time"
        )
    views, cuts = views.in_order_of_growth(known_shares(epochs), seed)
    views = replace(views, users=views.users + 1)  # The last stands for any who are not in the log.
    times = np.arange(len(views), dtype=np.float64)
    if views.timed and log.times is not None:
        times = np.sort(log.times)
    cut_s = times[min(cuts[0], len(times) - 1)]
    if movement and not (views.timed and movement.covers(times[times >= cut_s])):
        movement = None
    timeline = Timeline(views, times, cuts[0], cut_s, log.users, log.files, size, capacity)
    return LoggedRequests(
        {n: _of_cluster(timeline, cuts, users, movement) for n, users in enumerate(clusters)},
        [timeline.most_popular(known, POPULAR_FILES) for known in cuts[:-1]],
        timeline.usual_slots,
    )


def _of_cluster(
    timeline: Timeline, cuts: Sequence[int], users: Sequence[str], movement: Movement | None
) -> ClusterRequests:
    ids, file_of = timeline.file_ids, timeline.views.file
    by_user = [timeline.views.rows_of(user) for user in indices_of(users, timeline.user_ids)]
    pasts = {}
    for user, positions in zip(users, by_user, strict=True):
        files = file_of[positions[positions < cuts[0]]].tolist()
        sizes = {ids[file]: timeline.size.item(file) for file in files}
        pasts[user] = DevicePast([ids[file] for file in files], sizes)
    positions, rows = np.concatenate(by_user), np.arange(len(users)).repeat([*map(len, by_user)])
    order = np.argsort(positions)
    positions, rows = positions[order].astype(np.int64), rows[order]
    stretches = []
    for known, until in pairwise(cuts):
        first, last = positions.searchsorted([known, until]).tolist()
        # Epochs come after equal numbers of the log's requests, so those are the clock here.
        horizon, everyone = max(until - known, 1), np.ones(len(users), dtype=np.bool_)
        ages = (known - positions[:first]) / horizon
        played, askers = positions[first:last], rows[first:last]
        stretches.append(
            Stretch(
                expected_requests(rows[:first], ages, known / horizon, everyone),
                askers,
                [ids[file] for file in file_of[played].tolist()],
                timeline.times[played],
                timeline.popularity_at(played),
                movement.reach(users, askers, timeline.times[played]) if movement else None,
            )
        )
    return ClusterRequests(pasts, stretches)
