"""What a trace and sizes add to the points of a study."""

from typing import NamedTuple

import numpy as np

from ...common.streams import random_stream
from ...demand import Member
from ...demand.sizes import Segments
from ...inputs.clusters import build_cluster
from ...mobility.movement import trusted
from ...planner import Problem, Settings
from ...planner.arrays import Floats, Indices
from .point import Point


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
        """The active users come first, as the simulator needs them."""
        members = [Member(str(row), active=row < active) for row in range(len(preferences))]
        if segments := self.segments:
            settings = segments.applied_to(settings)
            preferences, popularity = segments.rows(preferences), segments.rows(popularity)
        return build_cluster(
            settings, members, preferences, popularity, links=links, keep_order=True
        ).problem
