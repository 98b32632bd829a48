"""Who was within reach of whom, and when. Times are in seconds."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..demand.learning.views import Indices
from ..demand.replay import indices_of
from ..planner.arrays import Floats
from .person_contacts import PersonContacts

MAX_CONTACTS = 20_000_000


@dataclass(frozen=True, eq=False)
class Contacts:
    """N contacts in order of pair and time. Those of one pair neither overlap nor touch."""

    people: tuple[str, ...]
    """Sorted ids."""
    first: Indices
    """(N,) the earlier of the two in `people`."""
    second: Indices
    start: Floats
    end: Floats
    by_second: Indices
    """(N,) the contacts in order of `second`."""
    since: float
    until: float
    """Nothing outside these two times is seen."""
    description: str = ""
    """One line on how the file was read."""

    @classmethod
    def of(
        cls, people: Sequence[str], one: Indices, other: Indices, start: Floats, end: Floats
    ) -> "Contacts":
        """From at least one contact, in any order, between two different people."""
        first, second, start, end = merged(one, other, start, end)
        by_second = np.argsort(second, kind="stable").astype(np.int32)
        since, until = float(start.min()), float(end.max())
        return cls(tuple(people), first, second, start, end, by_second, since, until)

    @property
    def digest(self) -> str:
        """The same for the same contacts in any form."""
        digest = hashlib.sha256("\0".join(self.people).encode())
        for values in (self.first, self.second, self.start, self.end):
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()

    @property
    def middle(self) -> float:
        return (self.since + self.until) / 2

    def between(self, since: float = -math.inf, until: float = math.inf) -> "Contacts":
        return replace(self, since=max(since, self.since), until=min(until, self.until))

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
        return PersonContacts.of(places[partner], start, end, self.since, self.until)

    @cached_property
    def _bounds(self) -> list[Indices]:
        """Where each person's contacts begin. One more person, who has none, is any stranger."""
        sides = self.first, self.second
        counts = (np.bincount(side, minlength=len(self.people) + 1) for side in sides)
        return [np.append(0, np.cumsum(each)) for each in counts]


def merged(
    one: Indices, other: Indices, start: Floats, end: Floats
) -> tuple[Indices, Indices, Floats, Floats]:
    """The same contacts in order of pair and time, as one where they overlap or touch."""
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
