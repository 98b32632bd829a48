"""A log in order of time, and one cluster's requests in it, with who is in reach at each.

A `Timeline` is the whole log, and a request's *position* is its place there. The requests before
the *cut* are the past, and the others are replayed. A `ReplayedCluster` picks out its members'
requests, and a member's *row* is its place among the members. Reach is drawn here and nowhere else,
so that it is the same for every policy.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.streams import random_stream
from ...demand import Member
from ...demand.learning.views import Views
from ...demand.log import Indices, indices_of
from ...mobility.contacts import PersonContacts
from ...mobility.movement import Movement
from ...planner.arrays import Flags, Floats

SLACK = 1 + 1e-9
"""A cache is full only past this multiple of its capacity, so that 0.3 holds three times 0.1."""
NOBODY = -1
"""The holder's row for a request that no cache met, so that the base station sent the file."""
_DRAWS_AT_ONCE = 1_000_000
_MOMENTS_REMEMBERED = 8
"""For about this many moments a cluster keeps who was in reach, since each policy may ask again."""


class PlanMoment(NamedTuple):
    """A moment at which plans are made."""

    time: float
    known: int
    """How many of the timeline's requests came before."""
    until: int
    """The position at which the next plans take over, or the timeline's length."""


class ReplayedRequest(NamedTuple):
    user: str
    file: str
    time: float
    known: int
    """How many of the timeline's requests are known once this one has been made."""
    neighbours: tuple[str, ...]
    """The members in the asker's reach."""


class Outcome(NamedTuple):
    """What one policy did in one cluster."""

    holders: Indices
    """For each replayed request, the row of the member whose cache met it, or NOBODY."""
    passed: Floats
    """(K,) how much each member passed to neighbours who had not asked for it."""
    prefetched: float = 0.0
    """The total size of the files that were prefetched."""
    messages: int | None = None
    """How many messages devices sent, or None for a policy that devices do not run."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """All N requests of a log, oldest first. Those from the position `cut` on are replayed."""

    views: Views
    times: Floats
    cut: int
    cut_s: float
    user_ids: Sequence[str]
    file_ids: Sequence[str]
    size: Floats
    """The size of each file. Without sizes it is 1, and the capacity is a number of files."""
    capacity: float

    @property
    def window(self) -> int:
        """How many of the log's last requests count as recent."""
        return self.cut // 10

    @cached_property
    def usual_slots(self) -> float:
        """How many files a cache holds, at the mean size of the past requests that fit into it."""
        sizes = self.size[self.views.file[: self.cut]]
        sizes = sizes[sizes <= self.capacity * SLACK]
        return self.capacity * len(sizes) / math.fsum(sizes) if sizes.any() else 1.0

    def plan_moments(self, every_s: float) -> list[PlanMoment]:
        """The cut, and then one moment after each such interval for as long as requests come."""
        later = range(1, math.ceil((self.times[-1] - self.cut_s) / every_s))
        times = [self.cut_s + n * every_s for n in later]
        starts = [self.cut, *self.times.searchsorted(times).tolist()]
        return list(map(PlanMoment, [self.cut_s, *times], starts, [*starts[1:], len(self.times)]))

    def recent_counts(self, known: int) -> Indices:
        """Each file's number of recent requests, when the first `known` requests have been made."""
        recent = self.views.file[max(known - self.window, 0) : known]
        return np.bincount(recent, minlength=self.views.files)

    def popularity(self, file: str, known: int) -> float:
        """A file's share of the recent requests, when the first `known` have been made."""
        positions, window = self.file_facts(file)[1], max(self.window, 1)
        return (bisect_left(positions, known) - bisect_left(positions, known - window)) / window

    def file_facts(self, file: str) -> tuple[float, list[int]]:
        """A file's size and the positions of its requests, of which an unknown file has none."""
        if file not in self._facts:
            (index,), count = indices_of([file], self.file_ids), len(self.times)
            keys = self._keys[slice(*self._keys.searchsorted([index * count, (index + 1) * count]))]
            self._facts[file] = self.size.item(index % len(self.size)), (keys % count).tolist()
        return self._facts[file]

    @cached_property
    def _keys(self) -> NDArray[np.int64]:
        """The sorted numbers file * N + position, in which each file's requests stand together."""
        count = len(self.times)
        return np.sort(self.views.file.astype(np.int64) * count + np.arange(count))

    @cached_property
    def _facts(self) -> dict[str, tuple[float, list[int]]]:
        return {}

    def past(self, holdout: float) -> "Timeline":
        """The part before the cut, with a cut of its own, for a rehearsal."""
        cut = max(1, min(round(self.cut * (1 - holdout)), self.cut - 1))
        views, times = self.views.where(slice(self.cut)), self.times[: self.cut]
        return replace(self, views=views, times=times, cut=cut, cut_s=times[min(cut, self.cut - 1)])

    def spread_over(self, trace: Movement, people: Mapping[int, PersonContacts]) -> "Timeline":
        """A copy whose held-out requests are moved into the time of a trace.

        `people` pairs some users with people of the trace. Such a user's requests are spread over
        the time in which its person is present, and are dropped if there is none. Everyone else's
        are squeezed into the length of the trace. Each user's requests keep their order.
        """
        since, until = trace.contacts.since, trace.contacts.until
        elapsed = self.times - self.cut_s
        elapsed[self.cut :] *= (until - since) / (elapsed[-1] or 1.0)
        for user, person in people.items():
            positions = self.views.rows_of(user)
            later = positions[positions >= self.cut]
            is_present = person.present_s and len(later)
            elapsed[later] = person.sample_times(len(later)) - since if is_present else np.inf
        order = np.argsort(elapsed, kind="stable")[: np.isfinite(elapsed).sum()]
        return replace(self, views=self.views.where(order), times=self.cut_s + elapsed[order])


@dataclass(frozen=True, eq=False)
class ReplayedCluster:
    """One cluster: K members in the order of their ids, and their R requests, past and replayed.

    It works out its arrays when they are first needed, and then keeps them. So whoever goes through
    many clusters takes a fresh copy of each from `ReplayedClusters`, and lets it go afterwards.
    """

    timeline: Timeline
    members: Sequence[Member]
    users: Indices
    """(K,) each member's number among the log's users."""
    links: float | Floats
    """The chance that a link works, for all pairs or as (K, K). With a `trace`, only plans use
    it."""
    seed: int
    name: str
    """The key of this cluster's random draws, which keeps them apart from any other's."""
    trace: Movement | None = None
    """The contact trace after its cut, which is at the same moment as the timeline's."""
    trust: float = 1.0
    """The factor on the links that the trace gives."""

    @property
    def trace_offset_s(self) -> float:
        """How far the trace's clock is ahead of the timeline's."""
        assert self.trace
        return self.trace.contacts.since - self.timeline.cut_s

    @cached_property
    def ids(self) -> list[str]:
        return [member.user for member in self.members]

    @cached_property
    def _requests(self) -> tuple[Indices, Indices]:
        """Each request's position and row. An inactive member asks for nothing after the cut."""
        each = [self.timeline.views.rows_of(user) for user in self.users.tolist()]
        for row, member in enumerate(self.members):
            each[row] = each[row] if member.active else each[row][each[row] < self.timeline.cut]
        position, rows = np.concatenate(each), np.arange(len(each)).repeat(list(map(len, each)))
        order = np.argsort(position)
        return position[order].astype(np.int64), rows[order]

    @property
    def position(self) -> Indices:
        """Each request's position in the timeline, as (R,)."""
        return self._requests[0]

    @property
    def row(self) -> Indices:
        """The row of the member who makes each request, as (R,)."""
        return self._requests[1]

    @cached_property
    def first(self) -> int:
        """The index of the first replayed request, and so the number of those before the cut."""
        return int(self.position.searchsorted(self.timeline.cut))

    @cached_property
    def file(self) -> Indices:
        """Each request's file, by its number in the log, as (R,)."""
        return self.timeline.views.file[self.position].astype(np.int64)

    @property
    def replayed_sizes(self) -> Floats:
        return self.timeline.size[self.file[self.first :]]

    @property
    def replayed_elapsed_s(self) -> Floats:
        """How long after the cut each replayed request comes."""
        return self.timeline.times[self.position[self.first :]] - self.timeline.cut_s

    def requests_after(self, moment: PlanMoment) -> Iterator[ReplayedRequest]:
        """The requests from one plan's moment to the next."""
        first, last = self.position.searchsorted([moment.known, moment.until]).tolist()
        positions = self.position[first:last]
        for (user, file), position, time, reach in zip(
            self.named[first:last],
            positions.tolist(),
            self.timeline.times[positions].tolist(),
            self.reach[first - self.first : last - self.first],
            strict=True,
        ):
            neighbours = tuple(compress(self.ids, reach.tobytes()))
            yield ReplayedRequest(user, file, time, position + 1, neighbours)

    def rows_of(self, holders: Iterable[str | None]) -> Indices:
        """The row of each of these members, or NOBODY in place of None."""
        row = {user: row for row, user in enumerate(self.ids)} | {None: NOBODY}
        return np.array([row[each] for each in holders], dtype=np.int32)

    @cached_property
    def named(self) -> list[tuple[str, str]]:
        """The ids of each request's user and file."""
        pairs = zip(self.row.tolist(), self.file.tolist(), strict=True)
        return [(self.ids[row], self.timeline.file_ids[file]) for row, file in pairs]

    @cached_property
    def start(self) -> list[list[int]]:
        """Each member's cache at the cut: its last different files that fit, the oldest first."""
        timeline, caches = self.timeline, []
        for row in range(len(self.members)):
            files = self.file[: self.first][self.row[: self.first] == row][::-1]
            files = files[timeline.size[files] <= timeline.capacity * SLACK]
            distinct = np.array(list(dict.fromkeys(files.tolist())), dtype=np.int64)
            fits = timeline.size[distinct].cumsum() <= timeline.capacity * SLACK
            caches.append(distinct[fits][::-1].tolist())
        return caches

    @cached_property
    def reach(self) -> Flags:
        """Whom the asker reaches at each replayed request, under every policy: (R - first, K)."""
        rows, times = self.row[self.first :], self.timeline.times[self.position[self.first :]]
        reach = np.empty((len(rows), len(self.members)), dtype=np.bool_)
        random, step = self.stream("reach"), _DRAWS_AT_ONCE // len(self.members)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            reach[part] = self._reach_of(rows[part], times[part], random)
        return reach

    def reach_at_plan(self, number: int, time: float) -> list[tuple[str, ...]]:
        """Whom each member reaches when a plan is made. The first plan has the number 1.

        Devices prefetch at once on what they hear then, so with a trace nobody waits for a contact.
        """
        rows, random = np.arange(len(self.members)), self.stream("plan reach", number)
        reach = self._reach_of(rows, np.full(len(rows), time), random, may_wait=False)
        return [tuple(compress(self.ids, each)) for each in reach.tolist()]

    def neighbours(self, row: int, position: int, time: float) -> tuple[str, ...]:
        """Whom a member reaches at any other moment than that of its own request."""
        if (row, position, time) not in self._drawn:
            if len(self._drawn) > _MOMENTS_REMEMBERED * len(self.members):
                self._drawn.clear()
            random = self.stream(row, position, repr(time))
            reach = self._reach_of(np.array([row]), np.array([time]), random)[0].tolist()
            self._drawn[row, position, time] = tuple(compress(self.ids, reach))
        return self._drawn[row, position, time]

    @cached_property
    def _drawn(self) -> dict[tuple[int, int, float], tuple[str, ...]]:
        """The answers that `neighbours` gave lately, by its arguments."""
        return {}

    def _reach_of(
        self, rows: Indices, times: Floats, random: np.random.Generator, may_wait: bool = True
    ) -> Flags:
        """Whom these members reach at these times, as (len(rows), K).

        Reach is a seeded draw, or with a trace a contact before the deadline.
        """
        shape = len(rows), len(self.members)
        if self.trace is None:
            links = self.links[rows] if isinstance(self.links, np.ndarray) else self.links
            reach = np.asarray(random.random(shape) < links)
        else:
            reach, deadline_s = np.zeros(shape, dtype=np.bool_), self.trace.deadline_s * may_wait
            for row in set(rows.tolist()):
                person, own = self._people[row], np.flatnonzero(rows == row)
                is_met = person.waits(times[own] + self.trace_offset_s) <= deadline_s
                reach[np.ix_(own, person.partners)] = is_met
        reach[np.arange(len(rows)), rows] = False
        return reach

    def stream(self, *purpose: int | str) -> np.random.Generator:
        """This cluster's random numbers for one purpose. Each call starts them afresh."""
        return random_stream(self.seed, self.name, *purpose)

    @cached_property
    def _people(self) -> list[PersonContacts]:
        assert self.trace
        return self.trace.contacts.by_person(self.ids)


@dataclass(frozen=True, eq=False)
class ReplayedClusters:
    """All the clusters of a replay, in *groups* that share a timeline.

    There is one group, unless a trace's people are paired with the log's users. Then each pairing
    is a group, whose timeline has its users' requests spread over the time of the trace.
    """

    templates: Sequence[ReplayedCluster]
    """The clusters on the log's own timeline. They are only copied, so they keep no arrays."""
    pairings: int = 0
    """How often a trace's people were paired with the log's users, or 0 if they were not."""

    def __len__(self) -> int:
        return len(self.templates)

    def group_of(self, number: int) -> int:
        return number * self.pairings // len(self)

    def fresh(self, number: int) -> ReplayedCluster:
        """A copy of a cluster on its group's timeline, with no arrays worked out yet."""
        return replace(self.templates[number], timeline=self.timeline(self.group_of(number)))

    def timeline(self, group: int) -> Timeline:
        """A group's timeline. Of those made for pairings, only the last is kept."""
        size = len(self) // (self.pairings or 1)
        first = self.templates[group * size]
        if not (self.pairings and first.trace):
            return first.timeline
        if group not in self._last_timeline:
            people = {
                user: person
                for each in self.templates[group * size : (group + 1) * size]
                for user, person in zip(
                    each.users.tolist(), first.trace.contacts.by_person(each.ids), strict=True
                )
            }
            self._last_timeline.clear()
            self._last_timeline[group] = first.timeline.spread_over(first.trace, people)
        return self._last_timeline[group]

    @cached_property
    def _last_timeline(self) -> dict[int, Timeline]:
        return {}
