"""Every policy on the same clusters: a rehearsal on the past, the replay, and its totals."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError, RunError
from ...common.phases import counting, phase
from ...common.streams import random_stream
from ...inputs.own_code.loader import OwnCodeError
from ...planner.arrays import Flags, Floats
from ...planner.objectives import NEGLIGIBLE
from ...runtime.workers import CRASHED, Workers
from ..intervals import Estimated, ratio_interval
from .adaptive import Adaptive, Planned, Tuning
from .own_code import OwnPolicy
from .planning import LEARNED, TRENDING, PlanKind, PlanTask, ReplayPlanner
from .replay import CachePlan, PolicyReplay
from .requests import ReplayedCluster, Timeline
from .results import PolicyTraffic, Traffic, TrafficVerdict
from .rules import RULES, RequestArrays, fewest_downloads, replay_rule

ADAPTIVE = "adaptive"
BUILT_IN = (*RULES, LEARNED, TRENDING, ADAPTIVE)
MAX_PLANS = 10_000
_PERIODS = 12
_REHEARSED_PLANS = 6
_REHEARSED_USERS, _REHEARSED_REQUESTS = 400, 10_000
"""A rehearsal takes clusters until it has this many of either."""
_CHOICES: dict[str, tuple[Any, ...]] = {
    "pools": (True, False),
    "repeats": (0.01, 0.2, 0.9),
    "planned": (0.9, 0.5),
    "eagerness": (0.0, 0.25, 1.0, 4.0),
}
"""Tried one after the other, each with the best of those before."""


class Outcome(NamedTuple):
    """One policy on one cluster."""

    hits: Flags
    prefetched: float = 0.0


class Contender(NamedTuple):
    """A policy that the Python replay runs."""

    kind: PlanKind
    make: Callable[..., Any] | OwnPolicy

    def running(self) -> AbstractContextManager[Callable[..., Any]]:
        return self.make.running() if isinstance(self.make, OwnPolicy) else nullcontext(self.make)


def compare_policies(
    planner: ReplayPlanner,
    rehearsal: ReplayPlanner,
    price: float,
    replan_s: float,
    own_policies: Mapping[str, OwnPolicy],
    workers: Workers,
) -> tuple[Traffic, list[dict[str, object]]]:
    """Also returns a row for each user, with its hit rate by policy."""
    sources = {ADAPTIVE: LEARNED} | {name: name for name in planner.own_estimators}
    with phase("Rehearsing the replay on the past"):
        chosen = _rehearse(rehearsal, sources, price, replan_s, workers)
    # With the same tuning, it differs from `adaptive` in its preferences alone.
    sources[TRENDING], chosen[TRENDING] = TRENDING, chosen[ADAPTIVE]
    contenders = {LEARNED: Contender(PlanKind(LEARNED, None), Planned)}
    for name, tuning in chosen.items():
        if isinstance(tuning, Tuning):
            contenders[name] = _adaptive(sources[name], tuning)
    contenders |= {
        name: Contender(PlanKind(LEARNED, 1.0), each) for name, each in own_policies.items()
    }
    tasks = _tasks(planner, replan_s, [each.kind for each in contenders.values()])
    clusters = [cluster for group in planner.groups for cluster in group]
    with counting("Plans") if len(tasks) > 1 else nullcontext(None) as progress:
        played = _play(planner, contenders, _make_plans(planner, tasks, workers, progress), price)
    played |= _play_rules(clusters)
    played |= {name: played[rule] for name, rule in chosen.items() if isinstance(rule, str)}
    totals = _TrafficTotals(
        clusters,
        {name: played[name] for name in (*BUILT_IN, *planner.own_estimators, *own_policies)},
        price,
    )
    rehearsed: dict[str, dict[str, object]] = {
        name: {"rule": each} if isinstance(each, str) else each._asdict()
        for name, each in chosen.items()
    }
    plans = max(Counter(task.group for task in tasks).values())
    return totals.traffic(plans, rehearsed), totals.user_rows()


def rehearsal_of(planner: ReplayPlanner, past: Timeline, pool: Sequence[int]) -> ReplayPlanner:
    """Some of the clusters on the `past`. Random clusters take their users from its `pool`."""
    clusters, users, requests = [], 0, 0
    queue = deque(random_stream(planner.settings.seed, "rehearsal").permutation(pool).tolist())
    for cluster in (each for group in planner.groups for each in group):
        seats = np.flatnonzero([member.active for member in cluster.members])
        drawn = [queue[place] for place in range(min(len(seats), len(queue)))]
        queue.rotate(-len(drawn))
        others = [user for user in cluster.users[seats].tolist() if user not in drawn]
        members = cluster.users.copy()
        members[seats] = [*drawn, *others][: len(seats)]
        clusters.append(replace(cluster, timeline=past, users=members, trace=None))
        users += len(seats)
        requests += len(clusters[-1].row) - clusters[-1].first
        if users >= _REHEARSED_USERS or requests >= _REHEARSED_REQUESTS:
            break
    return replace(planner, groups=[clusters], at_cut=None)


def horizon_of(past: Timeline, replan_s: float) -> float:
    """A plan looks as far ahead as one in the rehearsal, which makes a few at most."""
    length_s = float(past.times[-1] - past.cut_s) or 1.0
    return min(max(replan_s, length_s / _REHEARSED_PLANS), length_s)


def _adaptive(source: str, tuning: Tuning) -> Contender:
    return Contender(PlanKind(source, tuning.planned), partial(Adaptive, tuning=tuning))


def _rehearse(
    planner: ReplayPlanner,
    sources: Mapping[str, str],
    price: float,
    replan_s: float,
    workers: Workers,
) -> dict[str, Tuning | str]:
    """For each policy, the tuning that costs least on the past, or a rule that clearly beats it."""
    clusters = planner.groups[0]
    kinds = [
        PlanKind(source, share) for source in sources.values() for share in _CHOICES["planned"]
    ]
    every_s = planner.horizon_s if replan_s < math.inf else math.inf
    plans = list(_make_plans(planner, _tasks(planner, every_s, kinds), workers))

    def cost(played: Sequence[Outcome]) -> float:
        return math.fsum(
            math.fsum(_sizes(cluster)[~each.hits].tolist()) + price * each.prefetched
            for cluster, each in zip(clusters, played, strict=True)
        )

    rules = {name: cost(played) for name, played in _play_rules(clusters).items()}
    rule = min(rules, key=rules.__getitem__)
    chosen: dict[str, Tuning | str] = {}
    for name, source in sources.items():
        best, costs = Tuning(), dict[Tuning, float]()
        for key, values in _CHOICES.items():
            for tuning in (best, *(best._replace(**{key: value}) for value in values)):
                if tuning not in costs:
                    costs[tuning] = cost(
                        _play(planner, {name: _adaptive(source, tuning)}, plans, price)[name]
                    )
            best = min(costs, key=costs.__getitem__)
        chosen[name] = rule if rules[rule] < (1 - NEGLIGIBLE) * costs[best] else best
    return chosen


def _tasks(planner: ReplayPlanner, every_s: float, kinds: Sequence[PlanKind]) -> list[PlanTask]:
    tasks = []
    for group, (first, *_) in enumerate(planner.groups):
        timeline, distinct = first.timeline, tuple(dict.fromkeys(kinds))
        if (length_s := timeline.times[-1] - timeline.cut_s) > MAX_PLANS * every_s:
            raise InputError(f"--replan makes more than {MAX_PLANS:,} plans; raise it")
        times = [timeline.cut_s + n * every_s for n in range(1, math.ceil(length_s / every_s))]
        starts = [timeline.cut, *timeline.times.searchsorted(times).tolist()]
        ends = [*starts[1:], len(timeline.times)]
        for time, known, until in zip([timeline.cut_s, *times], starts, ends, strict=True):
            tasks.append(PlanTask(group, time, known, until, distinct))
    return tasks


TaskPlans = tuple[PlanTask, list[dict[PlanKind, CachePlan]]]
"""A task, and the plans of each cluster in its group."""


def _make_plans(
    planner: ReplayPlanner,
    tasks: list[PlanTask],
    workers: Workers,
    progress: Callable[[int, int], None] | None = None,
) -> Iterator[TaskPlans]:
    """In order, and as they come, since all the plans together may not fit into memory."""
    arriving, early = workers(planner, deque(tasks)), dict[PlanTask, Any]()
    for done, task in enumerate(tasks, 1):
        while task not in early:
            early.update([next(arriving)])
        if (plans := early.pop(task)) is None:
            raise RunError(f"a plan of {planner.settings.solver} was lost: {CRASHED}")
        if isinstance(plans, OwnCodeError):
            raise plans
        yield task, plans
        if progress:
            progress(done, len(tasks))


def _play(
    planner: ReplayPlanner,
    contenders: Mapping[str, Contender],
    plans: Iterable[TaskPlans],
    price: float,
) -> dict[str, list[Outcome]]:
    replays: dict[str, dict[ReplayedCluster, PolicyReplay]] = {name: {} for name in contenders}
    for task, made in plans:
        for name, contender in contenders.items():
            with contender.running() as make:
                for cluster, by_kind in zip(planner.groups[task.group], made, strict=True):
                    if cluster not in replays[name]:
                        replays[name][cluster] = PolicyReplay(cluster, make, price)
                    replays[name][cluster].follow(
                        by_kind[contender.kind], task.time, task.known, task.until
                    )
    return {
        name: [
            Outcome(np.array(each.hits, dtype=np.bool_), each.prefetched)
            for each in by_cluster.values()
        ]
        for name, by_cluster in replays.items()
    }


def _play_rules(clusters: Sequence[ReplayedCluster]) -> dict[str, list[Outcome]]:
    arrays = list(map(RequestArrays.of, clusters))
    return {
        name: [Outcome(replay_rule(each, rule)) for each in arrays] for name, rule in RULES.items()
    }


def _sizes(cluster: ReplayedCluster) -> Floats:
    """Of each replayed request."""
    return cluster.timeline.size[cluster.file[cluster.first :]]


class _TrafficTotals:
    """Sums by user, since users are the independent samples, and by period."""

    def __init__(
        self,
        clusters: Sequence[ReplayedCluster],
        played: Mapping[str, Sequence[Outcome]],
        price: float,
    ) -> None:
        self._clusters, self._played, self._price = clusters, played, price
        self._size = np.concatenate(list(map(_sizes, clusters)))
        askers = np.concatenate([each.users[each.row[each.first :]] for each in clusters])
        self._users, self._user = np.unique(askers, return_inverse=True)
        elapsed = np.concatenate(
            [
                each.timeline.times[each.position[each.first :]] - each.timeline.cut_s
                for each in clusters
            ]
        )
        self._ends = np.linspace(0, elapsed.max(), _PERIODS + 1)[1:]
        self._period = self._ends.searchsorted(elapsed)
        self._met = {
            name: self._size * np.concatenate([each.hits for each in by_cluster])
            for name, by_cluster in played.items()
        }
        self._asked = np.bincount(self._user, self._size)
        self._hit_rates = {
            name: np.bincount(self._user, met) / self._asked for name, met in self._met.items()
        }

    def traffic(self, plans: int, rehearsed: dict[str, dict[str, object]]) -> Traffic:
        policies = {name: self._policy(name) for name in self._played}
        rival = min(RULES, key=lambda name: policies[name].cost)
        ours, theirs = policies[ADAPTIVE], policies[rival]
        ratio = Estimated.of(ratio_interval(self._costs(ADAPTIVE), self._costs(rival)))
        lead = max(ours.hit_rate - theirs.hit_rate, 0.0)
        worse_off = self._hit_rates[ADAPTIVE] < self._hit_rates[rival] - 1e-9
        return Traffic(
            policies=policies,
            fewest_downloads=math.fsum(map(fewest_downloads, self._clusters))
            / math.fsum(self._size),
            verdict=TrafficVerdict(
                rival,
                ratio,
                ahead=ratio.high < 1 - 1e-9,
                break_even_price=lead / ours.prefetches if ours.prefetches else None,
                users_worse_off=int(worse_off.sum()),
            ),
            prefetch_price=self._price,
            plans=plans,
            requests=len(self._size),
            users=len(self._users),
            period_ends_s=self._ends.tolist(),
            rehearsed=rehearsed,
        )

    def user_rows(self) -> list[dict[str, object]]:
        ids, requests = self._clusters[0].timeline.user_ids, np.bincount(self._user).tolist()
        return [
            {"user": ids[user], "requests": requests[place]}
            | {name: rates.item(place) for name, rates in self._hit_rates.items()}
            for place, user in enumerate(self._users.tolist())
        ]

    def _policy(self, name: str) -> PolicyTraffic:
        total = math.fsum(self._size)
        hit_rate = math.fsum(self._met[name]) / total
        prefetches = math.fsum(each.prefetched for each in self._played[name]) / total
        met, asked = (
            np.bincount(self._period, each, _PERIODS).tolist()
            for each in (self._met[name], self._size)
        )
        return PolicyTraffic(
            hit_rate,
            prefetches,
            downloads=1 - hit_rate + prefetches,
            cost=1 - hit_rate + self._price * prefetches,
            hit_rate_over_time=[m / a if a else None for m, a in zip(met, asked, strict=True)],
        )

    def _costs(self, name: str) -> Floats:
        """By user. A cluster's prefetches are shared among its users by what they ask for."""
        counts = [len(each.row) - each.first for each in self._clusters]
        cluster = np.arange(len(counts)).repeat(counts)
        prefetched = np.array([each.prefetched for each in self._played[name]])
        asked = np.bincount(cluster, self._size, len(counts))
        # Where nobody asked, they were in vain, and all users share them.
        rate = prefetched[cluster] / asked[cluster] + prefetched[asked == 0].sum() / asked.sum()
        costs = self._size * (1 + self._price * rate) - self._met[name]
        return np.bincount(self._user, costs).astype(np.float64)
