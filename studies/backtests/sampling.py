"""Whom a backtest scores: the log's users, as the members of clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...common.streams import random_stream
from ...demand import Log
from ...demand.log import Indices, indices_of
from ...demand.membership import Member, inactive_member
from ...inputs.clusters import build_cluster
from ...inputs.loading import Groups
from ...planner import InputError, Problem, Settings
from ...planner.arrays import Flags, Floats
from .settings import BacktestSettings
from .splits import TrainTestSplit, possible_splits


@dataclass(frozen=True, eq=False)
class SampledCluster:
    """One cluster's K members, and whose views each of them has."""

    members: Sequence[Member]
    users: Indices
    """(K,) the log's users, where one past the last stands for any that it does not know."""
    name: str | None = None
    """Of a given cluster. With made-up pairings, each pairing repeats it."""

    @property
    def active(self) -> Flags:
        return np.array([member.active for member in self.members])

    @property
    def ids(self) -> list[str]:
        return [member.user for member in self.members]

    def problem(self, settings: Settings, preferences: Floats, popularity: Floats) -> Problem:
        """With the paper's links, and its rows in the order of `members`."""
        rows = preferences * self.active[:, None]
        return build_cluster(settings, self.members, rows, popularity, keep_order=True).problem


@dataclass(frozen=True, eq=False)
class ClusterSample:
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
    is_cut, found = split.kind == "time", len(split.scorable(settings.min_events))
    where = "before the cut and one after it" if is_cut else "and some on both sides of the split"
    return InputError(
        f"too few users in the log: a cluster needs {needed:,}, and {found:,} of its "
        f"{len(log.users):,} have {settings.min_events:,} or more events {where}; lower {options}"
        f"{', or try --split per-user' if is_cut else ''}"
    )


def can_score(split: TrainTestSplit, clusters: Sequence[SampledCluster]) -> bool:
    asking = split.later.per_user() > 0
    return len(split.past) > 0 and any(
        member.active and member.weight and asking[user]
        for each in clusters
        for member, user in zip(each.members, each.users, strict=True)
    )


def given_clusters(
    groups: Mapping[Any, Sequence[Member]], ids: Sequence[str], inactive: int = 0
) -> list[SampledCluster]:
    clusters = []
    for name, group in groups.items():
        members = sorted(group, key=lambda member: member.user)
        users = indices_of([member.user for member in members], ids)
        clusters.append(_with_inactive(SampledCluster(members, users, name), inactive, len(ids)))
    return clusters


def draw_groups(pool: Indices, count: int, size: int, random: np.random.Generator) -> list[Indices]:
    """Uses the whole pool before any user comes again."""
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
    members = [*cluster.members, *map(inactive_member, range(1, count + 1))]
    return SampledCluster(
        members, np.append(cluster.users, [nobody] * count).astype(int), cluster.name
    )
