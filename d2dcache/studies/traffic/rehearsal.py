"""The rehearsal: a small replay of the last part of the past, which chooses the devices' tuning."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...agents.policies import built_in_policy
from ...agents.policies.tuning import DEVICE_RULES, Tuning
from ...agents.totals import Prices
from ...common.streams import random_stream
from ...demand.timeline import Timeline
from ...planner.objectives import NEGLIGIBLE
from ...runtime.workers import Workers
from .forecasts import Forecaster
from .planning import PlanTerms
from .play import Contenders, OnDevices
from .requests import ReplayedCluster, ReplayedClusters
from .schedule import ReplayWork, Schedule, play_all

_MOST_PLANS = 6
_ENOUGH_USERS, _ENOUGH_REQUESTS = 400, 3_000
"""A rehearsal takes clusters until it has this many users or this many requests."""
_TRIALS = (
    Tuning(),
    Tuning(eagerness=0.0),
    Tuning(eagerness=0.3, pools=False),
)


def horizon_of(past: Timeline, replan_s: float) -> float:
    """How far ahead plans look: as far as those of the rehearsal, which makes a few at most."""
    length_s = float(past.times[-1] - past.cut_s) or 1.0
    return min(max(replan_s, length_s / _MOST_PLANS), length_s)


def rehearsal_schedule(
    clusters: Sequence[ReplayedCluster], past: Timeline, pool: Sequence[int], replan_s: float
) -> Schedule:
    """The rehearsal's schedule: the first few clusters, on the timeline of the `past`.

    Random clusters draw new users from `pool`, and keep their own where it has too few.
    """
    chosen, users, requests = [], 0, 0
    queue = deque(random_stream(clusters[0].seed, "rehearsal").permutation(pool).tolist())
    for cluster in clusters:
        seats = np.flatnonzero([member.active for member in cluster.members])
        drawn = [queue[place] for place in range(min(len(seats), len(queue)))]
        queue.rotate(-len(drawn))
        others = [user for user in cluster.users[seats].tolist() if user not in drawn]
        members = cluster.users.copy()
        members[seats] = [*drawn, *others][: len(seats)]
        chosen.append(replace(cluster, timeline=past, users=members, trace=None))
        users += len(seats)
        requests += len(chosen[-1].replayed_sizes)
        if users >= _ENOUGH_USERS or requests >= _ENOUGH_REQUESTS:
            break
    every_s = horizon_of(past, replan_s) if replan_s < math.inf else math.inf
    return Schedule(ReplayedClusters(chosen), every_s)


def rehearse(
    schedule: Schedule,
    forecaster: Forecaster,
    terms: PlanTerms,
    prices: Prices,
    sources: Mapping[str, str],
    workers: Workers,
) -> dict[str, Tuning]:
    """Choose a tuning for each policy, which `sources` maps to its source of preferences.

    The default stands unless another is clearly cheaper, since small differences are mostly luck.
    """
    trials = {
        f"{name} {tuning}": OnDevices(built_in_policy("adaptive", tuning), source)
        for name, source in sources.items()
        for tuning in _TRIALS
    }
    contenders = Contenders(
        prices, trials | {rule: OnDevices(built_in_policy(rule)) for rule in DEVICE_RULES}
    )
    work = ReplayWork(schedule, replace(forecaster, at_cut=None), terms, contenders)
    clusters = list(play_all(work, workers))

    def cost(trial: str) -> float:
        return math.fsum(each.cost(trial, prices) for each in clusters)

    chosen = {}
    for name in sources:
        costs = {tuning: cost(f"{name} {tuning}") for tuning in _TRIALS}
        costs |= {Tuning(rule=rule): cost(rule) for rule in DEVICE_RULES}
        costs[Tuning()] *= 1 - NEGLIGIBLE
        chosen[name] = min(costs, key=costs.__getitem__)
    return chosen
