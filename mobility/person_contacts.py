"""One person's contacts: when they were present, and how long they would wait for each partner."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..demand.learning.views import Indices
from ..planner.arrays import Floats

LONGEST_GAP_S = 6 * 3600
"""A longer time without any contact ends a stay, so that nights do not thin the links."""


@dataclass(frozen=True, eq=False)
class PersonContacts:
    partner: Indices
    """(C,) each partner's contacts are together, in order of time."""
    start: Floats
    end: Floats
    stays: Floats
    """(stays, 2) from the first contact of each to its last."""

    @classmethod
    def of(
        cls, partner: Indices, start: Floats, end: Floats, since: float, until: float
    ) -> "PersonContacts":
        """Of the given time alone. A negative partner is outside the cluster, and cannot serve."""
        seen = (start <= until) & (end >= since)
        partner, start, end = partner[seen], start[seen].clip(since), end[seen].clip(None, until)
        starts, ends = np.sort(start), np.sort(end)
        opens = np.ones(len(starts), dtype=np.bool_)
        opens[1:] = starts[1:] - ends[:-1] > LONGEST_GAP_S
        stays = np.column_stack([starts[opens], ends[np.roll(opens, -1)]])
        inside = np.flatnonzero(partner >= 0)
        inside = inside[np.argsort(partner[inside], kind="stable")]
        return cls(partner[inside], start[inside], end[inside], stays)

    @cached_property
    def partners(self) -> Indices:
        """(P,) ascending."""
        return np.unique(self.partner)

    @property
    def present_s(self) -> float:
        return float(self._present_before[-1])

    def links(self, deadline_s: float, users: int) -> Floats:
        """(users,) the share of the present time at which each is met within the deadline."""
        if not self.present_s:
            return np.zeros(users)
        opens = self.start - deadline_s
        again = np.flatnonzero(self.partner[1:] == self.partner[:-1]) + 1
        opens[again] = np.maximum(opens[again], self.end[again - 1])
        covered = self.present_until(self.end) - self.present_until(opens)
        return np.minimum(np.bincount(self.partner, covered, users) / self.present_s, 1.0)

    def present_until(self, times: Floats) -> Floats:
        """How long the person has been present by each of these times."""
        if not len(self.stays):
            return np.zeros(len(times))
        stay = np.maximum(np.searchsorted(self.stays[:, 0], times, side="right") - 1, 0)
        arrival, departure = self.stays[stay].T
        return np.asarray(self._present_before[stay] + (times.clip(arrival, departure) - arrival))

    def moments(self, count: int) -> Floats:
        """Times spread evenly over the present time; none for someone who was never there."""
        if not self.present_s:
            return np.empty(0)
        elapsed = (np.arange(count) + 0.5) * (self.present_s / count)
        stay = np.searchsorted(self._present_before, elapsed, side="right") - 1
        return np.asarray(self.stays[stay, 0] + (elapsed - self._present_before[stay]))

    def waits(self, times: Floats) -> Floats:
        """(len(times), P) the time to the next contact with each of `partners`, or infinity."""
        # Complex numbers sort by their real part first: here by partner, and then by time.
        asked = self.partners[:, None] + 1j * times
        following = np.searchsorted(self.partner + 1j * self.end, asked)
        is_met = np.append(self.partner, -1)[following] == self.partners[:, None]
        waits = np.maximum(np.append(self.start, 0)[following] - times, 0)
        return np.where(is_met, waits, np.inf).T

    @cached_property
    def _present_before(self) -> Floats:
        """(stays + 1,)"""
        return np.append(0.0, np.cumsum(self.stays[:, 1] - self.stays[:, 0]))


def measured_links(by_person: Sequence[PersonContacts], deadline_s: float) -> Floats:
    """(K, K) L[k, l]: the share of k's present time at which l is met within the deadline."""
    links = np.array([person.links(deadline_s, len(by_person)) for person in by_person])
    np.fill_diagonal(links, 1.0)
    return links
