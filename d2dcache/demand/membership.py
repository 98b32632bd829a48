"""A cluster's members, the made-up ones who only serve, and the links between them."""

from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np

from ..common.errors import InputError
from ..planner import Settings
from ..planner.arrays import Floats

INACTIVE_PREFIX = "inactive-"
ONLY_CLUSTER = "1"
"""The name of the cluster where a table of members names none."""


@dataclass(frozen=True)
class Member:
    """One user's place in a cluster."""

    user: str
    active: bool = True
    """Whether the user asks for files. An inactive user only serves others."""
    weight: float = 1.0
    """The user's priority in the objective."""
    position_m: tuple[float, float] | None = None
    cache_size: int | None = None
    """How many files this user's device holds, in place of the job's number. 0 only asks."""
    capacity: str | float | None = None
    """The same where files have sizes, such as "8GB"."""
    upload_limit: str | float | None = None
    """The most that the device sends between two plans: files, or with sizes an amount."""


def inactive_member(number: int, taken: Container[str] = ()) -> Member:
    """A made-up user who only serves, with an id that no real user has."""
    user = f"{INACTIVE_PREFIX}{number}"
    while user in taken:
        user += "_"
    return Member(user, active=False)


def link_matrix(members: Sequence[Member], settings: Settings) -> Floats | None:
    """The chance of a link between each two of the K members, from their positions, as (K, K).

    It is None if one link probability holds for all pairs.
    """
    positions = [member.position_m for member in members]
    if settings.link is not None or not any(positions):
        return None
    if not all(positions):
        raise InputError(
            f"with positions every user needs one, and {members[positions.index(None)].user!r} has "
            "none; list inactive users among the members, with their x and y, or give --link"
        )
    return settings.channel.link_matrix(np.array(positions), settings.transmit_power_dbm)
