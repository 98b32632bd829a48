"""Whom a backtest scores: the split of the log, and the clusters formed from its users."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...demand.learning.views import Indices, Views
from ...demand.membership import Member, inactive_member, link_matrix
from ...demand.replay import indices_of
from ...planner import Settings
from ...planner.streams import random_stream
from .policies import Cluster


@dataclass(frozen=True, eq=False)
class Division:
    """A log in two parts."""

    split: str
    """Either "time" or "per-user", or "random" for a log without times."""
    past: Views
    later: Views

    @classmethod
    def of(cls, views: Views, split: str, holdout: float, seed: int) -> "Division":
        return cls(split if views.timed else "random", *views.split(split, holdout, seed))

    def scorable(self, min_events: int) -> Indices:
        """Users with events on both sides, and `min_events` in all or before a cut in time."""
        before, after = self.past.per_user(), self.later.per_user()
        events = before if self.split == "time" else before + after
        return np.flatnonzero((events >= min_events) & (before > 0) & (after > 0))


def random_clusters(
    pool: Indices, count: int, users: int, inactive: int, nobody: int, settings: Settings
) -> list[Cluster]:
    """Deals out the whole pool before any user comes again. Inactive users are `nobody`."""
    active = np.arange(users + inactive) < users
    weights, links = np.ones(len(active)), settings.link_probability
    random = random_stream(settings.seed, "backtest")
    hands: list[Indices] = []
    while len(hands) < count:
        hands.extend(random.permutation(pool)[: len(pool) // users * users].reshape(-1, users))
    return [
        Cluster(np.append(np.sort(hand), [nobody] * inactive).astype(int), active, weights, links)
        for hand in hands[:count]
    ]


def given_clusters(
    groups: Mapping[str, Sequence[Member]], ids: Sequence[str], inactive: int, settings: Settings
) -> list[Cluster]:
    clusters = []
    for group in groups.values():
        members = sorted(group, key=lambda member: member.user)
        users = indices_of([member.user for member in members], ids)
        members += map(inactive_member, range(1, inactive + 1))
        links = link_matrix(members, settings)
        clusters.append(
            Cluster(
                users=np.append(users, [len(ids)] * inactive).astype(int),
                active=np.array([member.active for member in members]),
                weights=np.array([member.weight for member in members], dtype=np.float64),
                links=settings.link_probability if links is None else links,
            )
        )
    return clusters
