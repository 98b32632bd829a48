"""Plan from a log's past, and score the plans on what people asked for afterwards."""

from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ...common.config import plain_values
from ...common.folders import claimed_folder, require_unused, write_summary
from ...common.phases import ShowProgress, counting, phase, tell
from ...demand.learning.estimators import CachedEstimate, Estimator
from ...demand.reading import LogSource, needs_reading
from ...demand.sizes import cut, notes_on_growth
from ...inputs.jobs import Job, Request
from ...inputs.loading import Inputs
from ...inputs.options import Output, table_keys
from ...inputs.own_code.checked import CheckedCode
from ...mobility.movement import Linking
from ...planner import solve
from ...planner.problem import require_size
from ...planner.solvers import Solve
from ...runtime.workers import started_workers
from ...tables.sources import source_name
from .evaluation import CacheItems
from .policies import Policies
from .replaying import BacktestReplay, UserRows, backend_for, require_replay_limits, take_own_code
from .report import write_backtest
from .results import BacktestResult
from .sampling import PAIRINGS, match_people, pair_people, sample_clusters
from .scoring import ClusterScorer, score_clusters
from .settings import BacktestSettings, time_of
from .totals import BacktestTotals

BACKTEST_JOB = Job(BacktestSettings, Output)


@BACKTEST_JOB
def backtest(
    log: LogSource,
    settings: BacktestSettings | None = None,
    *,
    progress: ShowProgress | None = None,
    **options: Any,
) -> BacktestResult:
    """Compare the policies on random clusters of the log's users, or on the given `members`.

    `log` and `members` are tables, or what `read_log` and `read_members` return. The keywords
    override `settings`, and `solver` may be a function of your own. `policy` and `estimator` take a
    class and a function, or lists of them. `progress(done, total)` is called after each cluster.
    """
    options = {key: value for key, value in options.items() if value is not None}
    code = take_own_code(options)
    usual = {"clusters": PAIRINGS} if options.get("pair_users") else {}
    request = BACKTEST_JOB.parse(options, plain_values(settings or usual))
    settings = _checked_settings(request, log)
    output = request.get(Output)
    require_unused(output.out, can_resume=False)

    inputs = Inputs(settings, request.tables | {"log": log})
    result, users = _compare(inputs, settings, request.own_solver or solve, code, progress)
    if out := output.out:
        assert inputs.log
        with claimed_folder(out):
            about = {"log": inputs.log.description, "out": str(out)}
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


def _compare(
    inputs: Inputs,
    settings: BacktestSettings,
    solver: Solve,
    code: dict[str, CheckedCode],
    progress: ShowProgress | None,
) -> tuple[BacktestResult, UserRows]:
    """Choose the clusters, check every limit, learn, score the frozen caches, and replay."""
    log = inputs.log
    assert log
    tell(log.description)
    groups, movement, sizes = inputs.groups, inputs.movement(), inputs.sizes()
    notes = [log.description, *inputs.notes_on_members]
    past = later = None
    if movement:
        choose = pair_people if settings.pair_users else match_people
        sample, cut_s = choose(log, movement, groups, settings)
        past, later = movement.cut(cut_s)
        notes.append(movement.contacts.description)
    else:
        sample = sample_clusters(log, groups, settings)
    split, clusters = sample.split, sample.clusters

    modelled, segments = split.past.most_viewed(settings.files, split.kind), None
    modelled_ids = [log.files[file] for file in modelled]
    if sizes:
        largest = max(len(cluster.members) for cluster in clusters)
        segments = cut(sizes, modelled_ids, largest, scored=log.files)
        notes += segments.notes + notes_on_growth(sizes, log, split.cut_s)
        settings = msgspec.structs.replace(settings, cache_size=segments.sizing.slots)
    library = CacheItems(modelled, log.files, sizes, segments)
    for cluster in clusters:
        require_size(len(cluster.members), library.items, settings.cache_size)
        settings.rules.require_caching_helps(int(cluster.active.sum()))
    require_replay_limits(log, sample, later, settings, settings.files)
    notes = [*filter(None, notes), str(split), *sample.notes]

    with started_workers(backend_for(sample, settings)) as workers:
        estimator = Estimator("learned", files=settings.files, split=split.kind, seed=settings.seed)
        with phase("Learning the preferences"):
            estimate = CachedEstimate(**vars(estimator.fit(split.past)))
            # Here and once, or else every worker would predict the same users.
            estimate.remember(np.unique(np.concatenate([each.users for each in clusters])))
        policies = Policies(estimate, library, settings, solver, past)
        policies.calibrate(clusters)
        scorer = ClusterScorer(sample, policies, later, settings.pair_users)
        totals, contacts = BacktestTotals(modelled_ids), None
        with counting("Clusters") as shown:
            for done, score in enumerate(score_clusters(scorer, workers), start=1):
                totals.add(score)
                (progress or shown)(done, len(clusters))
        if later:
            linking = Linking.mean([linking for _, linking in policies.linkings.values()])
            contacts = totals.trace_use(later, linking, settings.clusters * settings.pair_users)
            notes.append(str(linking))
        result = totals.result(split, policies, contacts, notes)
        replay = BacktestReplay(
            log, sample, policies, estimator, sizes, movement, later, settings, code
        )
        paths = {key: getattr(settings, key) for key in table_keys(BacktestSettings)}
        as_text = {key: str(path) for key, path in paths.items() if path}  # JSON has no paths.
        result = msgspec.structs.replace(
            result, settings=msgspec.structs.replace(settings, **as_text)
        )
        return replay.added_to(result, workers)
