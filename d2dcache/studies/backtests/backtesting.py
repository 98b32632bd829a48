"""Plan from a log's past, play what people asked for afterwards, and count what that cost."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec import structs

from ...common.config import plain_values
from ...common.errors import InputError, warn
from ...common.folders import claimed_folder, require_unused, write_summary
from ...common.phases import ShowProgress, phase, tell
from ...demand.learning.estimators import Estimator
from ...demand.reading import LogSource, needs_reading
from ...demand.sizes import Segments, Sizes, cut, sizes_without_foresight
from ...demand.timeline import Timeline
from ...inputs.jobs import Job, Request
from ...inputs.limits import upload_amount
from ...inputs.loading import Inputs
from ...inputs.options import Output, table_keys
from ...mobility.movement import Movement
from ...planner import solve
from ...planner.problem import require_size
from ...planner.solvers import Solve
from ...tables.sources import source_name
from .clusters import ReplayedClusters
from .comparison import UserRows, compare_policies
from .forecasts import Forecaster
from .own_code import OwnCodeByName, take_own_code
from .planning import PlanTerms, copy_price
from .population import Population, dealt_population, given_population
from .report import write_backtest
from .results import BacktestResult
from .run_command import run_command
from .schedule import Schedule
from .settings import TRAFFIC, BacktestSettings, time_of
from .splits import CutLog, cut_log
from .trace_people import PAIRINGS, calibrated, matched_population, paired_population

BACKTEST_JOB = Job(BacktestSettings, Output)


@BACKTEST_JOB
def backtest(
    log: LogSource,
    settings: BacktestSettings | None = None,
    *,
    progress: ShowProgress | None = None,
    **options: Any,
) -> BacktestResult:
    """Compare the policies on the log's users, dealt into clusters, or on the given `members`.

    `log` and `members` are tables, or what `read_log` and `read_members` return. The keywords
    override `settings`, and `solver` may be a function of your own. `policy` and `estimator` take a
    class and a function, or lists of them. `progress(done, total)` counts clusters times plans.
    """
    usual = {"objective": TRAFFIC} | ({"clusters": PAIRINGS} if options.get("pair_users") else {})
    base = plain_values(settings or usual)
    code = take_own_code(options, base)
    request = BACKTEST_JOB.parse(options, base)
    settings = _checked_settings(request, log)
    output = request.get(Output)
    require_unused(output.out, can_resume=False)

    tables = request.tables | {"log": log}
    result, users = _replay(settings, tables, request.own_solver or solve, code, progress)
    if out := output.out:
        with claimed_folder(out):
            about = {"log": result.notes[0], "out": str(out)}
            write_summary(out, msgspec.to_builtins(result) | about)
            title = f"Backtest of {Path(source_name(log)).name or source_name(log)}"
            write_backtest(out, result, users, title, output.excel_csv)
    return result


def _checked_settings(request: Request, log: LogSource) -> BacktestSettings:
    """The request's settings, once they are checked for clashes and size."""
    settings = request.get(BacktestSettings)
    is_dated = time_of(settings.split) is not None
    facts = ["reads log"] * needs_reading(log) + ["split is a date"] * is_dated
    facts.append("plans as if nobody moved")  # The policy `static` takes the link, trace or not.
    request.check(settings, facts=facts)
    slots = settings.cache_size if settings.capacity is None else 1
    require_size(settings.users + settings.inactive, settings.files, slots)
    return settings


def _replay(
    given: BacktestSettings,
    tables: dict[str, Any],
    solver: Solve,
    code: OwnCodeByName,
    progress: ShowProgress | None,
) -> tuple[BacktestResult, UserRows]:
    """Read the inputs, choose the clusters, check every limit, learn, and compare the policies."""
    inputs, settings = Inputs(given, tables), given
    log = inputs.log
    assert log
    tell(log.description)
    movement, sizes, split = inputs.movement(), inputs.sizes(), cut_log(log, settings)
    population, timeline = _population(split, inputs, movement, settings), split.timeline
    notes = [
        log.description,
        *inputs.notes_on_members,
        movement.contacts.description if movement else "",
    ]
    past, segments = timeline.views.where(slice(timeline.cut)), None
    if sizes:
        sizes = sizes_without_foresight(sizes, log, timeline.cut_s) if split.has_times else sizes
        modelled = [log.files[file] for file in past.most_viewed(settings.files, "time")]
        segments = cut(sizes, modelled, population.most_seats, scored=log.files)
        notes += segments.notes
        settings = structs.replace(settings, cache_size=segments.sizing.slots)
        # Every plan has segments of the same length.
        sizes = replace(sizes, segment=segments.sizing.segment)
        timeline = _with_sizes(timeline, sizes, segments)
    notes += [split.note, *population.notes]
    sizing = segments.sizing if segments else None
    limit = upload_amount(settings.upload_limit, sizing)
    clusters = [
        replace(each, timeline=timeline, sizing=sizing, upload_limit=limit)
        for each in population.clusters
    ]
    schedule = Schedule(ReplayedClusters(clusters, population.pairings), _replan_s(split, settings))
    _require_playable(schedule, population, settings, segments)

    estimator = Estimator("learned", files=settings.files, split="time", seed=settings.seed)
    with phase("Learning the preferences"):
        estimate = estimator.fit(past)
    forecaster = Forecaster(
        estimator,
        estimate,
        code.estimators,
        sizes,
        population.most_seats,
        population.users,
        schedule.every_s,
    )
    terms, contacts = PlanTerms(settings, solver, movement), None
    if movement:
        schedule.clusters, contacts, note = calibrated(schedule.clusters, forecaster, terms)
        notes.append(note)
    coverage = population.coverage
    traffic, users = compare_policies(schedule, forecaster, terms, code, coverage, progress)

    policy = code.full_name(traffic.recommended)
    mean_link = contacts.mean_link if contacts else None
    refill_cost = copy_price(settings, segments) * len(clusters) * traffic.plans / traffic.requests
    command = run_command(policy, given, tables, population, traffic.plans, mean_link, refill_cost)
    paths = {key: getattr(settings, key) for key in table_keys(BacktestSettings)}
    as_text = {key: str(path) for key, path in paths.items() if path}  # JSON has no paths.
    result = BacktestResult(
        traffic=traffic,
        run_command=command,
        split="time" if split.has_times else "random",
        cut=_iso(timeline.cut_s) if split.has_times else None,
        clusters=len(clusters),
        files_modelled=len(estimate.files),
        past_events=timeline.cut,
        held_out_events=len(timeline.times) - timeline.cut,
        contacts=contacts,
        sizes=structs.replace(segments.sizing, hit_rate="share of bytes") if segments else None,
        notes=list(filter(None, notes)),
        settings=structs.replace(settings, **as_text),
    )
    return result, users


def _population(
    split: CutLog, inputs: Inputs, movement: Movement | None, settings: BacktestSettings
) -> Population:
    if movement and settings.pair_users:
        return paired_population(split.timeline, movement, inputs.groups, settings)
    if movement:
        return matched_population(split, movement, inputs.groups, settings)
    if inputs.groups:
        return given_population(split.timeline, inputs.groups, settings)
    return dealt_population(split.timeline, settings)


def _with_sizes(timeline: Timeline, sizes: Sizes, segments: Segments) -> Timeline:
    size = np.array([sizes.by_file.get(file, segments.mean_size) for file in timeline.file_ids])
    return replace(timeline, size=size, capacity=sizes.capacity)


def _replan_s(split: CutLog, settings: BacktestSettings) -> float | None:
    """The time between two plans, if one is given and there is a clock to go by."""
    if settings.replan_s and not (split.has_times or settings.pair_users):
        warn("replan has no effect on a log without times")
        return None
    return settings.replan_s


def _require_playable(
    schedule: Schedule,
    population: Population,
    settings: BacktestSettings,
    segments: Segments | None,
) -> None:
    """Refuse now a replay that would be empty, or that a limit would end half-way."""
    if not schedule.requests:
        remedy = "check that the members and the log spell their users alike"
        if not settings.members and not settings.contacts:
            remedy = "raise --clusters or --holdout, or lower --min-events"
        elif settings.pair_users:
            remedy = "raise --clusters or --holdout, and check that the trace's people stay"
        raise InputError(f"nothing to play: no active member has a held-out event; {remedy}")
    timeline, slots = schedule.clusters.timeline(0), settings.cache_size
    if segments:
        items = len(segments.ids)
    else:
        require_size(1, min(len(timeline.file_ids), settings.files), slots)
        # The library grows with the past, up to the last plan.
        seen = timeline.views.file[: schedule.moments[0][-1].known]
        items = min(len(np.unique(seen)), settings.files)
    slots = max(slots, *(max(each.slots(slots, items)) for each in schedule.clusters.templates))
    require_size(max(len(each.members) for each in population.clusters), items + slots, slots)
    for active in {int(each.active.sum()) for each in population.clusters}:
        settings.for_solvers.rules.require_caching_helps(active)


def _iso(time_s: float) -> str | None:
    try:
        return datetime.fromtimestamp(time_s, UTC).isoformat()
    except (ValueError, OverflowError, OSError):  # A Log that was built by hand may have any times.
        return None
