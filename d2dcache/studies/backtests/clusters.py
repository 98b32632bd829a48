"""One cluster's requests in a log's `Timeline`, with who is there and in reach at each.

A member's *row* is its place among the members. Reach is the same for every policy.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...agents.cache import DevicePast, FileRequest
from ...agents.reach import Reach, draw_links, named_reach
from ...common.own_limits import OwnLimits
from ...common.streams import random_stream
from ...demand import Member
from ...demand.log import Indices
from ...demand.sizes import Sizing
from ...demand.timeline import PlanMoment, Timeline
from ...inputs.limits import own_limits, own_slots
from ...mobility.contacts import PersonContacts
from ...mobility.movement import Movement
from ...planner.arrays import Flags, Floats

_DRAWS_AT_ONCE = 1_000_000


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
    """The radio's chance that a link works, for all pairs or as (K, K). With a `trace`, only the
    plans of `static` use it."""
    seed: int
    name: str
    """The key of this cluster's random draws, which keeps them apart from any other's."""
    are_given: bool = True
    """Whether the members are there from the start, and not only from their first requests."""
    dealt_seats: int = 0
    """How many members a dealt cluster has room for, or 0 if it was not dealt."""
    trace: Movement | None = None
    """The contact trace after its cut, which is at the same moment as the timeline's."""
    trust: float = 1.0
    """The factor on the links that the trace gives."""
    sizing: Sizing | None = None
    upload_limit: float = math.inf
    """The upload limit of a member who has none of its own."""

    @property
    def trace_offset_s(self) -> float:
        """How far the trace's clock is ahead of the timeline's."""
        assert self.trace
        return self.trace.contacts.since - self.timeline.cut_s

    @property
    def seats(self) -> int:
        return self.dealt_seats or len(self.members)

    @cached_property
    def ids(self) -> list[str]:
        return [member.user for member in self.members]

    @cached_property
    def active(self) -> Flags:
        return np.array([member.active for member in self.members])

    @cached_property
    def limits(self) -> dict[str, OwnLimits]:
        return {member.user: own_limits(member, self.sizing) for member in self.members}

    @property
    def capacities(self) -> dict[str, float]:
        """The size of each member's cache."""
        usual = self.timeline.capacity
        return {u: usual if own is None else own for u, (own, _) in self.limits.items()}

    @property
    def upload_limits(self) -> dict[str, float]:
        usual = self.upload_limit
        return {u: usual if own is None else own for u, (_, own) in self.limits.items()}

    def slots(self, usual: int, items: int) -> list[int]:
        """How many of a library's items a plan may give each member."""
        own = (own_slots(member, self.sizing) for member in self.members)
        return [usual if each is None else min(each, items) for each in own]

    def only(self, rows: Indices) -> "ReplayedCluster":
        """The cluster of the members in these rows, which are in rising order."""
        links = self.links[np.ix_(rows, rows)] if isinstance(self.links, np.ndarray) else self.links
        members = [self.members[row] for row in rows.tolist()]
        return replace(self, members=members, users=self.users[rows], links=links, dealt_seats=0)

    # Requests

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

    def requests(self, indices: slice) -> list[FileRequest]:
        """Some of the replayed requests, by their indices among all R."""
        timeline, positions, files = self.timeline, self.position[indices], self.file[indices]
        reach = self.reach[indices.start - self.first : indices.stop - self.first]
        details = (
            map(self.ids.__getitem__, self.row[indices].tolist()),
            map(timeline.file_ids.__getitem__, files.tolist()),
            timeline.times[positions].tolist(),
            named_reach(reach, self.ids),
            timeline.size[files].tolist(),
            timeline.popularity_at(positions).tolist(),
        )
        return list(map(FileRequest, *details))

    @cached_property
    def pasts(self) -> dict[str, DevicePast]:
        """What each member asked for before the cut, and any limits of its own."""
        ids, size, pasts = self.timeline.file_ids, self.timeline.size, {}
        for row, user in enumerate(self.ids):
            files = self.file[: self.first][self.row[: self.first] == row]
            named = list(map(ids.__getitem__, files.tolist()))
            sizes = dict(zip(named, size[files].tolist(), strict=True))
            pasts[user] = DevicePast(named, sizes, self.limits[user])
        return pasts

    @cached_property
    def start(self) -> list[tuple[int, int]]:
        """The row and the file of each copy at the cut, the one asked for longest ago first."""
        timeline, past = self.timeline, slice(self.first)
        held = [each.last_files(timeline.capacity) for each in self.pasts.values()]
        newest_first = zip(
            self.row[past][::-1].tolist(), self.file[past][::-1].tolist(), strict=True
        )
        copies = reversed(dict.fromkeys(newest_first))
        return [(row, file) for row, file in copies if timeline.file_ids[file] in held[row]]

    # Who is there, and in reach

    @cached_property
    def arrival(self) -> Indices:
        """(K,) the position of the request from which each device exists, or -1 if from the start.

        A member who never comes has the timeline's length.
        """
        arrival = np.full(len(self.members), len(self.timeline.times))
        np.minimum.at(arrival, self.row, self.position)
        return np.where(self.are_given | ~self.active, -1, arrival)

    def present(self, known: int) -> Indices:
        """The rows of the members who are there when the first `known` requests have been made."""
        return np.flatnonzero(self.arrival < known)

    @cached_property
    def reach(self) -> Flags:
        """Whom the asker reaches at each replayed request, under every policy: (R - first, K)."""
        rows, positions = self.row[self.first :], self.position[self.first :]
        reach = np.empty((len(rows), len(self.members)), dtype=np.bool_)
        random, step = self.stream("reach"), _DRAWS_AT_ONCE // len(self.members)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            times = self.timeline.times[positions[part]]
            is_there = self.arrival < positions[part, None]
            reach[part] = self._linked(rows[part], times, random, self.trace) & is_there
        return reach

    def reach_at_plan(self, number: int, moment: PlanMoment) -> dict[str, Reach]:
        """Whom each member who is there reaches when a plan is made. The first has the number 1.

        Devices prefetch at once on what they hear then, so with a trace nobody waits for a contact.
        """
        rows = self.present(moment.known)
        rows = rows[np.argsort(self._seat[rows])]
        times, trace = np.full(len(rows), moment.time), self.trace
        trace = trace and replace(trace, deadline_s=0.0)
        is_linked = self._linked(rows, times, self.stream("plan reach", number), trace)
        reach = named_reach(is_linked & (self.arrival < moment.known), self.ids)
        return dict(zip(map(self.ids.__getitem__, rows.tolist()), reach, strict=True))

    def _linked(
        self, rows: Indices, times: Floats, random: np.random.Generator, trace: Movement | None
    ) -> Flags:
        """To whom these members have links at these times: by the trace, or else by a draw."""
        if trace:
            return trace.reach(self.ids, rows, times + self.trace_offset_s)
        return draw_links(self._seat[rows], self.seats, self.links, random)[:, self._seat]

    @cached_property
    def _seat(self) -> Indices:
        """(K,) each member's place in the order of arrival.

        Links are drawn by seat, so that no draw depends on who comes later.
        """
        return np.argsort(np.argsort(self.arrival, kind="stable"))

    def stream(self, *purpose: int | str) -> np.random.Generator:
        """This cluster's random numbers for one purpose. Each call starts them afresh."""
        return random_stream(self.seed, self.name, *purpose)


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
            self._last_timeline[group] = _spread_over(first.timeline, first.trace, people)
        return self._last_timeline[group]

    @cached_property
    def _last_timeline(self) -> dict[int, Timeline]:
        return {}


def _spread_over(
    timeline: Timeline, trace: Movement, people: Mapping[int, PersonContacts]
) -> Timeline:
    """A copy of a timeline whose held-out requests are moved into the time of a trace.

    `people` pairs some users with people of the trace. Such a user's requests are spread over
    the time in which its person is present, and are dropped if there is none. The rest of the log
    is squeezed, so that its held-out part lasts as long as the trace. No user's order changes.
    """
    since, until = trace.contacts.since, trace.contacts.until
    elapsed = timeline.times - timeline.cut_s
    elapsed *= (until - since) / (elapsed[-1] or 1.0)
    for user, person in people.items():
        positions = timeline.views.rows_of(user)
        later = positions[positions >= timeline.cut]
        is_present = person.present_s and len(later)
        elapsed[later] = person.sample_times(len(later)) - since if is_present else np.inf
    order = np.argsort(elapsed, kind="stable")[: np.isfinite(elapsed).sum()]
    return replace(
        timeline, views=timeline.views.where(order), times=timeline.cut_s + elapsed[order]
    )
