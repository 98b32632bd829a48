"""The one way from a cluster's members to a `Problem`.

Ties break by the order of the users, so every job puts them in the order that agents use: that of
their ids as text, made-up inactive users included.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..demand.membership import Member, link_matrix
from ..planner import Problem, Settings
from ..planner.arrays import Caches, Floats


class Assembly(NamedTuple):
    problem: Problem
    users: list[str]
    """The id of each of the problem's rows."""
    order: list[int]
    """Where each row's user stood among the members: `values[order]` sorts anything alike."""


def assemble(
    settings: Settings,
    members: Sequence[Member],
    preferences: Floats,
    *,
    links: float | Floats | None = None,
    previous: Caches | None = None,
    popularity: Floats | None = None,
) -> Assembly:
    """The members come in any order, and every array in theirs. `Problem` describes the arrays.

    `preferences` may stop short; the remaining members, such as made-up ones, have none. Without
    `links`, they follow from the members' positions, or else from the settings.
    """
    order = sorted(range(len(members)), key=lambda place: members[place].user)
    ranked = [members[place] for place in order]
    rows = np.zeros((len(members), preferences.shape[1]))
    rows[np.argsort(order)[: len(preferences)]] = preferences
    if links is None:
        links = link_matrix(members, settings)
    problem = settings.problem(
        rows,
        active=[member.active for member in ranked],
        weights=[member.weight for member in ranked],
        links=links[np.ix_(order, order)] if isinstance(links, np.ndarray) else links,
        previous=None if previous is None else previous[order],
        popularity=popularity,
    )
    return Assembly(problem, [member.user for member in ranked], order)
