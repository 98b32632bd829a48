"""One cluster's plans at one moment of the replay."""

from dataclasses import dataclass, replace

import numpy as np

from ...agents.cache import SLACK
from ...agents.device_plan import AgreedPlan, DevicePlan, cost_objective, sum_in_reach
from ...common.options import narrowed
from ...demand.timeline import PlanMoment, expected_requests
from ...demand.whole_files import whole_files
from ...inputs.clusters import build_cluster
from ...mobility.movement import Movement
from ...planner import Settings, WeightedSum
from ...planner.arrays import EMPTY, Floats
from ...planner.solvers import Solve
from .forecasts import LEARNED, Forecast
from .requests import ReplayedCluster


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
        self._parts: dict[tuple[str | None, float], dict[str, DevicePlan]] = {}

    def parts(self, source: str | None, transfer_price: float) -> dict[str, DevicePlan]:
        """Each member's part of the plan that costs least, by this source's preferences.

        Without a source, it is the plan that the backtest itself makes, for its own objective.
        """
        if (key := (source, transfer_price)) not in self._parts:
            preferences = self._preferences(source or LEARNED)
            objective = cost_objective(transfer_price) if source else None
            caches = self._plan(preferences, objective, self._requests if source else None)
            catalogue = self._forecast.catalogue
            agreed = AgreedPlan(caches, preferences, self._requests, self._links, catalogue)
            self._parts[key] = {user: agreed.part(user) for user in caches}
        return self._parts[key]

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
    ) -> dict[str, list[str]]:
        """Solve for the backtest's objective, or for another with members weighed by `activity`."""
        cluster, library, links = self._cluster, self._forecast.library, self._links
        demand = sum_in_reach(links, preferences * self._requests[:, None])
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
        whole = whole_files(caches, segments, library.size, demand, room * SLACK)
        named = ([library.files[file] for file in files] for files in whole)
        return dict(zip(cluster.ids, named, strict=True))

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
        active = np.array([member.active for member in cluster.members])
        return expected_requests(cluster.row[:count], ages, (now - times[0]) / horizon_s, active)
