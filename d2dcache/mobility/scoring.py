"""Score caches against real contacts, with no formula: was a holder met before the deadline?"""

from collections.abc import Sequence

import numpy as np

from ..demand.log import Indices
from ..planner.arrays import EMPTY, Caches, Flags, Floats
from .contacts import PersonContacts

SAMPLE_TIMES = 200
"""A request without a time is scored at this many moments, spread over its user's present time."""
_WAITS_AT_ONCE = 2_000_000


def holdings(caches: Caches, files: int) -> Flags:
    """(K, files + 1) who holds what. The last column stands for any other file, and is empty."""
    held = np.zeros((len(caches), files + 1), dtype=np.bool_)
    users, slots = np.nonzero(caches != EMPTY)
    held[users, caches[users, slots]] = True
    return held


class ContactScorer:
    """Finds the requests that the contacts of one cluster of K users meet, at D deadlines."""

    def __init__(self, by_person: Sequence[PersonContacts], deadlines_s: Sequence[float]) -> None:
        self.by_person = by_person
        self.deadlines_s = np.array(deadlines_s)
        self._known_sets: dict[int, tuple[Flags, Floats]] = {}

    def met(self, user: int, held: Flags, files: Indices, times: Floats | None) -> Floats:
        """(D, R) the chance that each of a user's R requests is met, by its own or another's cache.

        With `times` the chance is 0 or 1. Without, each request falls evenly over the present time.
        """
        person = self.by_person[user]
        theirs = held[np.ix_(person.partners, files)]
        met = np.zeros((len(self.deadlines_s), len(files)))
        if times is None:
            partner_sets, shares = self._partner_sets(user)
            wanted = np.flatnonzero(theirs.any(axis=0))
            copies = partner_sets.astype(np.float32) @ theirs[:, wanted].astype(np.float32)
            # Whole numbers add up exactly, and so alike on every machine.
            met[:, wanted] = shares @ (copies > 0).astype(np.float64) / SAMPLE_TIMES
        else:
            batch = _WAITS_AT_ONCE // (len(person.partners) + 1)
            for first in range(0, len(files), batch):
                part = slice(first, first + batch)
                waits = person.waits(times[part]).min(1, initial=np.inf, where=theirs[:, part].T)
                met[:, part] = waits <= self.deadlines_s[:, None]
        return np.where(held[user, files], 1.0, met)

    def _partner_sets(self, user: int) -> tuple[Flags, Floats]:
        """Group a user's sample times by the set of partners who would be met in time.

        Returns (G, P) the G different sets, and (D, G) at how many of the times each occurs.
        """
        if user not in self._known_sets:
            person, deadlines = self.by_person[user], len(self.deadlines_s)
            met = person.waits(person.sample_times(SAMPLE_TIMES)) <= self.deadlines_s[:, None, None]
            sets = met.reshape(deadlines * met.shape[1], met.shape[2])
            numbers: dict[bytes, int] = {}
            which = [numbers.setdefault(row.tobytes(), len(numbers)) for row in sets]
            by_deadline = np.array(which, dtype=np.intp).reshape(met.shape[:2])
            counts = np.array(
                [np.bincount(each, None, len(numbers)) for each in by_deadline], float
            )
            firsts = np.unique(which, return_index=True)[1]
            self._known_sets[user] = sets[firsts], counts
        return self._known_sets[user]

    def reach(self, user: int, times: Floats | None) -> Floats:
        """(R, K) the chance that each user could serve each request by the first deadline.

        Without `times`, one row holds for all requests.
        """
        person = self.by_person[user]
        met = (
            person.waits(person.sample_times(SAMPLE_TIMES) if times is None else times)
            <= self.deadlines_s[0]
        )
        reach = np.zeros((1 if times is None else len(times), len(self.by_person)))
        reach[:, person.partners] = met.sum(axis=0) / SAMPLE_TIMES if times is None else met
        reach[:, user] = 1.0
        return reach
