"""A few devices with their radio, driven by hand."""

import numpy as np

from d2dcache.agents.adaptive import AdaptiveCache, CacheTerms
from d2dcache.agents.cache import FileFacts
from d2dcache.agents.device_plan import AgreedPlan
from d2dcache.agents.radio import DeviceRadio
from d2dcache.agents.policies.tuning import Tuning
from d2dcache.protocol import decode, encode


class Devices:
    """Every message goes through its bytes, and `heard` lists each device's."""

    def __init__(self, held, capacity=1, prices=(0.1, 0.05), sizes=None, popularity=None, **tuning):
        self.size = lambda file: float((sizes or {}).get(file, 1))
        self.popularity = popularity or {}
        terms = CacheTerms(
            capacity=capacity,
            slots=capacity,
            prefetch_price=prices[0],
            transfer_price=prices[1],
            tuning=Tuning(**tuning),
        )
        self.caches = {
            user: AdaptiveCache(user, terms, [(file, self.size(file)) for file in files])
            for user, files in held.items()
        }
        self.heard = {user: [] for user in held}
        self.radio = DeviceRadio(self.deliver, self.download)
        self.counts = self.radio.counts

    def deliver(self, users, message):
        replies = []
        for user in users:
            self.heard[user].append(message)
            if reply := self.caches[user].receive(decode(encode(message))):
                replies.append(decode(encode(reply)))
        return replies

    def download(self, file):
        return FileFacts(self.size(file), self.popularity.get(file, 0.0))

    def others(self, user):
        return [each for each in self.caches if each != user]

    def plan(self, caches, requests, link=1.0, reach=None):
        """`requests` has, for each user, the number of requests that it expects for each file."""
        files = sorted({file for row in requests.values() for file in row})
        rows = [[requests.get(user, {}).get(file, 0.0) for file in files] for user in self.caches]
        planned = [caches.get(user, ()) for user in self.caches]
        column = {file: place for place, file in enumerate(files)}
        agreed = AgreedPlan(planned, np.array(rows, float), link, column, {}, self.size)
        for row, cache in enumerate(self.caches.values()):
            cache.adopt(agreed.part(row))
        for user, cache in self.caches.items():
            self.radio.carry(cache.announce(), (reach or self.others)(user))
        for cache in self.caches.values():
            self.radio.carry(cache.prefetch(), ())

    def request(self, user, file, reach=None):
        steps = self.caches[user].request(file)
        return self.radio.carry(steps, self.others(user) if reach is None else reach)

    def holdings(self):
        return {user: "".join(sorted(cache.files)) for user, cache in self.caches.items()}
