"""Whom a backtest scores: given groups, random clusters, or the people of a trace."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.streams import random_stream
from ...common.wording import counted, first_few, format_period, format_time
from ...demand import Log
from ...demand.log import Indices, indices_of
from ...demand.membership import Member, inactive_member
from ...inputs.clusters import build_cluster
from ...inputs.loading import Groups
from ...mobility.contacts import Contacts
from ...mobility.movement import Movement
from ...planner import Problem, Settings
from ...planner.arrays import Flags, Floats
from .settings import BacktestSettings
from .splits import TrainTestSplit, possible_splits

PAIRINGS = 8
"""How often a trace's people are paired with the log's users, unless `clusters` is given."""
_REMEDY = "add --pair-users to pair the trace's people with the log's users at random"


@dataclass(frozen=True, eq=False)
class SampledCluster:
    """One cluster's K members in the order of their ids, and whose views each of them has."""

    members: Sequence[Member]
    users: Indices
    """(K,) the log's users, where one past the last stands for any that it does not know."""
    name: str | None = None
    """The name of a given cluster. With made-up pairings, each pairing repeats it."""

    @property
    def active(self) -> Flags:
        return np.array([member.active for member in self.members])

    @property
    def ids(self) -> list[str]:
        return [member.user for member in self.members]

    def problem(self, settings: Settings, preferences: Floats, popularity: Floats) -> Problem:
        """The cluster's problem, with the radio model's links and rows in the members' order."""
        rows = preferences * self.active[:, None]
        return build_cluster(settings, self.members, rows, popularity).problem


@dataclass(frozen=True, eq=False)
class ClusterSample:
    """The clusters of a backtest, and the split of the log that they are scored on."""

    split: TrainTestSplit
    clusters: list[SampledCluster]
    notes: list[str] = field(default_factory=list)


def sample_clusters(log: Log, groups: Groups | None, settings: BacktestSettings) -> ClusterSample:
    """The given groups or random clusters, with the first split that leaves someone to score."""
    given = given_clusters(groups or {}, log.users, settings.inactive)
    for split in possible_splits(log, settings):
        if can_score(split, given):
            return ClusterSample(split, given)
        pool = split.scorable(settings.min_events)
        if not given and len(pool) >= settings.users:
            return ClusterSample(split, _random_clusters(pool, log.users, settings))
    if given:
        raise InputError(
            "nothing to score: no active member has a held-out event; check that the members "
            "file spells its users as the log does"
        )
    raise too_few_users(log, split, settings.users, "--users or --min-events", settings)


def too_few_users(
    log: Log, split: TrainTestSplit, needed: int, options: str, settings: BacktestSettings
) -> InputError:
    """The error for a log with fewer than `needed` users to score, which names `options`."""
    is_cut, found = split.kind == "time", len(split.scorable(settings.min_events))
    where = "before the cut and one after it" if is_cut else "and some on both sides of the split"
    return InputError(
        f"too few users in the log: a cluster needs {needed:,}, and {found:,} of its "
        f"{len(log.users):,} have {settings.min_events:,} or more events {where}; lower {options}"
        f"{', or try --split per-user' if is_cut else ''}"
    )


def can_score(split: TrainTestSplit, clusters: Sequence[SampledCluster]) -> bool:
    """Whether there is a past, and some active member with a weight has a held-out event."""
    asking = split.later.per_user() > 0
    return len(split.past) > 0 and any(
        member.active and member.weight and asking[user]
        for each in clusters
        for member, user in zip(each.members, each.users, strict=True)
    )


def given_clusters(
    groups: Mapping[Any, Sequence[Member]], ids: Sequence[str], inactive: int = 0
) -> list[SampledCluster]:
    """A cluster for each given group, with `inactive` more members. `ids` are the log's users."""
    clusters = []
    for name, group in groups.items():
        members = sorted(group, key=lambda member: member.user)
        users = indices_of([member.user for member in members], ids)
        clusters.append(_with_inactive(SampledCluster(members, users, name), inactive, len(ids)))
    return clusters


def draw_groups(pool: Indices, count: int, size: int, random: np.random.Generator) -> list[Indices]:
    """Draw groups at random, using up the whole pool before any user comes again."""
    drawn: list[Indices] = []
    while len(drawn) < count:
        drawn.extend(random.permutation(pool)[: len(pool) // size * size].reshape(-1, size))
    return drawn[:count]


def _random_clusters(
    pool: Indices, ids: Sequence[str], settings: BacktestSettings
) -> list[SampledCluster]:
    random = random_stream(settings.seed, "backtest")
    groups = map(np.sort, draw_groups(pool, settings.clusters, settings.users, random))
    clusters = (SampledCluster([Member(ids[user]) for user in users], users) for users in groups)
    return [_with_inactive(cluster, settings.inactive, len(ids)) for cluster in clusters]


def _with_inactive(cluster: SampledCluster, count: int, nobody: int) -> SampledCluster:
    """The cluster with `count` made-up inactive members, who all count as the user `nobody`."""
    members = [*cluster.members, *map(inactive_member, range(1, count + 1))]
    users = np.append(cluster.users, [nobody] * count).astype(int)
    order = sorted(range(len(members)), key=lambda place: members[place].user)
    return SampledCluster([members[place] for place in order], users[order], cluster.name)


def match_people(
    log: Log, movement: Movement, groups: Groups | None, settings: BacktestSettings
) -> tuple[ClusterSample, float]:
    """The clusters of a trace whose people are the log's users, and the time that cuts both."""
    contacts = movement.contacts
    if log.times is None or log.times.min() == log.times.max():
        raise InputError(f"the log has no times at which to score its requests; {_REMEDY}")
    if settings.split == "per-user":
        raise InputError(f"a trace is cut once, so leave out --split per-user, or {_REMEDY}")
    spans = (
        f"the log runs from {format_period(log.times.min(), log.times.max())}, and the trace from "
        f"{format_period(contacts.since, contacts.until)}"
    )
    during = (contacts.since <= log.times) & (log.times <= contacts.until)
    if not during.any():
        raise InputError(f"the log and the trace do not share their time: {spans}; {_REMEDY}")
    clusters = given_clusters(groups or {None: movement.everyone()}, log.users)
    viewers = [log.users[user] for user in np.unique(log.user_index[during])]
    _require_same_people(contacts, viewers, clusters, is_vouched=bool(groups))
    split = next(possible_splits(log, settings))
    assert split.cut_s is not None
    assert split.later_times is not None
    if not contacts.since < split.cut_s < contacts.until:
        raise InputError(
            f"the log is cut at {format_time(split.cut_s)}, which is outside the trace: "
            f"{spans}; give --split a date within both, or {_REMEDY}"
        )
    if not can_score(split, clusters):
        raise InputError("nothing to score: none of the trace's people has a held-out event")
    ids = [user for cluster in clusters for user in cluster.ids]
    notes = movement.strangers(ids, "the members")
    notes.append("The trace is cut there too, and requests are scored at their own times.")
    is_member = np.isin(split.later.user, np.concatenate([each.users for each in clusters]))
    if late := int(np.count_nonzero(split.later_times[is_member] > contacts.until)):
        notes.append(
            f"After the trace has ended, so with no neighbour: {counted(late, 'request')}."
        )
    return ClusterSample(split, clusters, notes), split.cut_s


def _require_same_people(
    contacts: Contacts, viewers: Sequence[str], clusters: Sequence[SampledCluster], is_vouched: bool
) -> None:
    """Refuse a trace unless most of its people are `viewers`: users active while it ran.

    `is_vouched` says that the caller listed the members, and then one shared person is enough.
    """
    people = {each.user for cluster in clusters for each in cluster.members if each.active}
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


def pair_people(
    log: Log, movement: Movement, groups: Groups | None, settings: BacktestSettings
) -> tuple[ClusterSample, float]:
    """Pair a trace's people with the log's users at random. Also returns the trace's middle."""
    clusters = given_clusters(groups or {None: movement.everyone()}, ())
    notes = movement.strangers([user for each in clusters for user in each.ids], "the members")
    people = sum(len(cluster.members) for cluster in clusters)
    split = _split_with_most_users(log, people, settings)
    pool = split.scorable(settings.min_events)
    if len(pool) < min(people, 2):
        raise too_few_users(log, split, 2, "--min-events", settings)
    random = random_stream(settings.seed, "pairing")
    is_kept = random.permutation(people) < len(pool)
    if len(pool) < people:
        notes.append(
            f"The log has only {len(pool):,} users to score, so {people - len(pool):,} of the "
            f"{people:,} people are left out, by the seed; a lower --min-events admits more."
        )
    kept = iter(is_kept)
    by_name = {each.name: [m for m in each.members if next(kept)] for each in clusters}
    paired = []
    for drawn in draw_groups(pool, settings.clusters, int(is_kept.sum()), random):
        for name, members in by_name.items():
            users, drawn = drawn[: len(members)], drawn[len(members) :]
            paired += [SampledCluster(members, users, name)] if members else []
    cut_s = movement.contacts.middle
    notes += [
        f"The pairing is made up: the trace's people are not the log's users, and were paired "
        f"with them at random, {counted(settings.clusters, 'time')}.",
        f"The trace is cut at {format_time(cut_s)}, and requests fall evenly over the time that "
        "each person is present after that.",
    ]
    return ClusterSample(split, paired, notes), cut_s


def _split_with_most_users(log: Log, people: int, settings: BacktestSettings) -> TrainTestSplit:
    """The first split with a user for each person, or else the one with most."""
    return max(
        possible_splits(log, settings),
        key=lambda split: min(people, len(split.scorable(settings.min_events))),
    )
