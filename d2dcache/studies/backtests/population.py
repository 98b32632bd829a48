"""Whose requests a backtest plays: the given groups, or the log's users dealt into clusters.

Nobody is chosen or left out for what they do after the cut.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.streams import random_stream
from ...common.wording import counted
from ...demand.log import Indices, indices_of
from ...demand.membership import Member, inactive_member, link_matrix
from ...demand.timeline import Timeline
from ...planner.problem import MAX_USERS
from .clusters import ReplayedCluster
from .settings import BacktestSettings


@dataclass(frozen=True, eq=False)
class Population:
    """The clusters of a backtest."""

    clusters: list[ReplayedCluster]
    users: Indices
    """The log's users for whom the clusters stand. Dealt clusters may be a sample of them."""
    notes: list[str] = field(default_factory=list)
    pairings: int = 0
    """How often a trace's people were paired with the log's users, or 0 if they were not."""

    @property
    def coverage(self) -> float:
        """The share of the held-out requests that its users made."""
        timeline = self.clusters[0].timeline
        return float(np.isin(timeline.views.user[timeline.cut :], self.users).mean())

    @property
    def most_seats(self) -> int:
        """How many members a cluster has room for, which later rows of the log do not change."""
        return max(each.seats for each in self.clusters)


def dealt_population(timeline: Timeline, settings: BacktestSettings) -> Population:
    """Deal the users at random into clusters of about the asked size, and take the first few.

    The past decides how many clusters there are. The seed shuffles their seats, and users take them
    in the order of their first requests. Each cluster has half as many spare seats again, which are
    taken last. So later rows change nothing for the earlier users.

    No deal can do that for every log. If far more users come than expected, they must either crowd
    the clusters or have clusters of their own, which are not random. Then, and if far fewer come,
    the whole log decides the number of clusters.
    """
    users, size = eligible_users(timeline, settings.min_events), settings.users
    spare = min(size // 2, MAX_USERS - size - settings.inactive)
    count, needed = _expected_clusters(timeline, users, settings), math.ceil(len(users) / size)
    is_expected = len(users) <= count * (size + spare) and count * size <= needed * (size + spare)
    count = count if is_expected else needed
    random = random_stream(settings.seed, "backtest")
    dealt_to = np.concatenate([random.permutation(count * n) // n for n in (size, spare) if n])
    order = np.argsort(dealt_to[: len(users)], kind="stable")
    numbers, starts = np.unique(dealt_to[order], return_index=True)
    groups, clusters = np.split(users[order], starts[1:]), []
    for number, group in zip(numbers[: settings.clusters], groups, strict=False):
        members = [Member(timeline.user_ids[user]) for user in group.tolist()]
        cluster = cluster_of(timeline, str(number), members, group, settings)
        # Where users need a past, all are there from the start.
        are_given, seats = settings.min_events > 0, size + spare + settings.inactive
        clusters.append(replace(cluster, are_given=are_given, dealt_seats=seats))
    who = f" with {counted(settings.min_events, 'event')} or more before the cut"
    sizes = dict.fromkeys(f"{extreme(map(len, groups)):,}" for extreme in (min, max))
    note = (
        f"Dealt the log's {counted(len(users), 'user')}{who * (settings.min_events > 0)} at random "
        f"into {counted(len(groups), 'cluster')} of {' to '.join(sizes)}."
    )
    if not is_expected:
        note += " The past misjudged how many would come, so the whole log set that number."
    if len(groups) > len(clusters):
        note += f" A sample of {len(clusters):,} is played; --clusters sets how many."
    return Population(clusters, users, [note])


def _expected_clusters(timeline: Timeline, users: Indices, settings: BacktestSettings) -> int:
    """How many clusters these users will fill, if newcomers come as in the past's last quarter.

    Further ahead than that quarter is long, such a guess would blur the result more than the
    intervals allow for. So with a larger `holdout`, the users are simply counted.
    """
    if (quarters := 4 * settings.holdout / (1 - settings.holdout)) > 1:
        return math.ceil(len(users) / settings.users)
    earlier, there = (
        np.count_nonzero(timeline.views.where(slice(position)).per_user()[users])
        for position in (timeline.cut * 3 // 4, timeline.cut)
    )
    newcomers = 0 if settings.min_events else (there - earlier) * quarters
    return max(math.ceil(there / settings.users), round((there + newcomers) / settings.users))


def eligible_users(timeline: Timeline, min_events: int) -> Indices:
    """The users with so many events before the cut, in the order of their first requests."""
    users, first_positions = np.unique(timeline.views.user, return_index=True)
    users = users[np.argsort(first_positions)]
    events = timeline.views.where(slice(timeline.cut)).per_user()
    if min_events > events.max():
        raise InputError(
            f"no user has {min_events:,} events before the cut, where the most is "
            f"{events.max():,.0f}; lower --min-events"
        )
    return users[events[users] >= min_events]


def given_population(
    timeline: Timeline, groups: Mapping[Any, Sequence[Member]], settings: BacktestSettings
) -> Population:
    """A cluster for each given group."""
    clusters, asking = [], []
    for number, members in enumerate(groups.values()):
        users = indices_of([member.user for member in members], timeline.user_ids)
        clusters.append(cluster_of(timeline, str(number), members, users, settings))
        asking.append(users[[member.active for member in members]])
    return Population(clusters, np.concatenate(asking))


def cluster_of(
    timeline: Timeline,
    name: str,
    members: Sequence[Member],
    users: Indices,
    settings: BacktestSettings,
) -> ReplayedCluster:
    """The cluster of these members, who make the requests of these users, and the inactive ones."""
    taken, nobody = {member.user for member in members}, len(timeline.user_ids)
    members = [*members, *(inactive_member(n + 1, taken) for n in range(settings.inactive))]
    order = sorted(range(len(members)), key=lambda place: members[place].user)
    members = [members[place] for place in order]
    users = np.append(users, [nobody] * settings.inactive).astype(np.intp)[order]
    links = link_matrix(members, settings)
    links_or_one = settings.link_probability if links is None else links
    return ReplayedCluster(timeline, members, users, links_or_one, settings.seed, name)
