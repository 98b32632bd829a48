"""Who is in a device's reach at one moment. Every job draws that here, alike for all policies."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from d2dcache.planner.arrays import Flags, Floats

Reach = frozenset[str]
"""The other members whom a device can talk to."""
NOBODY_IN_REACH: Reach = frozenset()


def draw_links(
    askers: NDArray[np.integer], members: int, links: float | Floats, random: np.random.Generator
) -> Flags:
    """Draw whom each of R askers reaches, as (R, K), with one random number for each member.

    `askers` are places among the K members, and `links` is one probability or a (K, K) matrix.
    """
    chances = links[askers] if isinstance(links, np.ndarray) else links
    is_linked = np.asarray(random.random((len(askers), members)) < chances)
    is_linked[np.arange(len(askers)), askers] = False
    return is_linked


def named_reach(is_linked: Flags, users: Sequence[str]) -> list[Reach]:
    """Turn (R, K) flags into the ids of the K `users`. Equal rows share one set."""
    rows = np.ascontiguousarray(is_linked).view(f"V{len(users)}").ravel().tolist()
    named = {row: frozenset(compress(users, row)) for row in set(rows)}
    return [named[row] for row in rows]
