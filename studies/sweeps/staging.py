"""What a trace and sizes add to the points of a study."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from ...common.streams import random_stream
from ...common.wording import format_duration, format_time
from ...demand import Log, Member
from ...demand.segments import Segments, cut
from ...demand.sizes import Sizes
from ...inputs.clusters import assemble
from ...inputs.loading import Conditions
from ...mobility.trust import rehearse, trusted
from ...planner import InputError, Problem, Settings
from ...planner.arrays import Floats, Indices
from .point import Point
from .study import Study


class PointInputs(NamedTuple):
    """Of one point. It travels with each task."""

    segments: Segments | None = None
    past: Floats | None = None
    """(P, P) the links between all of a trace's people in its first half, as measured."""
    later: Floats | None = None
    trust: float = 1.0

    def people(self, point: Point, realisation: int, users: int) -> Indices:
        """Which of the trace's people the users are."""
        assert self.past is not None
        return random_stream(point.seed, realisation, "people").permutation(len(self.past))[:users]

    def links(self, point: Point, realisation: int, users: int) -> tuple[Floats, Floats] | None:
        """Those to plan with, and those to evaluate on."""
        if self.past is None or self.later is None:
            return None
        people = self.people(point, realisation, users)
        pairs = np.ix_(people, people)
        return trusted(self.past[pairs], self.trust), self.later[pairs]

    def problem(
        self,
        settings: Settings,
        active: int,
        preferences: Floats,
        popularity: Floats,
        links: float | Floats,
    ) -> Problem:
        """The active users come first, as the simulator needs them, so ids go by the seats."""
        members = [Member(f"{user:06}", active=user < active) for user in range(len(preferences))]
        if segments := self.segments:
            settings = segments.applied_to(settings)
            preferences, popularity = segments.rows(preferences), segments.rows(popularity)
        return assemble(settings, members, preferences, links=links, popularity=popularity).problem


class Staging:
    """Reads a study's trace and sizes once, and makes the stage of each point from them."""

    def __init__(
        self, study: Study, tables: Mapping[str, Any], log: Log | None, say: Callable[[str], None]
    ) -> None:
        self._study, self._tables, self._log, self._say = study, tables, log, say
        self._said: set[str] = set()
        self._links: dict[float, tuple[Floats, Floats]] = {}
        self._sizes: dict[object, Sizes | None] = {}
        first = study.point(study.grid[0])
        self._movement = self._conditions(first).read_movement(study.reading)
        sizes = self._read_sizes(first)
        self.digests = [sizes.digest] if sizes else []
        if self._movement:
            contacts = self._movement.contacts
            self.digests.append(contacts.digest)
            self._movement.everyone()  # Refuses too many.
            self._tell(
                contacts.description,
                "The pairing of users with the trace's people is made up. Designs plan from the "
                f"contacts before {format_time(contacts.middle)}, and are evaluated on "
                "those after.",
            )

    def filled(self, point: Point) -> Point:
        """Unless the point counts its users, they are all of the trace's people."""
        if not self._movement:
            return point
        people = len(self._movement.contacts.people)
        if point.users is None and point.active_per_m2 is None:
            point = structs.replace(point, users=max(1, people - point.most_inactive))
        if point.most_users > people:
            raise InputError(
                f"the trace has {people:,} people, and a cluster of this study can hold "
                f"{point.most_users:,}; use smaller clusters"
            )
        return point

    def stage(
        self,
        point: Point,
        most_users: int,
        files: Sequence[str],
        sample: Callable[[], tuple[Floats, Floats]],
    ) -> PointInputs:
        """`sample` gives the users' preferences and the popularity, to rehearse on."""
        stage = PointInputs()
        if sizes := self._read_sizes(point):
            sizes = sizes if self._log else sizes.for_generated(files, point.seed)
            segments = cut(sizes, files, most_users)
            stage = PointInputs(segments)
            self._tell(*segments.notes)
        if not self._movement:
            return stage
        movement = replace(self._movement, deadline_s=self._conditions(point).deadline_s)
        past, later = movement.cut(movement.contacts.middle)
        people, deadline_s = movement.contacts.people, movement.deadline_s
        if deadline_s not in self._links:
            self._links[deadline_s] = past.links(people), later.links(people)
        stage = PointInputs(stage.segments, *self._links[deadline_s])
        preferences, popularity = sample()
        users = [people[each] for each in stage.people(point, 0, len(preferences))]
        problem = stage.problem(point, point.most_active, preferences, popularity, 0.0)
        trust = rehearse(past.contacts, deadline_s, users, problem)
        self._tell(
            f"Within {format_duration(deadline_s)}, a rehearsal trusts the links {trust:.0%}."
        )
        return stage._replace(trust=trust)

    def _conditions(self, point: Point) -> Conditions:
        return replace(Conditions.of(point, self._study), **self._tables)

    def _read_sizes(self, point: Point) -> Sizes | None:
        if (key := (point.capacity, point.segment)) not in self._sizes:
            self._sizes[key] = self._conditions(point).read_sizes(self._log, self._study.reading)
        return self._sizes[key]

    def _tell(self, *notes: str) -> None:
        for note in notes:
            if note not in self._said:
                self._said.add(note)
                self._say(note)
