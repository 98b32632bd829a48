"""Plan from a log's past, and score the plans on what people asked for afterwards."""

from collections.abc import Callable, Collection
from copy import copy
from typing import Any

import msgspec

from ...common.config import convert, plain_values
from ...common.phases import phase
from ...demand import ReadOptions, read_log, read_members
from ...demand.learning.estimators import Estimator
from ...demand.reading import LogSource, MembersSource
from ...demand.segments import cut
from ...inputs.loading import Conditions
from ...inputs.own_code import take_solver
from ...planner import InputError, solve
from ...planner.problem import require_size
from ...planner.solvers import require_built_in
from ...tables.options import take_reading
from .pairing import PAIRINGS, match_people, pair_people
from .policies import Policies
from .requests import CacheItems
from .results import BacktestResult
from .sampling import sample_clusters
from .settings import BacktestSettings, time_of
from .totals import BacktestTotals


def backtest(
    log: LogSource,
    settings: BacktestSettings | None = None,
    *,
    members: MembersSource | None = None,
    progress: Callable[[int, int], None] | None = None,
    reading: ReadOptions | None = None,
    pair_users: bool = False,
    **options: Any,
) -> BacktestResult:
    """Compare the policies on random clusters of the log's users, or on the given `members`.

    `log` and `members` are tables, or what `read_log` and `read_members` return. `options` are
    fields of `BacktestSettings` and `ReadOptions`, which override both, and of docs/movement.md:
    `contacts`, `deadline`, `range`, `sizes`, `capacity` and `segment`. The `solver` may be a
    function of your own. `progress(done, total)` is called after each cluster.
    """
    options = {name: value for name, value in options.items() if value is not None}
    reading = take_reading(options, reading)
    own, conditions = take_solver(options), Conditions.taken_from(options)
    _refuse_clashes(options, members is not None, conditions.contacts is not None, pair_users)
    if settings is None:
        options = conditions.defaults | ({"clusters": PAIRINGS} if pair_users else {}) | options
    settings = _settings(settings, options, has_sizes=conditions.capacity is not None)
    if own is None:
        require_built_in(settings.solver)

    log = read_log(log, reading)
    groups = None if members is None else read_members(members, reading)
    movement, sizes = conditions.read_movement(reading), conditions.read_sizes(log, reading)
    notes = [log.description]
    past = later = None
    if movement:
        sample, cut_s = (pair_people if pair_users else match_people)(
            log, movement, groups, settings
        )
        past, later = movement.cut(cut_s)
        notes.append(movement.contacts.description)
    else:
        sample = sample_clusters(log, groups, settings)
    split, clusters = sample.split, sample.clusters

    modelled, segments = split.past.most_viewed(settings.files, split.kind), None
    if sizes:
        largest = max(len(cluster.members) for cluster in clusters)
        segments = cut(sizes, [log.files[file] for file in modelled], largest)
        notes += segments.notes
        # The settings would refuse more slots than there are files, which segments allow.
        settings = copy(settings)
        msgspec.structs.force_setattr(settings, "cache_size", segments.sizing.slots)
    library = CacheItems(modelled, len(log.files), segments)
    for cluster in clusters:
        require_size(len(cluster.members), library.items, settings.cache_size)
        settings.rules.require_caching_helps(int(cluster.active.sum()))

    estimator = Estimator("learned", files=settings.files, split=split.kind, seed=settings.seed)
    with phase("Learning the preferences"):
        estimate = estimator.fit(split.past)
    policies = Policies(estimate, library, settings, own or solve, past)
    totals = BacktestTotals(log.files, split, policies, later, settings.clusters * pair_users)
    for done, cluster in enumerate(clusters, start=1):
        totals.add(cluster)
        if progress:
            progress(done, len(clusters))
    return totals.result(len(clusters), [*filter(None, notes), str(split), *sample.notes])


def _settings(
    settings: BacktestSettings | None, options: dict[str, Any], has_sizes: bool
) -> BacktestSettings:
    if has_sizes:
        options = options | {"cache_size": 1}  # The library is not cut yet, so any size will do.
    if settings and not options:
        return settings
    given = msgspec.structs.asdict(settings) if settings else {}
    chosen = convert(plain_values(given | options), BacktestSettings)
    if "holdout" in options and time_of(chosen.split) is not None:
        raise InputError("--split with a date fixes what is held out, so leave out --holdout")
    return chosen


def _refuse_clashes(
    given: Collection[str], has_members: bool, has_trace: bool, pair_users: bool
) -> None:
    if pair_users and not has_trace:
        raise InputError("--pair-users needs --contacts; add it")
    drawing = [] if pair_users else ["clusters", "min_events"]
    for applies, reason, names in (
        (has_members, "--members fixes the clusters", ["users", *drawing]),
        (has_trace, "--contacts fixes the clusters", ["inactive", *drawing]),
    ):
        if applies and (clash := next((name for name in names if name in given), None)):
            raise InputError(f"{reason}, so leave out --{clash.replace('_', '-')}")
