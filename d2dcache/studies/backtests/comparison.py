"""The comparison of all policies on the same clusters, from the replay to its conclusions."""

import numpy as np

from ...common.options import narrowed
from ...common.phases import ShowProgress, counting, phase
from ...runtime.execution import BackendOptions
from ...runtime.workers import started_workers
from .contenders import ADAPTIVE, ALONE, BUILT_IN, YARDSTICKS, contenders_of, runnable
from .forecasts import Forecaster
from .own_code import UPLOAD_COLUMNS, OwnCodeByName
from .planning import PlanTerms
from .play import PlayTerms
from .results import Traffic
from .savings import savings_by_size
from .schedule import ReplayWork, Schedule, play_all
from .totals import ReplayTotals
from .verdict import judge, recommend

UserRows = list[dict[str, object]]
"""The rows of users.csv."""


def compare_policies(
    schedule: Schedule,
    forecaster: Forecaster,
    terms: PlanTerms,
    code: OwnCodeByName,
    coverage: float,
    progress: ShowProgress | None,
) -> tuple[Traffic, UserRows]:
    """Play the built-in policies and the user's own."""
    settings, ends_s = terms.settings, schedule.period_ends_s
    contenders = contenders_of(code.estimators, code.policies, has_trace=bool(terms.trace))
    playing = PlayTerms(contenders, YARDSTICKS, settings.prices, bool(forecaster.sizes), ends_s)
    totals = ReplayTotals(settings.prices, settings.for_solvers.rules, len(ends_s))
    with started_workers(narrowed(settings, BackendOptions)) as workers:
        work = ReplayWork(schedule, forecaster, terms, playing)
        with phase("Replaying the requests"), counting("Plans replayed") as shown:
            for sums in play_all(work, workers, progress or shown):
                totals.add(sums)
        with phase("Replaying lru at other sizes"):
            by_cache_size, by_cluster_size = savings_by_size(schedule, playing, workers)

    played = {ALONE, *contenders, *YARDSTICKS}
    names = [name for name in (*BUILT_IN, *code.estimators, *code.policies) if name in played]
    policies = {name: totals.figures(name) for name in names}
    costs = {name: policies[name].cost for name in runnable(names, code.estimators)}
    verdict = judge(policies, totals)
    traffic = Traffic(
        recommended=recommend(costs, totals.cost_ratio),
        policies=policies,
        verdict=verdict,
        uploads={name: totals.uploads(name) for name in (ADAPTIVE, verdict.rival)},
        fewest_downloads=totals.fewest_downloads,
        by_cache_size=by_cache_size,
        by_cluster_size=by_cluster_size,
        coverage=coverage,
        prefetch_price=settings.prefetch_price,
        transfer_price=settings.transfer_price,
        plans=schedule.plans,
        requests=int(totals.requests.sum()),
        users=int(np.count_nonzero(totals.requests)),
        repeat_share=totals.repeat_share,
        period_ends_s=ends_s.tolist(),
    )
    ids = schedule.clusters.templates[0].timeline.user_ids
    uploaders = dict(zip(UPLOAD_COLUMNS, traffic.uploads, strict=True))
    return traffic, totals.user_rows(ids, names, uploaders)
