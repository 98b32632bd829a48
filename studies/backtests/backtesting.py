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
from .pairing import PAIRINGS, cast_pairings, cast_same_people
from .policies import Policies
from .requests import Library
from .results import BacktestResult
from .sampling import cast
from .scoreboard import Scoreboard
from .settings import BacktestSettings, time_of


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
        casting, cut_s = (cast_pairings if pair_users else cast_same_people)(
            log, movement, groups, settings
        )
        past, later = movement.cut(cut_s)
        notes.append(movement.contacts.description)
    else:
        casting = cast(log, groups, settings)
    division, lineups = casting.division, casting.lineups

    modelled, segments = division.past.most_viewed(settings.files, division.split), None
    if sizes:
        largest = max(len(lineup.members) for lineup in lineups)
        segments = cut(sizes, [log.files[file] for file in modelled], largest)
        notes += segments.notes
        # The settings would refuse more slots than there are files, which segments allow.
        settings = copy(settings)
        msgspec.structs.force_setattr(settings, "cache_size", segments.sizing.slots)
    library = Library(modelled, len(log.files), segments)
    for lineup in lineups:
        require_size(len(lineup.members), library.items, settings.cache_size)
        settings.rules.require_caching_helps(int(lineup.active.sum()))

    estimator = Estimator("learned", files=settings.files, split=division.split, seed=settings.seed)
    with phase("Learning the preferences"):
        estimate = estimator.fit(division.past)
    policies = Policies(estimate, library, settings, own or solve, past)
    scoreboard = Scoreboard(log.files, division, policies, later, settings.clusters * pair_users)
    for done, lineup in enumerate(lineups, start=1):
        scoreboard.add(lineup)
        if progress:
            progress(done, len(lineups))
    return scoreboard.result(len(lineups), [*filter(None, notes), str(division), *casting.notes])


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
