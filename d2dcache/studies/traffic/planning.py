"""One cluster's plans at one moment of the replay. Each kind of policy gets a plan of its own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...agents.device_plan import AgreedPlan, DevicePlan, cost_objective, sum_in_reach
from ...common.options import narrowed
from ...demand.learning import portable
from ...inputs.clusters import build_cluster
from ...mobility.movement import Movement
from ...planner import Settings, WeightedSum
from ...planner.arrays import EMPTY, Floats
from ...planner.solvers import Solve
from .forecasts import LEARNED, Forecast
from .policy_replay import CachePlan
from .requests import PlanMoment, ReplayedCluster

_HALF_LIVES = (1, 4, 16)
"""The half-lives, in horizons, by which past requests fade. A user's activity is the mean of the
three rates of requests that they give."""
_LN_2 = 0.6931471805599453
_MEAN_WEIGHT = 0.2
"""The weight of the cluster's mean activity in each user's, since quiet users come back too."""


@dataclass(frozen=True, eq=False)
class PlanTerms:
    """What all the plans of a replay have in common."""

    settings: Settings
    solver: Solve
    horizon_s: float
    """How far ahead a plan looks."""
    trace: Movement | None
    """The contact trace, both before and after the cut."""


class ClusterPlans:
    """One cluster's plans at one moment. Each is made when it is first asked for."""

    def __init__(
        self, terms: PlanTerms, cluster: ReplayedCluster, moment: PlanMoment, forecast: Forecast
    ) -> None:
        self._terms, self._cluster, self._moment, self._forecast = terms, cluster, moment, forecast
        self._links = self._links_now()
        self._requests = self._expected_requests()
        self._for_devices: dict[tuple[str, float], list[DevicePlan]] = {}

    @cached_property
    def as_backtest(self) -> CachePlan:
        """The plan that the backtest itself makes, for its own objective."""
        return self._plan(self._preferences(LEARNED), None)

    @cached_property
    def for_hit_rate(self) -> CachePlan:
        """The plan for the hit rate, which is given to a user's own policy."""
        requests = self._requests / self._requests.max().clip(1e-300)
        return self._plan(self._preferences(LEARNED), "hit-rate", requests)

    def for_devices(self, source: str, transfer_price: float) -> list[DevicePlan]:
        """Each member's part of the plan that costs least, by this source's preferences."""
        if (key := (source, transfer_price)) not in self._for_devices:
            library, preferences = self._forecast.library, self._preferences(source)
            plan = self._plan(preferences, cost_objective(transfer_price), self._requests)
            agreed = AgreedPlan(
                list(plan.caches.values()),
                preferences * self._requests[:, None],
                self._links,
                library.column,
                self._forecast.recent_popularity,
                library.size_of,
            )
            self._for_devices[key] = list(map(agreed.part, range(len(preferences))))
        return self._for_devices[key]

    def _preferences(self, source: str) -> Floats:
        is_asking = self._requests > 0
        return np.asarray(
            self._forecast.preferences(source, self._cluster.users) * is_asking[:, None]
        )

    def _plan(
        self,
        preferences: Floats,
        objective: str | WeightedSum | None,
        activity: Floats | None = None,
    ) -> CachePlan:
        """Solve for the backtest's objective, or for another with members weighed by `activity`."""
        cluster, library, links = self._cluster, self._forecast.library, self._links
        nearby = sum_in_reach(links, self._requests[:, None])
        shares = sum_in_reach(links, preferences * self._requests[:, None]) / nearby.clip(1e-300)
        settings, members, popularity = self._terms.settings, cluster.members, library.popularity
        if segments := library.segments:
            preferences, popularity = segments.rows(preferences), segments.rows(popularity)
        if activity is not None:
            # Rows sum to 1, as those of a live run's devices do, and the weights make up for it.
            totals = preferences.sum(axis=1)
            preferences = preferences / totals.clip(1e-300)[:, None]
            weights = (totals * activity).tolist()
            members = [replace(m, weight=w or 1.0) for m, w in zip(members, weights, strict=True)]
            settings = narrowed(settings, Settings, objective=objective, refill_cost=0.0)
        caches = np.full((len(members), 1), EMPTY, dtype=np.int32)
        # A cache must not hold every item.
        if slots := min(settings.cache_size, preferences.shape[1] - 1):
            settings = narrowed(settings, Settings, cache_size=slots)
            built = build_cluster(settings, members, preferences, popularity, links=links)
            caches = self._terms.solver(built.problem).caches
        room = cluster.timeline.capacity * slots / self._terms.settings.cache_size
        return CachePlan(
            dict(zip(cluster.ids, library.whole_files(caches, shares, room), strict=True)),
            dict(zip(cluster.ids, nearby[:, 0].tolist(), strict=True)),
            library.column,
            dict(zip(cluster.ids, shares, strict=True)),
        )

    def _links_now(self) -> float | Floats:
        """The links to plan with. With a trace, they come from the contacts so far."""
        cluster, trace, time = self._cluster, self._terms.trace, self._moment.time
        if not (trace and cluster.trace) or time == cluster.timeline.cut_s:
            return cluster.links
        return trace.cut(time + cluster.trace_offset_s)[0].links(cluster.ids, cluster.trust)

    def _expected_requests(self) -> Floats:
        """How many requests each member is expected to make within the horizon, as (K,)."""
        cluster, now, horizon_s = self._cluster, self._moment.time, self._terms.horizon_s
        times, count = cluster.timeline.times, cluster.position.searchsorted(self._moment.known)
        ages = (now - times[cluster.position[:count]]) / horizon_s
        log_age = max((now - times[0]) / horizon_s, 1e-3)
        rates = np.zeros(len(cluster.members))
        for half_life in _HALF_LIVES:
            faded = np.bincount(cluster.row[:count], portable.halved(ages / half_life), len(rates))
            # Divided by the log's length, faded in the same way, the counts become rates.
            rates += faded / (half_life * (1 - portable.halved([log_age / half_life])) / _LN_2)
        active = np.array([member.active for member in cluster.members])
        mean = rates[active].mean() if active.any() else 0.0
        return np.asarray(
            active * ((1 - _MEAN_WEIGHT) * rates + _MEAN_WEIGHT * mean + 1e-9) / len(_HALF_LIVES)
        )
