"""A backtest's clusters, handed to the replay in order of time."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec import structs

from ...common.errors import InputError, warn
from ...common.options import changed, flag_of, narrowed
from ...demand import Log
from ...demand.learning.estimators import Estimator
from ...demand.membership import link_matrix
from ...demand.sizes import Sizes
from ...inputs.own_code import SolverError
from ...mobility.movement import Movement
from ...runtime.execution import BackendOptions
from ...runtime.workers import started_workers
from ...tables.units import parse_amount
from ..traffic.comparison import BUILT_IN, compare_policies, horizon_of, rehearsal_of
from ..traffic.own_code import OwnEstimator, OwnPolicy, ReplayCode
from ..traffic.planning import ReplayPlanner
from ..traffic.requests import ReplayedCluster, Timeline
from ..traffic.results import Traffic
from .policies import Policies
from .results import BacktestResult
from .sampling import ClusterSample, SampledCluster
from .settings import BacktestOptions
from .splits import TrainTestSplit

_REPLAY_OPTIONS = {"prefetch_price", "replan", "policy", "estimator", "backend"}
_RETURNING = (
    "Random clusters hold only users who return. Those who never do would cost prefetches and "
    "bring no hits; real groups, given with --members, count them."
)
_NO_CUT = {
    "random": "the log has no times by which to order its requests",
    "per-user": "that needs one cut in time, as with --split time",
}


def take_own_code(options: dict[str, Any]) -> dict[str, ReplayCode]:
    """The user's policies and estimators, by their names in the results. `options` get names."""
    loaded: dict[str, ReplayCode] = {}
    for key, kind in ("policy", OwnPolicy), ("estimator", OwnEstimator):
        given, options[key] = options.get(key, ()), []
        for code in map(kind.load, given if isinstance(given, list | tuple) else [given]):
            if (name := code.name.rpartition(":")[2]) in (*BUILT_IN, "user", "requests", *loaded):
                raise InputError(
                    f"the name {name!r} of your {key} is taken in the results; rename it"
                )
            loaded[name] = code
            options[key].append(code.name)
    return loaded


def replan_seconds(options: BacktestOptions) -> float:
    seconds = math.inf if options.replan is None else parse_amount(options.replan, "s", "--replan")
    if not seconds:
        raise InputError("--replan must be above 0")
    return seconds


@dataclass(frozen=True)
class BacktestReplay:
    log: Log
    sample: ClusterSample
    policies: Policies
    estimator: Estimator
    sizes: Sizes | None
    trace: Movement | None
    later: Movement | None
    """The trace after its cut."""
    options: BacktestOptions
    code: dict[str, ReplayCode]

    def added_to(self, result: BacktestResult) -> tuple[BacktestResult, list[dict[str, object]]]:
        """The result with its traffic, or with a note on why it has none; and users.csv's rows."""
        reason = _NO_CUT.get(result.split)
        try:
            if not reason and (found := self._run()):
                notes = [*result.notes, _RETURNING] if self._are_drawn else result.notes
                return structs.replace(result, traffic=found[0], notes=notes), found[1]
        except SolverError as error:  # It has made the backtest's own plans, and those stand.
            reason = f"the solver {error.solver} failed on its plans ({error.cause})"
        note = f"There is no replay of the traffic: {reason or 'no member asks for anything'}."
        if asked_for := changed(self.options) & _REPLAY_OPTIONS:
            flags = ", ".join(map(flag_of, sorted(asked_for)))
            warn(f"without a replay, {flags} had no effect")
        return structs.replace(result, notes=[*result.notes, note]), []

    @property
    def _are_drawn(self) -> bool:
        return self.options.pair_users or not (self.options.members or self.trace)

    def _run(self) -> tuple[Traffic, list[dict[str, object]]] | None:
        policies, settings, options = self.policies, self.policies.settings, self.options
        timeline = self._timeline()
        groups = self._groups(timeline)
        if not any(len(each.row) > each.first for group in groups for each in group):
            return None
        past, replan_s = timeline.past(settings.holdout), replan_seconds(options)
        segments = policies.library.segments
        sizes = self.sizes
        if sizes and segments:  # Every plan has segments of the same length.
            sizes = replace(sizes, segment=segments.sizing.segment)
        planner = ReplayPlanner(
            groups,
            settings,
            policies.solver,
            self.estimator,
            at_cut=policies.estimate,
            horizon_s=horizon_of(past, replan_s),
            sizes=sizes,
            own_estimators={n: c for n, c in self.code.items() if isinstance(c, OwnEstimator)},
            trace=self.trace,
        )
        # Users who were drawn are known to return, so the rehearsal draws its own in the same way.
        parts = past.views.where(slice(past.cut)), past.views.where(slice(past.cut, None))
        pool = TrainTestSplit("time", *parts, "").scorable(settings.min_events)
        rehearsal = rehearsal_of(planner, past, pool.tolist() if self._are_drawn else [])
        own = {name: each for name, each in self.code.items() if isinstance(each, OwnPolicy)}
        price = options.prefetch_price
        with started_workers(narrowed(options, BackendOptions)) as workers:
            return compare_policies(planner, rehearsal, price, replan_s, own, workers)

    def _timeline(self) -> Timeline:
        split, log, segments = self.sample.split, self.log, self.policies.library.segments
        assert log.times is not None
        assert split.cut_s is not None
        keys = "user", "file", "weight"
        whole: dict[str, Any] = {
            key: np.append(getattr(split.past, key), getattr(split.later, key)) for key in keys
        }
        return Timeline(
            replace(split.past, **whole),
            np.sort(log.times),
            len(split.past),
            split.cut_s,
            log.users,
            log.files,
            self.policies.library.size,
            segments.sizing.capacity if segments else float(self.policies.settings.cache_size),
        )

    def _groups(self, timeline: Timeline) -> list[list[ReplayedCluster]]:
        """Each made-up pairing has a timeline of its own."""
        clusters = [
            self._cluster(timeline, number, each)
            for number, each in enumerate(self.sample.clusters)
        ]
        if not (self.options.pair_users and self.later):
            return [clusters]
        groups, size = [], len(clusters) // self.policies.settings.clusters
        for first in range(0, len(clusters), size):
            group = clusters[first : first + size]
            people = {
                user: person
                for each in group
                for user, person in zip(
                    each.users.tolist(), self.later.contacts.by_person(each.ids), strict=True
                )
            }
            spread = timeline.spread_over(self.later, people)
            groups.append([replace(each, timeline=spread) for each in group])
        return groups

    def _cluster(self, timeline: Timeline, number: int, cluster: SampledCluster) -> ReplayedCluster:
        settings, ids = self.policies.settings, cluster.ids
        order = sorted(range(len(ids)), key=ids.__getitem__)
        linked = self.policies.linkings.get(cluster.name)  # Only with a trace.
        links = linked[0] if linked else link_matrix(cluster.members, settings)
        if isinstance(links, np.ndarray):
            links = links[np.ix_(order, order)]
        return ReplayedCluster(
            timeline,
            [cluster.members[place] for place in order],
            cluster.users[order],
            settings.link_probability if links is None else links,
            settings.seed,
            str(number),
            self.later,
            linked[1].trust if linked else 1.0,
        )
