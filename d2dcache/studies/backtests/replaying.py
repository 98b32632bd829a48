"""A backtest's clusters, handed to the replay of `studies/traffic/`."""

import math
import pickle
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec import structs

from ...agents.totals import Prices
from ...common.errors import InputError, SolverError, warn
from ...common.options import changed, flag_of, narrowed
from ...demand import Log
from ...demand.learning.estimators import Estimator
from ...demand.membership import link_matrix
from ...demand.sizes import Sizes
from ...demand.timeline import Timeline
from ...inputs.own_code.checked import CheckedCode
from ...inputs.own_code.policy import OwnPolicy
from ...mobility.movement import Movement
from ...planner.problem import require_size
from ...runtime.execution import BackendOptions
from ...runtime.workers import LocalWorkers, Workers
from ..traffic.comparison import TAKEN_NAMES, compare_policies
from ..traffic.forecasts import Forecaster
from ..traffic.own_code import OwnEstimator
from ..traffic.planning import PlanTerms
from ..traffic.rehearsal import horizon_of, rehearsal_schedule
from ..traffic.requests import ReplayedCluster, ReplayedClusters
from ..traffic.results import Traffic
from ..traffic.schedule import Schedule
from .policies import Policies
from .results import BacktestResult
from .sampling import ClusterSample, SampledCluster
from .settings import BacktestSettings
from .splits import TrainTestSplit

MAX_PLANS = 10_000
UserRows = list[dict[str, object]]
"""The rows of users.csv."""

_REPLAY_OPTIONS = {"prefetch_price", "transfer_price", "replan", "policy", "estimator", "backend"}
_RETURNING = (
    "Random clusters hold only users who return. Those who never do would cost prefetches and "
    "bring no hits; real groups, given with --members, count them."
)
_NO_CUT = {
    "random": "the log has no times by which to order its requests",
    "per-user": "that needs one cut in time, as with --split time",
}
"""Why there is no replay, for each kind of split that has none."""


def take_own_code(options: dict[str, Any]) -> dict[str, CheckedCode]:
    """Load the user's policies and estimators, and return them by their names in the results.

    In `options`, each is replaced by its full name.
    """
    loaded: dict[str, CheckedCode] = {}
    for key, kind in ("policy", OwnPolicy), ("estimator", OwnEstimator):
        given, options[key] = options.get(key, ()), []
        for code in map(kind.load, given if isinstance(given, list | tuple) else [given]):
            if (name := code.label) in (*TAKEN_NAMES, *loaded):
                raise InputError(
                    f"the name {name!r} of your {key} is taken in the results; rename it"
                )
            loaded[name] = code
            options[key].append(code.name)
    return loaded


def backend_for(sample: ClusterSample, options: BacktestSettings) -> BackendOptions:
    """Where the backtest runs. One without a replay is too short to repay starting Ray."""
    if sample.split.kind in _NO_CUT:
        return BackendOptions(backend="local")
    return narrowed(options, BackendOptions)


def require_replay_limits(
    log: Log, sample: ClusterSample, later: Movement | None, options: BacktestSettings, files: int
) -> None:
    """Refuse now what would otherwise end the replay half-way: too many plans, or too large."""
    cut_s, every_s = sample.split.cut_s, options.replan_s
    if cut_s is None or log.times is None or every_s == math.inf:
        return
    if later and options.pair_users:  # Requests are spread over the time of the trace.
        length_s = later.contacts.until - later.contacts.since
    else:
        length_s = float(log.times.max()) - cut_s
    if length_s > MAX_PLANS * every_s:
        raise InputError(f"--replan makes more than {MAX_PLANS:,} plans; raise it")
    if not options.pair_users:  # The library grows with the past, up to the last plan.
        last_plan_s = cut_s + (math.ceil(length_s / every_s) - 1) * every_s
        seen = len(np.unique(log.file_index[log.times < last_plan_s]))
        if (modelled := min(seen, files)) > 1:
            require_size(max(len(each.members) for each in sample.clusters), modelled, 1)


@dataclass(frozen=True)
class BacktestReplay:
    """Turns what a backtest has prepared into the replay's inputs, and runs the replay."""

    log: Log
    sample: ClusterSample
    policies: Policies
    estimator: Estimator
    sizes: Sizes | None
    trace: Movement | None
    """The contact trace, both before and after its cut."""
    later: Movement | None
    """The trace after its cut."""
    options: BacktestSettings
    code: dict[str, CheckedCode]

    def added_to(self, result: BacktestResult, workers: Workers) -> tuple[BacktestResult, UserRows]:
        """The result with its traffic, or with a note on why it has none."""
        reason = _NO_CUT.get(result.split)
        try:
            if not reason and (found := self._run(workers)):
                notes = [*result.notes, _RETURNING] if self._are_drawn else result.notes
                return structs.replace(result, traffic=found[0], notes=notes), found[1]
        except SolverError as error:  # It has made the backtest's own plans, and those stand.
            reason = f"the solver {error.solver} failed on its plans ({error.cause})"
            warn(f"the replay was given up, because {error}")
        note = f"There is no replay of the traffic: {reason or 'no member asks for anything'}."
        if asked_for := changed(self.options) & _REPLAY_OPTIONS:
            flags = ", ".join(map(flag_of, sorted(asked_for)))
            warn(f"without a replay, {flags} had no effect")
        return structs.replace(result, notes=[*result.notes, note]), []

    @property
    def _are_drawn(self) -> bool:
        """Whether the clusters' users were drawn at random from those who return."""
        return self.options.pair_users or not (self.options.members or self.trace)

    def _run(self, workers: Workers) -> tuple[Traffic, UserRows] | None:
        """Rehearse and replay. Returns None if no member asks for anything after the cut."""
        settings, options, timeline = self.policies.settings, self.options, self._timeline()
        clusters = [self._cluster(timeline, *each) for each in enumerate(self.sample.clusters)]
        pairings = settings.clusters if options.pair_users else 0
        schedule = Schedule(ReplayedClusters(clusters, pairings), options.replan_s)
        if not schedule.requests:
            return None
        past = timeline.past(settings.holdout)
        rehearsal = rehearsal_schedule(clusters, past, self._pool(past), options.replan_s)
        terms = PlanTerms(
            settings, self.policies.solver, horizon_of(past, options.replan_s), self.trace
        )
        prices = Prices(options.prefetch_price, options.transfer_price)
        own = {name: each for name, each in self.code.items() if isinstance(each, OwnPolicy)}
        if options.backend == "ray" and not all(map(_can_travel, own.values())):
            workers = LocalWorkers()
        return compare_policies(
            schedule, rehearsal, self._forecaster(), terms, prices, own, workers
        )

    def _pool(self, past: Timeline) -> list[int]:
        """The users from whom the rehearsal draws its clusters, or none if the clusters are given.

        Like those of the replay, they are known to return.
        """
        if not self._are_drawn:
            return []
        parts = past.views.where(slice(past.cut)), past.views.where(slice(past.cut, None))
        pool = TrainTestSplit("time", *parts, "").scorable(self.policies.settings.min_events)
        return list(pool.tolist())

    def _forecaster(self) -> Forecaster:
        sizes, segments = self.sizes, self.policies.library.segments
        if sizes and segments:  # Every plan has segments of the same length.
            sizes = replace(sizes, segment=segments.sizing.segment)
        own = {name: each for name, each in self.code.items() if isinstance(each, OwnEstimator)}
        most_members = max(len(each.members) for each in self.sample.clusters)
        return Forecaster(self.estimator, self.policies.estimate, own, sizes, most_members)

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

    def _cluster(self, timeline: Timeline, number: int, cluster: SampledCluster) -> ReplayedCluster:
        """A sampled cluster as the replay needs it, with its members in the order of their ids."""
        settings, ids = self.policies.settings, cluster.ids
        order = sorted(range(len(ids)), key=ids.__getitem__)
        linked = self.policies.linkings.get(cluster.name)  # Only with a trace.
        links = linked[0] if linked else link_matrix(cluster.members, settings)
        if isinstance(links, np.ndarray) and order != sorted(order):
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


def _can_travel(policy: OwnPolicy) -> bool:
    """Whether a policy can be sent to other processes. If not, the user is warned."""
    try:
        pickle.dumps(policy)
    except InputError:
        warn(
            f"the policy {policy.name} cannot be sent to other processes, so the replay runs in "
            "this one; give it as 'FILE.py:CLASS' to spread the replay"
        )
        return False
    return True
