"""One cluster's plans, moment by moment. Each is for the members who are there at its moment."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...agents.cache import SLACK
from ...agents.device_plan import AgreedPlan, DevicePlan, sum_in_reach
from ...common.options import narrowed
from ...demand.log import Indices
from ...demand.sizes import Segments
from ...demand.timeline import PlanMoment
from ...demand.whole_files import whole_files
from ...inputs.clusters import build_cluster
from ...mobility.movement import Movement
from ...planner import Settings, solve
from ...planner.arrays import EMPTY, Caches, Floats
from ...planner.solvers import Solve
from .clusters import ReplayedCluster
from .contenders import GLOBAL, SELFISH, STATIC
from .forecasts import Forecast, PlanLibrary
from .settings import TRAFFIC, BacktestSettings

_HORIZONS_OF_USE = 2
"""A new copy is to repay its prefetch within so many horizons."""
_BASELINE_SOLVERS = {SELFISH: "selfish", GLOBAL: "iterative"}

PlannedFiles = dict[str, list[str]]
"""The files that a plan gives each member."""


@dataclass(frozen=True, eq=False)
class PlanTerms:
    """What all the plans of a replay have in common."""

    settings: BacktestSettings
    solver: Solve
    trace: Movement | None
    """The contact trace, both before and after the cut."""


class ClusterPlanner:
    """Makes one cluster's plans. It remembers each, since the next pays for what it changes."""

    def __init__(self, terms: PlanTerms, cluster: ReplayedCluster, names: Iterable[str]) -> None:
        self._terms, self._cluster = terms, cluster
        capacity = cluster.timeline.capacity
        start = {user: list(past.last_files(capacity)) for user, past in cluster.pasts.items()}
        self._held = dict.fromkeys(names, start)

    def parts(self, moment: PlanMoment, forecast: Forecast) -> dict[str, dict[str, DevicePlan]]:
        """Make each of the plans for this moment, and return each member's part of it."""
        rows = self._cluster.present(moment.known)
        if not len(rows):
            return {name: {} for name in self._held}
        group, parts = self._cluster.only(rows), {}
        if group.trace and self._terms.trace:
            past = self._terms.trace.cut(moment.time + group.trace_offset_s)[0]
            group = replace(group, links=past.links(group.ids, group.trust))
        for name in self._held:
            demand = _demand(group, forecast, name)
            if name == STATIC:
                self._held[name] = self._static_plan(rows, forecast)
            else:
                self._held[name] = self._plan(name, group, forecast, demand)
            preferences, requests = demand
            plan = AgreedPlan(
                self._held[name], preferences, requests, group.links, forecast.catalogue
            )
            parts[name] = {user: plan.part(user) for user in group.ids}
        return parts

    def _static_plan(self, rows: Indices, forecast: Forecast) -> PlannedFiles:
        """The paper's plan, for a given cluster or else for random groups of the trace's people."""
        cluster, files = self._cluster, PlannedFiles()
        size = len(cluster.ids) if cluster.are_given else self._terms.settings.users
        numbers = cluster.stream("static").permutation(len(cluster.ids))[rows] // size
        for number in np.unique(numbers):
            group = cluster.only(rows[numbers == number])
            files |= self._plan(STATIC, group, forecast, _demand(group, forecast, STATIC))
        return dict(sorted(files.items()))

    def _plan(
        self, name: str, group: ReplayedCluster, forecast: Forecast, demand: tuple[Floats, Floats]
    ) -> PlannedFiles:
        """Solve for the settings' objective, and round the plan to whole files."""
        options, library, members = self._terms.settings, forecast.library, group.members
        segments = library.segments
        expected, refill_cost = demand[0] * demand[1][:, None], options.refill_cost
        if options.objective == TRAFFIC:
            rows = expected[:, segments.file] * segments.length if segments else expected
            # Rows sum to 1, as those of a live run's devices do, and the weights make up for it.
            totals = rows.cumsum(axis=1)[:, -1]
            rows = rows / totals.clip(1e-300)[:, None]
            weights = zip(members, totals.tolist(), strict=True)
            members = [replace(each, weight=each.weight * total) for each, total in weights]
            # The objective is the cost of the mean active member, so the price is shared as well.
            refill_cost = copy_price(options, segments) / max(int(group.active.sum()), 1)
        else:
            rows = forecast.preferences(name, group.users) * group.active[:, None]
            rows = segments.rows(rows) if segments else rows
        popularity = segments.rows(library.popularity) if segments else library.popularity
        # Solvers fill a free slot at no charge, so unwanted items stand in for the free slots.
        items = len(popularity)
        slots = group.slots(options.cache_size, items)
        unwanted = np.zeros((len(rows), max(options.cache_size, *slots)))
        problem = build_cluster(
            narrowed(options.for_solvers, Settings, refill_cost=refill_cost),
            members,
            np.hstack([rows, unwanted]),
            np.append(popularity, unwanted[0]),
            links=group.links,
            previous=_as_caches(self._held[name], group.ids, library, slots),
            sizing=group.sizing,
        ).problem
        baseline = _BASELINE_SOLVERS.get(name)
        caches = (solve(problem, baseline) if baseline else self._terms.solver(problem)).caches
        caches = np.where(caches < items, caches, EMPTY)
        rooms = [capacity * SLACK for capacity in group.capacities.values()]
        whole = whole_files(
            caches, segments, library.size, sum_in_reach(group.links, expected), rooms
        )
        named = ([library.files[file] for file in files] for files in whole)
        return dict(zip(group.ids, named, strict=True))


def copy_price(settings: BacktestSettings, segments: Segments | None) -> float:
    """What a plan for traffic pays for a new copy of a file or segment, in each horizon."""
    length = segments.sizing.segment / segments.mean_size if segments else 1.0
    return settings.prefetch_price * length / _HORIZONS_OF_USE


def _demand(group: ReplayedCluster, forecast: Forecast, plan: str) -> tuple[Floats, Floats]:
    """The members' (K, M) preferences for a plan, and the (K,) requests that they stand for.

    People who come before the next plan will ask these members for files. They are taken to be like
    the mean member, and their requests are shared out as far as links let one copy serve them.
    """
    own, count = forecast.requests_of(group.users) * group.active, len(group.users)
    preferences = forecast.preferences(plan, group.users) * group.active[:, None]
    if group.are_given or plan == SELFISH:
        return preferences, own
    link = group.links
    if isinstance(link, np.ndarray):
        link = (math.fsum(link.sum(axis=1).tolist()) - count) / max(count * (count - 1), 1)
    others = forecast.newcomers * link * count / (1 + link * (count - 1)) * group.active
    mean = preferences.sum(axis=0) / max(int(group.active.sum()), 1)
    mixed = own[:, None] * preferences + others[:, None] * mean
    return mixed / (own + others).clip(1e-300)[:, None], own + others


def _as_caches(
    held: Mapping[str, Sequence[str]],
    users: Sequence[str],
    library: PlanLibrary,
    slots: Sequence[int],
) -> Caches:
    """What these users hold of the library, as a solver's items. Unwanted ones fill the rest."""
    counts = np.bincount(library.segments.file) if library.segments else None
    ends = np.arange(1, len(library.files) + 1) if counts is None else counts.cumsum()
    starts, caches = [0, *ends.tolist()], np.full((len(users), max(1, *slots)), EMPTY, np.int32)
    for row, (user, own) in enumerate(zip(users, slots, strict=True)):
        columns = [library.column[file] for file in held.get(user, ()) if file in library.column]
        items = [item for each in columns for item in range(starts[each], starts[each + 1])]
        caches[row, :own] = [*items, *range(starts[-1], starts[-1] + own)][:own]
    return caches
