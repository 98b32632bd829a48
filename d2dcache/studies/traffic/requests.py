"""One cluster's requests in a log's `Timeline`, with who is in reach at each.

A member's *row* is its place among the members. Reach is the same for every policy.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...agents.cache import DevicePast, FileRequest
from ...agents.reach import Reach, draw_links, named_reach
from ...common.streams import random_stream
from ...demand import Member
from ...demand.log import Indices, indices_of
from ...demand.timeline import PlanMoment, Timeline
from ...mobility.contacts import PersonContacts
from ...mobility.movement import Movement
from ...planner.arrays import Flags, Floats

NOBODY = -1
"""The holder's row for a request that no cache met, so that the base station sent the file."""
_DRAWS_AT_ONCE = 1_000_000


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


def spread_over(
    timeline: Timeline, trace: Movement, people: Mapping[int, PersonContacts]
) -> "Timeline":
    """A copy of a timeline whose held-out requests are moved into the time of a trace.

    `people` pairs some users with people of the trace. Such a user's requests are spread over
    the time in which its person is present, and are dropped if there is none. Everyone else's
    are squeezed into the length of the trace. Each user's requests keep their order.
    """
    since, until = trace.contacts.since, trace.contacts.until
    elapsed = timeline.times - timeline.cut_s
    elapsed[timeline.cut :] *= (until - since) / (elapsed[-1] or 1.0)
    for user, person in people.items():
        positions = timeline.views.rows_of(user)
        later = positions[positions >= timeline.cut]
        is_present = person.present_s and len(later)
        elapsed[later] = person.sample_times(len(later)) - since if is_present else np.inf
    order = np.argsort(elapsed, kind="stable")[: np.isfinite(elapsed).sum()]
    return replace(
        timeline, views=timeline.views.where(order), times=timeline.cut_s + elapsed[order]
    )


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

    def requests_after(self, moment: PlanMoment) -> list[FileRequest]:
        """The requests from one plan's moment to the next."""
        first, last = self.position.searchsorted([moment.known, moment.until]).tolist()
        timeline, positions = self.timeline, self.position[first:last]
        details = zip(
            self.named[first:last],
            timeline.times[positions].tolist(),
            named_reach(self.reach[first - self.first : last - self.first], self.ids),
            timeline.size[self.file[first:last]].tolist(),
            timeline.popularity_at(positions).tolist(),
            strict=True,
        )
        return [FileRequest(*names, *others) for names, *others in details]

    @cached_property
    def pasts(self) -> dict[str, DevicePast]:
        """What each member asked for before the cut."""
        files: dict[str, list[str]] = {user: [] for user in self.ids}
        sizes = self.timeline.size[self.file[: self.first]].tolist()
        size_of = {}
        for (user, file), size in zip(self.named, sizes, strict=False):
            files[user].append(file)
            size_of[file] = size
        return {
            user: DevicePast(own, {file: size_of[file] for file in own})
            for user, own in files.items()
        }

    @property
    def start(self) -> list[list[int]]:
        """Each member's cache at the cut, by the files' numbers in the log."""
        timeline = self.timeline
        held = (list(past.last_files(timeline.capacity)) for past in self.pasts.values())
        return [indices_of(files, timeline.file_ids).tolist() for files in held]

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
    def reach(self) -> Flags:
        """Whom the asker reaches at each replayed request, under every policy: (R - first, K)."""
        rows, times = self.row[self.first :], self.timeline.times[self.position[self.first :]]
        reach = np.empty((len(rows), len(self.members)), dtype=np.bool_)
        random, step = self.stream("reach"), _DRAWS_AT_ONCE // len(self.members)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            reach[part] = self._reach_of(rows[part], times[part], random)
        return reach

    def reach_at_plan(self, number: int, time: float) -> dict[str, Reach]:
        """Whom each member reaches when a plan is made. The first plan has the number 1.

        Devices prefetch at once on what they hear then, so with a trace nobody waits for a contact.
        """
        rows, random = np.arange(len(self.members)), self.stream("plan reach", number)
        reach = self._reach_of(rows, np.full(len(rows), time), random, may_wait=False)
        return dict(zip(self.ids, named_reach(reach, self.ids), strict=True))

    def _reach_of(
        self, rows: Indices, times: Floats, random: np.random.Generator, may_wait: bool = True
    ) -> Flags:
        """Whom these members reach at these times, as (len(rows), K).

        Reach is a seeded draw, or with a trace a contact before the deadline.
        """
        if self.trace is None:
            return draw_links(rows, len(self.members), self.links, random)
        reach = np.zeros((len(rows), len(self.members)), dtype=np.bool_)
        for row in set(rows.tolist()):
            person, own = self._people[row], np.flatnonzero(rows == row)
            waits_s = person.waits(times[own] + self.trace_offset_s)
            reach[np.ix_(own, person.partners)] = waits_s <= self.trace.deadline_s * may_wait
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
            self._last_timeline[group] = spread_over(first.timeline, first.trace, people)
        return self._last_timeline[group]

    @cached_property
    def _last_timeline(self) -> dict[int, Timeline]:
        return {}
