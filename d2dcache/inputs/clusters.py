"""The one way from a cluster's members to a `Problem`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..demand.membership import Member, link_matrix
from ..demand.sizes import Sizing
from ..mobility.movement import Linking, Movement
from ..planner import Problem, Settings
from ..planner.arrays import Caches, Floats
from .limits import own_slots


class Cluster(NamedTuple):
    """A cluster's `Problem`, with what is needed to report on its plan."""

    problem: Problem
    users: list[str]
    """The id of each of the problem's rows."""
    linking: Linking | None
    """How the links came from a contact trace, or None without one."""


def build_cluster(
    settings: Settings,
    members: Sequence[Member],
    preferences: Floats,
    popularity: Floats | None = None,
    *,
    links: float | Floats | Movement | None = None,
    previous: Caches | None = None,
    sizing: Sizing | None = None,
) -> Cluster:
    """Build the problem of these members. `Problem` describes the arrays.

    Every array that is passed is in the order of the members. `preferences` may stop short; the
    remaining members, such as made-up ones, have none. Without `links`, they follow from the
    members' positions, or else from the settings. With a `sizing`, the columns are its segments.

    Ties break by the order of the rows, so they are sorted as agents sort them: by id, as text.
    """
    order = sorted(range(len(members)), key=lambda place: members[place].user)
    ordered = [members[place] for place in order]
    users = [member.user for member in ordered]
    rows = np.zeros((len(members), preferences.shape[1]))
    rows[np.argsort(order)[: len(preferences)]] = preferences
    if links is None:
        links = link_matrix(members, settings)
    if isinstance(links, np.ndarray):
        links = links[np.ix_(order, order)]
    problem = settings.problem(
        rows,
        active=[member.active for member in ordered],
        weights=[member.weight for member in ordered],
        links=0.0 if isinstance(links, Movement) else links,
        previous=None if previous is None else previous[order],
        popularity=popularity,
        cache_sizes=[own_slots(member, sizing) for member in ordered],
    )
    if not isinstance(links, Movement):
        return Cluster(problem, users, None)
    problem, linking = links.linked(problem, users)
    return Cluster(problem, users, linking)
