"""A few devices with one policy, driven by hand."""

import numpy as np

from d2dcache.agents.cache import DevicePast, FileRequest
from d2dcache.agents.cache_group import CacheGroup
from d2dcache.agents.device_plan import AgreedPlan, FileCatalogue
from d2dcache.agents.player import follow_plan, serve
from d2dcache.agents.policies import Tuning, built_in_policy
from d2dcache.agents.policy import CacheTerms
from d2dcache.agents.totals import TrafficTotals
from d2dcache.common.own_limits import OwnLimits


class Devices:
    """Each user has asked for its files of `held`. Without a `policy`, they run `adaptive`."""

    def __init__(
        self,
        held,
        capacity=1,
        prices=(0.1, 0.05),
        sizes=None,
        popularity=None,
        policy=None,
        limits=None,
        **tuning,
    ):
        self.size = lambda file: float((sizes or {}).get(file, 1))
        self.popularity = popularity or {}
        terms = CacheTerms(
            capacity=capacity,
            slots=capacity,
            has_sizes=bool(sizes),
            prefetch_price=prices[0],
            transfer_price=prices[1],
            seed=0,
            cluster="1",
        )
        self.group, self.totals = CacheGroup(terms), TrafficTotals()
        self.caches = self.group.caches
        make = policy or built_in_policy("adaptive", Tuning(**tuning)).make
        for user, files in held.items():
            past = DevicePast(list(files), {file: self.size(file) for file in files})
            past = past._replace(limits=OwnLimits(*(limits or {}).get(user, ())))
            self.group.start(user, make, past)

    def others(self, user):
        return [each for each in self.caches if each != user]

    def plan(self, caches, requests, link=1.0, reach=None):
        """`requests` has, for each user, the number of requests that it expects for each file."""
        files = sorted(
            {file for each in (requests, caches) for row in each.values() for file in row}
        )
        rows = np.array(
            [[requests.get(user, {}).get(file, 0.0) for file in files] for user in self.caches]
        )
        totals = rows.sum(axis=1)
        column = {file: place for place, file in enumerate(files)}
        catalogue = FileCatalogue(column, {}, {file: self.size(file) for file in files})
        planned = {user: caches.get(user, ()) for user in self.caches}
        agreed = AgreedPlan(planned, rows / totals.clip(1e-9)[:, None], totals, link, catalogue)
        parts = {user: agreed.part(user) for user in self.caches}
        in_reach = {user: frozenset((reach or self.others)(user)) for user in self.caches}
        self.group.play(follow_plan(parts, in_reach, self.totals))

    def request(self, user, file, reach=None):
        in_reach = frozenset(self.others(user) if reach is None else reach)
        facts = self.size(file), self.popularity.get(file, 0.0)
        request = FileRequest(user, file, 0.0, in_reach, *facts)
        return self.group.play(serve([request], self.totals))[0]

    @property
    def passed(self):
        """How much has been sent to devices that had not asked for it."""
        return self.totals.transfers - self.totals.neighbour_hits

    def holdings(self):
        return {user: "".join(sorted(cache.files())) for user, cache in self.caches.items()}
