"""The comparison of all policies on the same clusters: a rehearsal, and then the replay."""

from collections.abc import Mapping

import numpy as np
from msgspec.structs import asdict

from ...agents.policies import PHONE_RULES, built_in_policy
from ...agents.totals import Prices
from ...common.phases import counting, phase
from ...inputs.own_code.policy import OwnPolicy
from ...runtime.workers import Workers
from .forecasts import LEARNED, TRENDING, Forecaster
from .planning import PlanTerms
from .play import Contenders, OnDevices
from .rehearsal import rehearse
from .results import ADAPTIVE, Traffic
from .rules import RULES
from .schedule import ReplayWork, Schedule, play_all
from .totals import UPLOAD_COLUMNS, ReplayTotals

BUILT_IN = (*RULES, LEARNED, TRENDING, ADAPTIVE)
TAKEN_NAMES = (*BUILT_IN, "user", "requests", *UPLOAD_COLUMNS)
"""The names that a user's policy cannot have, because users.csv has such columns already."""


def compare_policies(
    schedule: Schedule,
    rehearsal: Schedule,
    forecaster: Forecaster,
    terms: PlanTerms,
    prices: Prices,
    own_policies: Mapping[str, OwnPolicy],
    workers: Workers,
) -> tuple[Traffic, list[dict[str, object]]]:
    """Play the built-in policies and the user's own. Returns the totals and users.csv's rows."""
    sources = {ADAPTIVE: LEARNED} | {name: name for name in forecaster.own_estimators}
    with phase("Rehearsing the replay on the past"):
        tunings = rehearse(rehearsal, forecaster, terms, prices, sources, workers)
    # With the same tuning, it differs from `adaptive` in its preferences alone.
    sources[TRENDING], tunings[TRENDING] = TRENDING, tunings[ADAPTIVE]
    on_devices = {name: OnDevices(built_in_policy(name)) for name in PHONE_RULES}
    on_devices[LEARNED] = OnDevices(built_in_policy("plan"), None)
    for name, source in sources.items():
        on_devices[name] = OnDevices(built_in_policy(ADAPTIVE, tunings[name]), source)
    on_devices |= {name: OnDevices(own) for name, own in own_policies.items()}
    contenders = Contenders(prices, on_devices, ("cluster-lru", "cluster-lfu"))

    templates = schedule.clusters.templates
    users = np.unique(np.concatenate([each.users for each in templates]))
    totals = ReplayTotals(users, prices, schedule.period_ends_s)
    work = ReplayWork(schedule, forecaster, terms, contenders)
    with phase("Replaying the requests"), counting("Plans replayed") as progress:
        for sums in play_all(work, workers, progress):
            totals.add(sums)
    order = *BUILT_IN, *forecaster.own_estimators, *own_policies
    rehearsed = {name: asdict(tuning) for name, tuning in tunings.items()}
    traffic = totals.traffic(order, schedule.plans, rehearsed)
    return traffic, totals.user_rows(traffic, templates[0].timeline.user_ids)
