"""Whose requests a backtest plays if it has a contact trace, and how far it trusts the trace."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.errors import InputError
from ...common.streams import random_stream
from ...common.wording import counted, first_few, format_period, format_time
from ...demand.membership import ONLY_CLUSTER, Member
from ...demand.timeline import PlanMoment, Timeline
from ...inputs.clusters import build_cluster
from ...inputs.loading import Groups
from ...mobility.contacts import Contacts
from ...mobility.movement import Linking, Movement
from .clusters import ReplayedCluster, ReplayedClusters
from .contenders import LEARNED
from .forecasts import Forecast, Forecaster
from .planning import PlanTerms
from .population import Population, cluster_of, eligible_users, given_population
from .results import TraceUse
from .settings import BacktestSettings
from .splits import CutLog

PAIRINGS = 8
"""How often a trace's people are paired with the log's users, unless `clusters` is given."""
_REMEDY = "add --pair-users to pair the trace's people with the log's users at random"


def matched_population(
    log: CutLog, movement: Movement, groups: Groups | None, settings: BacktestSettings
) -> Population:
    """The clusters of a trace whose people are the log's users. Both are cut at the same time."""
    timeline, contacts, times = log.timeline, movement.contacts, log.timeline.times
    if not log.has_times:
        raise InputError(f"the log has no times at which to play its requests; {_REMEDY}")
    spans = (
        f"the log runs from {format_period(times[0], times[-1])}, and the trace from "
        f"{format_period(contacts.since, contacts.until)}"
    )
    during = (contacts.since <= times) & (times <= contacts.until)
    if not during.any():
        raise InputError(f"the log and the trace do not share their time: {spans}; {_REMEDY}")
    found = given_population(timeline, groups or {ONLY_CLUSTER: movement.everyone()}, settings)
    members = [member for cluster in found.clusters for member in cluster.members]
    viewers = [timeline.user_ids[user] for user in np.unique(timeline.views.user[during])]
    _require_same_people(contacts, viewers, members, is_vouched=bool(groups))
    if not contacts.since < timeline.cut_s < contacts.until:
        raise InputError(
            f"the log is cut at {format_time(timeline.cut_s)}, which is outside the trace: "
            f"{spans}; give --split a date within both, or {_REMEDY}"
        )
    notes = movement.strangers([member.user for member in members], "the members")
    notes.append("The trace is cut there too, and requests are played at their own times.")
    if late := int(np.isin(timeline.views.user[times > contacts.until], found.users).sum()):
        notes.append(
            f"After the trace has ended, so with no neighbour: {counted(late, 'request')}."
        )
    later = movement.cut(timeline.cut_s)[1]
    clusters = [replace(each, trace=later, are_given=bool(groups)) for each in found.clusters]
    return Population(clusters, found.users, notes)


def _require_same_people(
    contacts: Contacts, viewers: Sequence[str], members: Sequence[Member], is_vouched: bool
) -> None:
    """Refuse a trace unless most of its people are `viewers`: users active while it ran.

    `is_vouched` says that the caller listed the members, and then one shared person is enough.
    """
    people = {each.user for each in members if each.active}
    shared = people.intersection(viewers, contacts.people)
    if 2 * len(shared) <= len(people) and not (is_vouched and shared):
        raise InputError(
            f"the log and the trace do not share their people: {len(shared):,} of the trace's "
            f"{len(people):,} ({first_few(sorted(people), 3, repr)}) were among the log's users "
            f"while it ran ({first_few(viewers, 3, repr)}); {_REMEDY}, or list those who are in "
            "both with --members"
        )
    # Any two sets of people who are numbered from 1 have ids in common.
    are_numbers = all(user.isdecimal() for user in shared)
    if are_numbers and 2 * len(shared) <= len(viewers) and not is_vouched:
        raise InputError(
            f"the trace's ids are numbers, and only {len(shared):,} of the log's {len(viewers):,} "
            f"users have one, so they may match by accident; {_REMEDY}, or list the people with "
            "--members if they are the same"
        )


def paired_population(
    timeline: Timeline, movement: Movement, groups: Groups | None, settings: BacktestSettings
) -> Population:
    """Pair a trace's people with the log's users at random, and cut the trace in its middle.

    No user is paired twice, so that the pairings are independent samples of the log.
    """
    given = list((groups or {ONLY_CLUSTER: movement.everyone()}).values())
    notes = movement.strangers([each.user for group in given for each in group], "the members")
    users, people = eligible_users(timeline, settings.min_events), sum(map(len, given))
    random = random_stream(settings.seed, "pairing")
    if len(users) < people:
        notes.append(
            f"The log has only {counted(len(users), 'user')}, so {people - len(users):,} of the "
            f"{people:,} people are left out, by the seed."
        )
    is_kept = iter(random.permutation(people) < len(users))
    given = [kept for group in given if (kept := [each for each in group if next(is_kept)])]
    pairings = min(settings.clusters, max(len(users) // people, 1))
    unpaired, later = random.permutation(users), movement.cut(movement.contacts.middle)[1]
    clusters = []
    for number, members in enumerate(given * pairings):
        paired, unpaired = unpaired[: len(members)], unpaired[len(members) :]
        cluster = cluster_of(timeline, str(number), members, paired, settings)
        clusters.append(replace(cluster, trace=later, are_given=bool(groups)))
    notes += [
        f"The pairing is made up: the trace's people are not the log's users, and were paired "
        f"with them at random, {counted(pairings, 'time')}. No user was paired twice.",
        f"The trace is cut at {format_time(later.contacts.since)}, and requests fall evenly over "
        "the time that each person is present after that.",
    ]
    return Population(clusters, users, notes, pairings)


def calibrated(
    clusters: ReplayedClusters, forecaster: Forecaster, terms: PlanTerms
) -> tuple[ReplayedClusters, TraceUse, str]:
    """The clusters with their trust in the trace, and how the trace was used, also in words.

    The trust rests on the trace before its cut. All pairings take that of the first.
    """
    first = clusters.templates[: len(clusters) // (clusters.pairings or 1)]
    timeline, later = first[0].timeline, first[0].trace
    assert later
    assert terms.trace
    users = np.unique(np.concatenate([each.users for each in first]))
    moment = PlanMoment(timeline.cut_s, timeline.cut, timeline.cut)
    forecast = replace(forecaster, own_estimators={})(timeline, moment, users)
    past = terms.trace.cut(later.contacts.since)[0]
    linkings = [_linking(replace(each), forecast, past, terms.settings) for each in first]
    trusting = [
        replace(each, trust=linkings[number % len(first)].trust)
        for number, each in enumerate(clusters.templates)
    ]
    mean = Linking.mean(linkings)
    use = TraceUse(
        deadline_s=later.deadline_s,
        cut_s=later.contacts.since,
        pairings=clusters.pairings,
        mean_link=mean.mean_link,
        trust=mean.trust,
    )
    return replace(clusters, templates=trusting), use, str(mean)


def _linking(
    cluster: ReplayedCluster, forecast: Forecast, past: Movement, settings: BacktestSettings
) -> Linking:
    """Calibrate the links of the members who are there at the cut."""
    if not len(rows := cluster.present(cluster.timeline.cut)):
        return Linking(past.deadline_s, mean_link=0.0, trust=0.0)
    group, segments = cluster.only(rows), forecast.library.segments
    preferences = forecast.preferences(LEARNED, group.users) * group.active[:, None]
    preferences = segments.rows(preferences) if segments else preferences
    # A library must be larger than a cache, and the past may have only a few files.
    padded = np.pad(preferences, ((0, 0), (0, settings.cache_size)))
    linking = build_cluster(
        settings.for_solvers, group.members, padded, links=past, sizing=group.sizing
    ).linking
    assert linking
    return linking
