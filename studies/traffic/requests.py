"""A log in order of time, and one cluster's requests in it, with who is in reach at each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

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
_DRAWS_AT_ONCE = 1_000_000
_MOMENTS_REMEMBERED = 8
"""Every policy asks who is in reach at the same moments, so the last answers are kept."""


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
    """Of each file. Without sizes it is 1, and the capacity is a number of files."""
    capacity: float

    @property
    def window(self) -> int:
        """How many of the log's last requests count as recent."""
        return self.cut // 10

    @cached_property
    def keys(self) -> NDArray[np.int64]:
        """file * N + position for each request, sorted, so that two searches count a file's."""
        count = len(self.times)
        return np.sort(self.views.file.astype(np.int64) * count + np.arange(count))

    def file_facts(self, file: str) -> tuple[float, list[int]]:
        """A file's size and the positions of its requests, of which an unknown file has none."""
        if file not in self._facts:
            (index,), count = indices_of([file], self.file_ids), len(self.times)
            keys = self.keys[slice(*self.keys.searchsorted([index * count, (index + 1) * count]))]
            self._facts[file] = self.size.item(index % len(self.size)), (keys % count).tolist()
        return self._facts[file]

    @cached_property
    def _facts(self) -> dict[str, tuple[float, list[int]]]:
        return {}

    def past(self, holdout: float) -> "Timeline":
        """The part before the cut, with a cut of its own, for a rehearsal."""
        cut = max(1, min(round(self.cut * (1 - holdout)), self.cut - 1))
        views, times = self.views.where(slice(self.cut)), self.times[: self.cut]
        return replace(self, views=views, times=times, cut=cut, cut_s=times[min(cut, self.cut - 1)])

    def spread_over(self, trace: Movement, people: dict[int, PersonContacts]) -> "Timeline":
        """With the later requests of these users spread over their people's present time.

        Everyone else's are squeezed into the length of the trace. All keep their order.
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
    """K members in the order of their ids, and their R requests. `first` are before the cut."""

    timeline: Timeline
    members: Sequence[Member]
    users: Indices
    """(K,) the log's users."""
    links: float | Floats
    """The chance that a link works. With a `trace` it is only for planning."""
    seed: int
    name: str
    """It keeps the clusters' random draws apart."""
    trace: Movement | None = None
    """After its cut, which is at the timeline's."""
    trust: float = 1.0
    """The factor on the links that the trace gives."""

    @property
    def trace_offset_s(self) -> float:
        """What the trace's clock is ahead of the timeline's."""
        assert self.trace
        return self.trace.contacts.since - self.timeline.cut_s

    @cached_property
    def ids(self) -> list[str]:
        return [member.user for member in self.members]

    @cached_property
    def _requests(self) -> tuple[Indices, Indices]:
        """An inactive member has a past, but asks for nothing after the cut."""
        each = [self.timeline.views.rows_of(user) for user in self.users.tolist()]
        for row, member in enumerate(self.members):
            each[row] = each[row] if member.active else each[row][each[row] < self.timeline.cut]
        position, rows = np.concatenate(each), np.arange(len(each)).repeat(list(map(len, each)))
        order = np.argsort(position)
        return position[order].astype(np.int64), rows[order]

    @property
    def position(self) -> Indices:
        """(R,) in the timeline."""
        return self._requests[0]

    @property
    def row(self) -> Indices:
        """(R,) who asks."""
        return self._requests[1]

    @cached_property
    def first(self) -> int:
        return int(self.position.searchsorted(self.timeline.cut))

    @cached_property
    def file(self) -> Indices:
        return self.timeline.views.file[self.position].astype(np.int64)

    @cached_property
    def named(self) -> list[tuple[str, str]]:
        """The ids of each request's user and file."""
        pairs = zip(self.row.tolist(), self.file.tolist(), strict=True)
        return [(self.ids[row], self.timeline.file_ids[file]) for row, file in pairs]

    @cached_property
    def start(self) -> list[list[int]]:
        """Each cache at the cut: its user's last different files, the oldest first."""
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
        """(R - first, K) whom the asker reaches at each replayed request, under every policy."""
        rows, times = self.row[self.first :], self.timeline.times[self.position[self.first :]]
        reach = np.empty((len(rows), len(self.members)), dtype=np.bool_)
        random, step = self.stream("reach"), _DRAWS_AT_ONCE // len(self.members)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            reach[part] = self._reach_of(rows[part], times[part], random)
        return reach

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
        return {}

    def _reach_of(self, rows: Indices, times: Floats, random: np.random.Generator) -> Flags:
        """(len(rows), K) by a draw, or with a trace by a contact before the deadline."""
        shape = len(rows), len(self.members)
        if self.trace is None:
            links = self.links[rows] if isinstance(self.links, np.ndarray) else self.links
            reach = np.asarray(random.random(shape) < links)
        else:
            reach = np.zeros(shape, dtype=np.bool_)
            for row in set(rows.tolist()):
                person, own = self._people[row], np.flatnonzero(rows == row)
                is_met = person.waits(times[own] + self.trace_offset_s) <= self.trace.deadline_s
                reach[np.ix_(own, person.partners)] = is_met
        reach[np.arange(len(rows)), rows] = False
        return reach

    def stream(self, *purpose: int | str) -> np.random.Generator:
        return random_stream(self.seed, self.name, *purpose)

    @cached_property
    def _people(self) -> list[PersonContacts]:
        assert self.trace
        return self.trace.contacts.by_person(self.ids)
