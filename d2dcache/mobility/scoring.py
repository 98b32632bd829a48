"""Score caches against real contacts, with no formula: was a holder met before the deadline?"""

from collections.abc import Sequence

import numpy as np

from ..demand.log import Indices
from ..planner.arrays import EMPTY, Caches, Flags, Floats
from .contacts import PersonContacts

SAMPLE_TIMES = 200
"""A request is scored at this many moments, spread over its user's present time."""


def holdings(caches: Caches, files: int) -> Flags:
    """(K, files + 1) who holds what. The last column stands for any other file, and is empty."""
    held = np.zeros((len(caches), files + 1), dtype=np.bool_)
    users, slots = np.nonzero(caches != EMPTY)
    held[users, caches[users, slots]] = True
    return held


class ContactScorer:
    """Finds the requests that the contacts of one cluster of K users meet within a deadline."""

    def __init__(self, by_person: Sequence[PersonContacts], deadline_s: float) -> None:
        self.by_person, self._deadline_s = by_person, deadline_s
        self._known_sets: dict[int, tuple[Flags, Floats]] = {}

    def met(self, user: int, held: Flags, files: Indices) -> Floats:
        """The chance that a user's request for each file is met, by its own or another's cache.

        Each request falls evenly over the user's present time.
        """
        theirs, met = held[np.ix_(self.by_person[user].partners, files)], np.zeros(len(files))
        partner_sets, counts = self._partner_sets(user)
        wanted = np.flatnonzero(theirs.any(axis=0))
        copies = partner_sets.astype(np.float32) @ theirs[:, wanted].astype(np.float32)
        # Whole numbers add up exactly, and so alike on every machine.
        met[wanted] = counts @ (copies > 0).astype(np.float64) / SAMPLE_TIMES
        return np.where(held[user, files], 1.0, met)

    def _partner_sets(self, user: int) -> tuple[Flags, Floats]:
        """Group a user's sample times by the set of partners who would be met in time.

        Returns (G, P) the G different sets, and (G,) at how many of the times each occurs.
        """
        if user not in self._known_sets:
            person = self.by_person[user]
            sets = person.waits(person.sample_times(SAMPLE_TIMES)) <= self._deadline_s
            numbers: dict[bytes, int] = {}
            which = [numbers.setdefault(row.tobytes(), len(numbers)) for row in sets]
            _, firsts, counts = np.unique(which, return_index=True, return_counts=True)
            self._known_sets[user] = sets[firsts], counts.astype(np.float64)
        return self._known_sets[user]
