"""Who was within reach of whom, and when. Times are in seconds.

`Contacts` holds a whole trace, and `PersonContacts` one person's side of it. A person is *present*
from the first to the last contact of a *stay*, and a long gap ends a stay. A link is the share of a
person's present time at which another would be met within the deadline.
"""

import hashlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.errors import InputError
from ..demand.log import Indices, indices_of
from ..planner.arrays import Floats

LONGEST_GAP_S = 6 * 3600
"""A longer gap without any contact ends a stay, so that nights do not weaken the links."""

MAX_CONTACTS = 20_000_000

NOBODY = re.compile(r"[-\N{MINUS SIGN}](\d|9+)(\.0+)?|-|\\N|NaN|(?i:null|none|n/a|unknown)")
"""What scanners and databases write in place of an id, for no device or an unknown one."""

TRACE_VERSION = 3
"""The version of the way from a file to links, which a resumed job keeps. In version 1, a
contact that starts at a cut also counted before it, and the highest of tied trusts won.
Versions 2 and 3 give the same links for the same contacts."""


@dataclass(frozen=True, eq=False)
class PersonContacts:
    """One person's C contacts with P partners in the cluster, and the times of being present."""

    partner: Indices
    """(C,) who was met, as a row of the cluster. The contacts are sorted by partner and time."""
    start: Floats
    end: Floats
    stays: Floats
    """(stays, 2) when each stay begins and ends: with its first contact, and with its last."""

    @classmethod
    def of(
        cls, partner: Indices, start: Floats, end: Floats, since: float, until: float
    ) -> "PersonContacts":
        """Keep the part of a person's contacts that lies between `since` and `until`.

        A negative partner is outside the cluster. Such a contact shows presence, but cannot serve.
        """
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
        """(P,) everyone in the cluster who was met, in ascending order."""
        return np.unique(self.partner)

    @property
    def present_s(self) -> float:
        return float(self._present_before[-1])

    def links(self, deadline_s: float, users: int) -> Floats:
        """(users,) the share of the present time at which each user is met within the deadline."""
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

    def sample_times(self, count: int) -> Floats:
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
        """(stays + 1,) how long the person was present before each stay, and then in all."""
        return np.append(0.0, np.cumsum(self.stays[:, 1] - self.stays[:, 0]))


def measured_links(by_person: Sequence[PersonContacts], deadline_s: float) -> Floats:
    """(K, K) at [k, l], the share of k's present time at which l is met within the deadline."""
    links = np.array([person.links(deadline_s, len(by_person)) for person in by_person])
    np.fill_diagonal(links, 1.0)
    return links


@dataclass(frozen=True, eq=False)
class Contacts:
    """A trace: N contacts in order of pair and time. Those of a pair neither overlap nor touch."""

    people: tuple[str, ...]
    """Everyone's ids, sorted."""
    first: Indices
    """(N,) one of the two people, as a position in `people`. It is lower than `second`."""
    second: Indices
    start: Floats
    end: Floats
    by_second: Indices
    """(N,) the contacts' positions when they are sorted by `second`."""
    since: float
    until: float
    """The end of the period that counts. Contacts are clipped to it and to `since`."""
    description: str = ""
    """One line on how the file was read."""
    cut: float = math.inf
    """Contacts that start at this time or later are left out: they belong after the cut."""
    version: int = TRACE_VERSION
    """The `TRACE_VERSION` whose rules apply. A resumed job keeps the one that it began with."""

    @classmethod
    def of(
        cls, people: Sequence[str], one: Indices, other: Indices, start: Floats, end: Floats
    ) -> "Contacts":
        """Sort and merge contacts. There must be at least one, and each is of two people."""
        first, second, start, end = merged(one, other, start, end)
        by_second = np.argsort(second, kind="stable").astype(np.int32)
        since, until = float(start.min()), float(end.max())
        return cls(tuple(people), first, second, start, end, by_second, since, until)

    @property
    def digest(self) -> str:
        """A hash that is the same for the same contacts, whatever form the file had."""
        digest = hashlib.sha256("\0".join(self.people).encode())
        for values in (self.first, self.second, self.start, self.end):
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()

    @property
    def middle(self) -> float:
        return (self.since + self.until) / 2

    def between(self, since: float = -math.inf, until: float = math.inf) -> "Contacts":
        """The same trace, of which only this period counts. No arrays are copied."""
        cut = min(until, self.cut) if self.version > 1 else math.inf
        return replace(self, since=max(since, self.since), until=min(until, self.until), cut=cut)

    def by_person(self, users: Sequence[str]) -> list[PersonContacts]:
        """Each user's contacts with the others, who are numbered by their places in `users`.

        Contacts with anyone else only show that a user was present.
        """
        people = indices_of(users, self.people)
        places = np.full(len(self.people) + 1, -1, dtype=np.int32)
        places[people] = np.arange(len(people))
        return [self._of_person(person, places) for person in people.tolist()]

    def _of_person(self, person: int, places: Indices) -> PersonContacts:
        as_first, as_second = (slice(*bounds[person : person + 2]) for bounds in self._bounds)
        earlier = self.by_second[as_second]
        partner = np.concatenate([self.first[earlier], self.second[as_first]])
        start = np.concatenate([self.start[earlier], self.start[as_first]])
        end = np.concatenate([self.end[earlier], self.end[as_first]])
        seen = start < self.cut
        return PersonContacts.of(
            places[partner[seen]], start[seen], end[seen], self.since, self.until
        )

    @cached_property
    def _bounds(self) -> list[Indices]:
        """Where each person's contacts begin, when sorted by `first` and when sorted by `second`.

        An extra person without contacts stands for all ids that are not in the trace.
        """
        sides = self.first, self.second
        counts = (np.bincount(side, minlength=len(self.people) + 1) for side in sides)
        return [np.append(0, np.cumsum(each)) for each in counts]


def merged(
    one: Indices, other: Indices, start: Floats, end: Floats
) -> tuple[Indices, Indices, Floats, Floats]:
    """Sort contacts by pair and time, and join those of a pair that overlap or touch."""
    width = int(max(one.max(initial=0), other.max(initial=0))) + 1
    pair = np.minimum(one, other).astype(np.int64) * width + np.maximum(one, other)
    # Complex numbers sort by their real part first, and so keep each pair's times together.
    keys = np.empty(len(pair), dtype=np.complex128)
    keys.real, keys.imag = pair, start
    keys.sort()
    start = keys.imag.copy()
    keys.real, keys.imag = pair, end
    keys.sort()
    # With starts and ends each in order, a gap is an end that comes before the next start.
    opens = np.ones(len(pair), dtype=np.bool_)
    opens[1:] = (keys.real[1:] != keys.real[:-1]) | (start[1:] > keys.imag[:-1])
    pair, start, end = (
        keys.real[opens].astype(np.int64),
        start[opens],
        keys.imag[np.roll(opens, -1)],
    )
    del keys
    return (pair // width).astype(np.int32), (pair % width).astype(np.int32), start, end


class RawContacts(NamedTuple):
    """Contacts as a reader found them: in any order, and perhaps overlapping."""

    people: tuple[str, ...]
    one: Indices
    other: Indices
    start: Floats
    end: Floats
    notes: list[str]
    """Remarks for the line on how the file was read. The first names the form."""


def too_many(name: str) -> InputError:
    return InputError(
        f"{name} is past the limit of {MAX_CONTACTS:,} contacts; use a shorter period or fewer "
        "people"
    )
