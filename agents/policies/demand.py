"""What one device expects to be asked for next, by its own user and by its neighbours.

Each stream of requests is taken as a mixture. A neighbour's next request repeats one that the
device has heard lately, or follows the *background*, or is for a file that nothing foretold. The
background is the plan's preferences, blended with the base station's popularity. The own user's
next request repeats one of its last few, or returns to one of its favourites over a longer time, or
is made as a neighbour's is.

The weights are learned on the way: after each request, a weight moves a little toward the share of
that request which its part of the mixture explains. So a plan that tastes have left behind soon
counts for nothing.

Time is counted in requests, so a device needs no clock.
"""

from collections.abc import Collection, Iterable

from msgspec import Struct

from d2dcache.agents.device_plan import DevicePlan
from d2dcache.protocol.peer_messages import Query

_PLAN_WEIGHT = 0.7
"""The weight of the plan's preferences in the background. Popularity has the rest."""
_SHORT_MEMORY, _LONG_MEMORY = 0.5, 20
"""How long a user's own requests count as its last few, and toward its favourites.

Both are in own requests, for each slot of the cache.
"""
_HEARD_MEMORY = 1
"""How long a heard query counts as recent, in queries for each slot in reach.

That is about as long as the caches in reach would keep the file under LRU.
"""
_LEARNING_RATE = 1 / 40
_FIRST_OWN_WEIGHT = 0.05
_LEAST_WEIGHT = 0.01
"""A learned weight stays this far from 0 and 1, from which it could never move again."""
_FIRST_WEIGHT_IN_REQUESTS = 5
"""A user's first requests move its own two weights faster, as if this many had come before."""
_RESCALE_AT = 1000.0
_TINY = 1e-12


class Background(Struct, frozen=True, gc=False):
    """A file's share of requests by the plan and popularity alone, apart from any repeats."""

    file: str
    popularity: float
    own: float
    """The file's share of the own user's requests."""
    nearby: float
    """The file's share of the neighbours' requests."""
    fresh: float
    """A further share of both, from a popularity that is newer than the plan.

    It is kept apart, because it still counts when the plan has lost its weight.
    """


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

    def add(self, files: Iterable[str]) -> None:
        counts, step, total, growth = self._counts, self._step, self._total, self._growth
        for file in files:
            step *= growth
            total += step
            counts[file] = counts.get(file, 0.0) + step
            if step > _RESCALE_AT:
                self._counts = counts = {each: n / step for each, n in counts.items() if n > 1}
                step, total = 1.0, total / step
        self._step, self._total = step, total

    def share(self, file: str) -> float:
        return self._counts.get(file, 0.0) / self._total


class DemandModel:
    """One device's expectations, which it updates with each plan, request and query."""

    def __init__(self, slots: float, heard_repeats: float, plan: DevicePlan) -> None:
        """`slots` is how many files a cache usually holds. `heard_repeats` is a first weight."""
        self._slots = slots
        self._last_few = RecentShares(_SHORT_MEMORY * slots)
        self._favourites = RecentShares(_LONG_MEMORY * slots)
        self._heard = RecentShares(_HEARD_MEMORY * slots)
        self._last_few_weight = self._favourites_weight = _FIRST_OWN_WEIGHT
        self._heard_repeats = heard_repeats
        self._background_weight = 1 - heard_repeats
        self._own_requests = _FIRST_WEIGHT_IN_REQUESTS
        self.adopt(plan)
        self._activity = self._planned_activity
        """The own user's share of the last few requests, since people ask in bursts."""

    def adopt(self, plan: DevicePlan) -> None:
        own, nearby = plan.own_requests, plan.nearby_requests
        self._plan = plan
        self._own_scale = _PLAN_WEIGHT / (own or 1.0)
        self._nearby_scale = _PLAN_WEIGHT / (nearby or 1.0)
        self._planned_activity = own / (own + nearby or 1.0)
        self._activity_rate = 1 / (2 + plan.neighbours)
        self._heard.set_memory(_HEARD_MEMORY * self._slots * (1 + plan.neighbours))

    def as_planned(self, file: str) -> Background:
        """A file's background by the plan, and by the popularity that came with the plan."""
        popularity = self._plan.popularity(file)
        own, nearby = self._planned_shares(file)
        blended = (1 - _PLAN_WEIGHT) * popularity
        return Background(file, popularity, own + blended, nearby + blended, fresh=0.0)

    def as_received(self, file: str, popularity: float) -> Background:
        """A file's background by the plan, and by the popularity that came with the file."""
        own, nearby = self._planned_shares(file)
        return Background(file, popularity, own, nearby, fresh=(1 - _PLAN_WEIGHT) * popularity)

    def shares(self, background: Background) -> tuple[float, float]:
        """The chances that the next request is for this file and is the own user's, or not."""
        lately = self._lately(background)
        last_few, favourite, other = self._own_parts(background, lately)
        nearby = lately + self._background_weight * background.nearby
        activity = (self._activity + self._planned_activity) / 2
        return activity * (last_few + favourite + other), (1 - activity) * nearby

    def nearby_share(self, background: Background) -> float:
        """The chance that a neighbour's next request is for this file."""
        return self._lately(background) + self._background_weight * background.nearby

    def explain(self, background: Background) -> tuple[float, float]:
        """The chances that a request repeats a recent query, and that it follows the background."""
        expected = self._background_weight * background.nearby
        total = self.nearby_share(background)
        return _bounded((total - expected) / (total + _TINY)), _bounded(expected / (total + _TINY))

    def remember(self, background: Background) -> None:
        """Learn from a request of the own user, which may lie in the past."""
        last_few, favourite, other = self._own_parts(background, self._lately(background))
        total = last_few + favourite + other + _TINY
        self._own_requests += 1
        rate = max(1 / self._own_requests, _LEARNING_RATE)
        self._last_few_weight += rate * (_bounded(last_few / total) - self._last_few_weight)
        self._favourites_weight += rate * (_bounded(favourite / total) - self._favourites_weight)
        self._last_few.add([background.file])
        self._favourites.add([background.file])

    def count_favourites(self, files: Iterable[str]) -> None:
        """Count earlier requests of the own user toward its favourites, and learn nothing else."""
        self._favourites.add(files)

    def note_own_request(self, background: Background) -> None:
        self.remember(background)
        self._activity += self._activity_rate * (1 - self._activity)

    def note_queries(self, queries: Collection[Query], are_own: bool = False) -> None:
        """Learn from some queries. The device's own foretell its neighbours' as well."""
        self._heard.add([query.file for query in queries])
        repeats, background, activity = self._heard_repeats, self._background_weight, self._activity
        fading = 1.0 if are_own else 1 - self._activity_rate
        for query in queries:
            repeats += _LEARNING_RATE * (query.repeated - repeats)
            background += _LEARNING_RATE * (query.expected - background)
            activity *= fading
        self._heard_repeats, self._background_weight, self._activity = repeats, background, activity

    def _planned_shares(self, file: str) -> tuple[float, float]:
        """The plan's part of the background, for the own user and for the neighbours."""
        own, nearby = self._plan.expected(file)
        return self._own_scale * own, self._nearby_scale * nearby

    def _lately(self, background: Background) -> float:
        """The part of anyone's chance of asking for a file that rests on news since the plan."""
        weight = self._heard_repeats
        return weight * self._heard.share(background.file) + (1 - weight) * background.fresh

    def _own_parts(self, background: Background, lately: float) -> tuple[float, float, float]:
        """The three parts of the chance that the own user's next request is for this file."""
        last_few, favourites = self._last_few_weight, self._favourites_weight
        return (
            last_few * self._last_few.share(background.file),
            favourites * self._favourites.share(background.file),
            (1 - last_few - favourites) * (lately + self._background_weight * background.own),
        )


def _bounded(weight: float) -> float:
    return _LEAST_WEIGHT if weight < _LEAST_WEIGHT else min(weight, 1 - _LEAST_WEIGHT)
