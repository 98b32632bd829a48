"""What one device expects to be asked for next, by its own user and by its neighbours.

Anyone's chance of asking for a file is a weighted sum of three *sources*: the plan, any popularity
that is newer than the plan, and the requests that the device has heard lately. Each weight is the
number of queries that its source has explained, over the number that it foretold, among the files
that the device holds. Those are few, so a device also watches how many of all queries are for
files that the plan knows. A plan that tastes have left behind then soon counts for nothing, and
the recent requests take its place. Until there is evidence, popularity is taken to explain all
the requests that the plan does not, such as those for news that came after it.

The own user may also repeat one of its last few files, or return to a long-time favourite. How
often it does is learned from its own requests.

Time is counted in requests, so a device needs no clock.
"""

from collections.abc import Collection, Mapping

from msgspec import Struct

from d2dcache.agents.device_plan import NO_CATALOGUE, DevicePlan
from d2dcache.protocol.peer_messages import Query

_POPULARITY_WEIGHT = 0.15
"""The weight of popularity beside the plan's preferences."""
_FIRST_WEIGHT_IN_QUERIES = 5.0
"""What a device assumes before any evidence counts as much as so many foretold queries."""
_EVIDENCE_MEMORY = 10
"""How long what the sources foretold counts, as a multiple of how long a request is recent."""
_SHORT_MEMORY, _LONG_MEMORY = 0.5, 20
"""How long a user's own requests count as its last few, and toward its favourites.

Both are in own requests, for each slot of the cache.
"""
_FIRST_HABIT, _LEAST_HABIT = 0.03, 0.01
"""The weight of each of those two at first, and the one that it never falls below."""
_HABIT_RANGE = 1 - 3 * _LEAST_HABIT
_FIRST_HABIT_IN_REQUESTS, _HABIT_MEMORY = 5.0, 40.0
"""The weights are means over so many own requests at first, and over so many at most."""
_RESCALE_AT = 1000.0
_TINY = 1e-12


class FileCopy(Struct, gc=False):
    """A copy that a device holds, or thinks of holding."""

    file: str
    size: float
    planned_own: float
    """The file's share of the own user's requests, by the plan."""
    planned_nearby: float
    """The file's share of the neighbours' requests, by the plan."""
    popularity: float
    """The popularity that came with the file, if any. One that came with the plan is in that."""
    heard: float = 0.0
    """The file's share of the requests that the device has heard lately."""
    covered: float = 0.0
    """The chance that another copy would meet a request for this file."""
    saving: float = 0.0
    """The downloads that it saves for each request in reach, as last worked out."""


class Source:
    """One source of expectations, with the evidence for its weight."""

    def __init__(self, weight: float) -> None:
        self.weight = weight
        self.explained = self._foretold = 0.0

    def review(self, foretold: float, fading: float, assumed: float) -> None:
        """Work the weight out again, now that the source has foretold so many more queries."""
        self.explained *= fading
        self._foretold = (self._foretold + foretold) * fading
        self.weight = _ratio(self.explained, self._foretold, assumed)


def _ratio(came: float, foretold: float, assumed: float) -> float:
    """The queries that came over those that were foretold. With few, it stays near `assumed`."""
    return (came + assumed * _FIRST_WEIGHT_IN_QUERIES) / (foretold + _FIRST_WEIGHT_IN_QUERIES)


class Habit:
    """Each file's share of a user's recent requests, and how often the user follows those shares.

    No old count is faded. Instead each new request counts more than the one before. Now and then
    all counts are scaled down and the negligible ones are forgotten, which bounds the memory.
    """

    def __init__(self, memory: float) -> None:
        """A request's weight falls to about a third over `memory` later ones."""
        self.weight = _FIRST_HABIT
        self.counts: dict[str, float] = {}
        self.scale = 0.0
        """The factor that turns a count into the chance that the habit leads to its file next."""
        self._growth, self._step, self._total = 1 + 1 / memory, 1.0, 0.0

    def add(self, file: str, explained: float, rate: float) -> None:
        """Count a request, and move the weight toward the share of it that the habit explained."""
        self.weight += rate * (_LEAST_HABIT + explained * _HABIT_RANGE - self.weight)
        self._step = step = self._step * self._growth
        self._total += step
        counts = self.counts
        counts[file] = counts.get(file, 0.0) + step
        if step > _RESCALE_AT:
            self.counts = {each: n / step for each, n in counts.items() if n > 1.0}
            self._step, self._total = 1.0, self._total / step
        self.scale = self.weight / self._total


class DemandModel:
    """One device's expectations, which it updates with each plan, request and query."""

    def __init__(self, slots: float, repeats: float, transfer_saving: float) -> None:
        """`slots` is how many files a cache usually holds, and `repeats` a first weight.

        `transfer_saving` is what a transfer saves of the download that it replaces.
        """
        self._slots, self._repeats, self._transfer_saving = slots, repeats, transfer_saving
        self._planned, self._popular = Source(1.0), Source(_POPULARITY_WEIGHT)
        self._heard = Source(repeats)
        self._own_requests = self._queries = self._library_queries = 0
        """How many there have been of each since the last review."""
        self._last_few, self._favourites = Habit(_SHORT_MEMORY * slots), Habit(_LONG_MEMORY * slots)
        self._habit_requests = _FIRST_HABIT_IN_REQUESTS
        self._plan = DevicePlan("", (), NO_CATALOGUE, {})
        self._library_share = self._own_scale = self._nearby_scale = 0.0
        self.members_in_reach, self.slots_in_reach = 1.0, slots
        """A request counts as recent for so many more, about as long as LRU would keep its file."""
        self._planned_activity = self._recent_activity = self._activity = 0.5
        """The own user's share of the requests in reach: by the plan, lately, and their mean."""

    def adopt(self, plan: DevicePlan) -> None:
        in_library = plan.own_requests + plan.nearby_requests or 1.0
        self._library_share = in_library / (plan.requests or 1.0)
        weight = (1.0 - _POPULARITY_WEIGHT) * self._library_share
        self._own_scale = weight / (plan.own_requests or 1.0)
        self._nearby_scale = weight / (plan.nearby_requests or 1.0)
        self._planned_activity = self._recent_activity = plan.own_requests / in_library
        self._plan = plan

    def as_planned(self, file: str, size: float) -> FileCopy:
        """A copy with the popularity that came with the plan."""
        copy = self.as_received(file, size, 0.0)
        blended = _POPULARITY_WEIGHT * self._plan.popularity(file)
        copy.planned_own += blended
        copy.planned_nearby += blended
        return copy

    def as_received(self, file: str, size: float, popularity: float) -> FileCopy:
        own, nearby = self._plan.expected(file)
        return FileCopy(file, size, own * self._own_scale, nearby * self._nearby_scale, popularity)

    def note_own_request(self, copy: FileCopy) -> None:
        self._own_requests += 1
        self.learn_habits(copy)
        copy.heard += 1.0 / self.slots_in_reach

    def learn_habits(self, copy: FileCopy) -> None:
        """Learn from a request of the own user, which may lie in the past."""
        last_few, favourites, file = self._last_few, self._favourites, copy.file
        repeat = last_few.scale * last_few.counts.get(file, 0.0)
        favourite = favourites.scale * favourites.counts.get(file, 0.0)
        other = self._planned.weight * copy.planned_own + self._popular.weight * copy.popularity
        total = repeat + favourite + (1.0 - last_few.weight - favourites.weight) * other + _TINY
        if self._habit_requests < _HABIT_MEMORY:
            self._habit_requests += 1.0
        rate = 1.0 / self._habit_requests
        last_few.add(file, repeat / total, rate)
        favourites.add(file, favourite / total, rate)

    def note_queries(
        self, queries: Collection[Query], held: Mapping[str, FileCopy]
    ) -> list[FileCopy]:
        """Learn from the neighbours' queries. Returns the copy for each one that it answered."""
        library, answered, in_library = self._plan.catalogue.column, [], 0
        for query in queries:
            if (file := query.file) in library:
                in_library += 1
            if file in held:
                answered.append(copy := held[file])
                self._explain(copy)
        self._queries += len(queries)
        self._library_queries += in_library
        return answered

    def _explain(self, copy: FileCopy) -> None:
        """Share one query out among the sources, by how much each foretold it."""
        planned, popular, heard = self._planned, self._popular, self._heard
        total = self._nearby_share(copy) + _TINY
        planned.explained += planned.weight * copy.planned_nearby / total
        popular.explained += popular.weight * copy.popularity / total
        heard.explained += heard.weight * copy.heard / total
        copy.heard += 1.0 / self.slots_in_reach

    def note_offer(self, copy: FileCopy, share: float) -> None:
        """Put down to recent requests whatever more the giver of a passed file expects of it."""
        unexplained = share - self._nearby_share(copy)
        copy.heard = min(max(unexplained, 0.0) / (self._heard.weight + _TINY), 1.0)

    def review(self, copies: Collection[FileCopy], neighbours: float) -> None:
        """Weigh the sources again, and value the copies afresh."""
        own, queries = self._own_requests, self._queries
        self.members_in_reach = 1.0 + neighbours
        self.slots_in_reach = self._slots * self.members_in_reach
        elapsed = (own + queries) / self.slots_in_reach
        planned, popular, heard, ageing = 0.0, 0.0, 0.0, 1.0 + elapsed
        for copy in copies:
            planned += copy.planned_nearby
            popular += copy.popularity
            heard += copy.heard
            copy.heard /= ageing
        fading = 1 / (1.0 + elapsed / _EVIDENCE_MEMORY)
        self._planned.review(planned * queries, fading, 1.0)
        self._planned.weight *= min(
            _ratio(self._library_queries, self._library_share * queries, 1.0), 1.0
        )
        unplanned = 1.0 - self._planned.weight * self._library_share
        self._popular.review(popular * queries, fading, max(unplanned, _POPULARITY_WEIGHT))
        self._heard.review(
            heard * queries, fading, self._repeats + max(1.0 - self._planned.weight, 0.0)
        )
        self._own_requests = self._queries = self._library_queries = 0
        # People ask in bursts, so the last few requests tell who will make the next.
        earlier = 2 + neighbours
        self._recent_activity = (earlier * self._recent_activity + own) / (earlier + own + queries)
        self._activity = (self._recent_activity + self._planned_activity) / 2
        for copy in copies:
            self.value(copy)

    def value(self, copy: FileCopy) -> None:
        """Work out what a copy saves, by rule 1 of adaptive.py."""
        last_few, favourites, by_plan = self._last_few, self._favourites, self._planned.weight
        anyone = self._popular.weight * copy.popularity + self._heard.weight * copy.heard
        own = (
            last_few.scale * last_few.counts.get(copy.file, 0.0)
            + favourites.scale * favourites.counts.get(copy.file, 0.0)
            + (1.0 - last_few.weight - favourites.weight) * (anyone + by_plan * copy.planned_own)
        )
        saved, covered, activity = self._transfer_saving, copy.covered, self._activity
        nearby = (anyone + by_plan * copy.planned_nearby) * saved * (1.0 - covered)
        copy.saving = activity * own * (1.0 - saved * covered) + (1.0 - activity) * nearby

    def _nearby_share(self, copy: FileCopy) -> float:
        """The chance that a neighbour's next request is for this file."""
        return (
            self._planned.weight * copy.planned_nearby
            + self._popular.weight * copy.popularity
            + self._heard.weight * copy.heard
        )
