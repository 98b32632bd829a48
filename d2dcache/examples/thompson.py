"""A cache policy of your own, for a backtest's replay: Thompson sampling.

Try it with: d2dcache backtest views.csv --policy thompson.py:Thompson
"""

from collections import Counter


class Thompson:
    """A full cache guesses how often each file is asked for, and drops the lowest guess."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.asked = Counter(file for _, file in cluster.history())

    def on_request(self, request):
        cluster, user = self.cluster, request.user
        self.asked[request.file] += 1
        if request.holder is None:  # No cache in reach had it, so the base station sent it.
            cluster.keep(user, request.file)
        while cluster.room(user) < 0:
            files = cluster.cache(user)
            guesses = cluster.random.gamma([1 + self.asked[file] for file in files])
            cluster.drop(user, files[guesses.argmin()])
