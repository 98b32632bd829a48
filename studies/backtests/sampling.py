"""Whom a backtest scores: the log's users, cast as the members of clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...common.streams import random_stream
from ...demand import Log
from ...demand.learning.views import Indices
from ...demand.membership import Member, inactive_member, link_matrix
from ...demand.replay import indices_of
from ...inputs.clusters import assemble
from ...planner import InputError, Problem, Settings
from ...planner.arrays import Flags, Floats
from .settings import BacktestSettings
from .splits import Division, divisions

Groups = Mapping[str, Sequence[Member]]


@dataclass(frozen=True, eq=False)
class Lineup:
    """One cluster's K members, and whose views each of them has."""

    members: Sequence[Member]
    users: Indices
    """(K,) the log's users, where one past the last stands for any that it does not know."""
    cluster: str | None = None
    """The name of a given cluster. With made-up pairings, it has a lineup for each."""

    @property
    def active(self) -> Flags:
        return np.array([member.active for member in self.members])

    @property
    def ids(self) -> list[str]:
        return [member.user for member in self.members]

    def problem(self, settings: Settings, preferences: Floats, popularity: Floats) -> Problem:
        """With the paper's links, and its rows in the order of `members`."""
        # Numbered, so that made-up users stay last. A backtest's digest depends on that.
        numbered = [replace(each, user=f"{row:04}") for row, each in enumerate(self.members)]
        rows, links = preferences * self.active[:, None], link_matrix(self.members, settings)
        return assemble(settings, numbered, rows, links=links, popularity=popularity).problem


@dataclass(frozen=True, eq=False)
class Casting:
    division: Division
    lineups: list[Lineup]
    notes: list[str] = field(default_factory=list)


def cast(log: Log, groups: Groups | None, settings: BacktestSettings) -> Casting:
    """The given groups or random clusters, with the first split that leaves someone to score."""
    given = given_lineups(groups or {}, log.users, settings.inactive)
    for division in divisions(log, settings):
        if can_score(division, given):
            return Casting(division, given)
        pool = division.scorable(settings.min_events)
        if not given and len(pool) >= settings.users:
            return Casting(division, _random_lineups(pool, log.users, settings))
    if given:
        raise InputError(
            "nothing to score: no active member has a held-out event; check that the members "
            "file spells its users as the log does"
        )
    raise too_few_users(log, division, settings.users, "--users or --min-events", settings)


def too_few_users(
    log: Log, division: Division, needed: int, options: str, settings: BacktestSettings
) -> InputError:
    is_cut, found = division.split == "time", len(division.scorable(settings.min_events))
    where = "before the cut and one after it" if is_cut else "and some on both sides of the split"
    return InputError(
        f"too few users in the log: a cluster needs {needed:,}, and {found:,} of its "
        f"{len(log.users):,} have {settings.min_events:,} or more events {where}; lower {options}"
        f"{', or try --split per-user' if is_cut else ''}"
    )


def can_score(division: Division, lineups: Sequence[Lineup]) -> bool:
    asking = division.later.per_user() > 0
    return len(division.past) > 0 and any(
        member.active and member.weight and asking[user]
        for each in lineups
        for member, user in zip(each.members, each.users, strict=True)
    )


def given_lineups(
    groups: Mapping[Any, Sequence[Member]], ids: Sequence[str], inactive: int = 0
) -> list[Lineup]:
    lineups = []
    for name, group in groups.items():
        members = sorted(group, key=lambda member: member.user)
        users = indices_of([member.user for member in members], ids)
        lineups.append(_with_inactive(Lineup(members, users, name), inactive, len(ids)))
    return lineups


def deal(pool: Indices, hands: int, size: int, random: np.random.Generator) -> list[Indices]:
    """Deals out the whole pool before any user comes again."""
    dealt: list[Indices] = []
    while len(dealt) < hands:
        dealt.extend(random.permutation(pool)[: len(pool) // size * size].reshape(-1, size))
    return dealt[:hands]


def _random_lineups(pool: Indices, ids: Sequence[str], settings: BacktestSettings) -> list[Lineup]:
    random = random_stream(settings.seed, "backtest")
    hands = map(np.sort, deal(pool, settings.clusters, settings.users, random))
    lineups = (Lineup([Member(ids[user]) for user in hand], hand) for hand in hands)
    return [_with_inactive(lineup, settings.inactive, len(ids)) for lineup in lineups]


def _with_inactive(lineup: Lineup, count: int, nobody: int) -> Lineup:
    members = [*lineup.members, *map(inactive_member, range(1, count + 1))]
    return Lineup(members, np.append(lineup.users, [nobody] * count).astype(int), lineup.cluster)
