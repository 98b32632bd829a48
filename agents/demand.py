"""What one device expects to be asked for next, by its own user and by its neighbours.

Each stream of requests is taken as a mixture. A neighbour's next request repeats one that the
device has heard lately, or follows the *background*, or is for a file that nothing foretold. The
background is the plan's preferences, blended with the base station's popularity. The own user's
next request either repeats one of that user's own, or is made as a neighbour's is.

The weights are learned on the way: after each request, a weight moves a little toward the share of
that request which its part of the mixture explains. So a plan that tastes have left behind soon
counts for nothing.

Time is counted in requests, so a device needs no clock.
"""

from msgspec import Struct

from ..protocol.peer_messages import Query
from .device_plan import DevicePlan

_PLAN_WEIGHT = 0.7
"""The weight of the plan's preferences in the background. Popularity has the rest."""
_OWN_MEMORY = 0.7
"""How long a user's own request counts as recent, in own requests for each slot of its cache."""
_HEARD_MEMORY = 3
"""How long a heard query counts as recent, in queries for each slot in reach."""
_LEARNING_RATE = 1 / 40
_FIRST_OWN_REPEATS = 0.1
_LEAST_WEIGHT = 0.01
"""A learned weight stays this far from 0 and 1, from which it could never move again."""
_FIRST_WEIGHT_IN_REQUESTS = 5
"""A user's first requests move its weight of repeats faster, as if this many had come before."""
_RESCALE_AT = 1000.0
_TINY = 1e-12


class Background(Struct, frozen=True, gc=False):
    """A file's share of requests by the plan and popularity alone, apart from any repeats."""

    file: str
    popularity: float
    own: float
    """Its share of the own user's requests."""
    nearby: float
    """Its share of the neighbours' requests."""


class RecentShares:
    """Each file's share of a stream's recent requests. Older requests count exponentially less.

    No old count is faded. Instead each new request counts more than the one before. Now and then
    all counts are scaled down and the negligible ones are forgotten, which bounds the memory.
    """

    def __init__(self, memory: float) -> None:
        self.set_memory(memory)
        self._counts: dict[str, float] = {}
        self._step, self._total = 1.0, _TINY

    def set_memory(self, requests: float) -> None:
        """Let a request's weight fall to about a third over so many later requests."""
        self._growth = 1 + 1 / requests

    def add(self, file: str) -> None:
        self._step = step = self._step * self._growth
        self._total += step
        self._counts[file] = self._counts.get(file, 0.0) + step
        if step > _RESCALE_AT:
            self._counts = {file: n / step for file, n in self._counts.items() if n > 1}
            self._step, self._total = 1.0, self._total / step

    def share(self, file: str) -> float:
        return self._counts.get(file, 0.0) / self._total


class DemandModel:
    """One device's expectations, which it updates with each plan, request and query."""

    def __init__(self, slots: float, heard_repeats: float, plan: DevicePlan) -> None:
        """`slots` is how many files a cache usually holds. `heard_repeats` is a first weight."""
        self._slots = slots
        self._own = RecentShares(_OWN_MEMORY * slots)
        self._heard = RecentShares(_HEARD_MEMORY * slots)
        self._own_repeats, self._heard_repeats = _FIRST_OWN_REPEATS, heard_repeats
        self._background_weight = 1 - heard_repeats
        self._own_requests = _FIRST_WEIGHT_IN_REQUESTS
        self.adopt(plan)
        self._activity = self._planned_activity
        """The own user's share of the last few requests, since people ask in bursts."""

    def adopt(self, plan: DevicePlan) -> None:
        expected = plan.expected
        own, nearby = expected.own_total, expected.nearby_total
        self._plan = plan
        self._own_scale = _PLAN_WEIGHT / (own or 1.0)
        self._nearby_scale = _PLAN_WEIGHT / (nearby or 1.0)
        self._planned_activity = own / (own + nearby or 1.0)
        self._activity_rate = 1 / (2 + expected.neighbours)
        self._heard.set_memory(_HEARD_MEMORY * self._slots * (1 + expected.neighbours))

    def background(self, file: str, popularity: float) -> Background:
        """What the plan and this popularity say about a file. It holds until the next plan."""
        own = nearby = (1 - _PLAN_WEIGHT) * popularity
        if (column := self._plan.column.get(file)) is not None:
            own += self._own_scale * self._plan.expected.own.item(column)
            nearby += self._nearby_scale * self._plan.expected.nearby.item(column)
        return Background(file, popularity, own, nearby)

    def shares(self, background: Background) -> tuple[float, float]:
        """The chances that the next request is for this file and is the own user's, or not."""
        repeated = self._heard_repeats * self._heard.share(background.file)
        own = repeated + self._background_weight * background.own
        own += self._own_repeats * (self._own.share(background.file) - own)
        nearby = repeated + self._background_weight * background.nearby
        activity = (self._activity + self._planned_activity) / 2
        return activity * own, (1 - activity) * nearby

    def nearby_share(self, background: Background) -> float:
        """The chance that a neighbour's next request is for this file."""
        repeated = self._heard_repeats * self._heard.share(background.file)
        return repeated + self._background_weight * background.nearby

    def query_for(self, user: str, background: Background) -> Query:
        """The device's query for a file, which says what explains the request."""
        expected = self._background_weight * background.nearby
        total = self.nearby_share(background)
        repeated = _bounded((total - expected) / (total + _TINY))
        return Query(user, background.file, repeated, _bounded(expected / (total + _TINY)))

    def remember(self, background: Background) -> None:
        """Learn from a request of the own user, which may lie in the past."""
        otherwise = self._heard_repeats * self._heard.share(background.file)
        otherwise += self._background_weight * background.own
        repeated = self._own_repeats * self._own.share(background.file)
        explained = repeated / (repeated + (1 - self._own_repeats) * otherwise + _TINY)
        self._own_requests += 1
        rate = max(1 / self._own_requests, _LEARNING_RATE)
        self._own_repeats += rate * (_bounded(explained) - self._own_repeats)
        self._own.add(background.file)

    def note_own_request(self, background: Background) -> None:
        self.remember(background)
        self._activity += self._activity_rate * (1 - self._activity)

    def note_query(self, query: Query, is_own: bool = False) -> None:
        """Learn from a query. The device's own queries foretell its neighbours' as well."""
        self._heard.add(query.file)
        self._heard_repeats += _LEARNING_RATE * (query.repeated - self._heard_repeats)
        self._background_weight += _LEARNING_RATE * (query.expected - self._background_weight)
        if not is_own:
            self._activity -= self._activity_rate * self._activity


def _bounded(weight: float) -> float:
    return _LEAST_WEIGHT if weight < _LEAST_WEIGHT else min(weight, 1 - _LEAST_WEIGHT)
