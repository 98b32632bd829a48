"""A cache policy of your own that cooperates: N-chance forwarding.

Each cache is an LRU. But the cluster's last copy of a file is not simply dropped: it is passed to a
random neighbour, up to N times unless somebody asks for it in between. The idea is from Dahlin,
Wang, Anderson and Patterson, "Cooperative Caching" (OSDI 1994).

Try it with: d2dcache backtest views.csv --policy n_chance.py:NChance --transfer-price 0.05
"""

CHANCES = 2


class NChance:
    def __init__(self, cluster):
        self.cluster = cluster
        # For each user, how often each of its files may still be passed on, the oldest file first.
        self.chances = {user: dict.fromkeys(cluster.cache(user), CHANCES) for user in cluster.users}

    def on_request(self, request):
        cluster, user, file = self.cluster, request.user, request.file
        if cluster.size(file) > cluster.capacity:
            return
        cluster.keep(user, file)
        self.make_newest(user, file, CHANCES)
        if request.holder is not None:
            self.chances[request.holder][file] = CHANCES
        while cluster.room(user) < 0:
            oldest = next(iter(self.chances[user]))
            neighbours = cluster.neighbours(user)
            if self.chances[user][oldest] and neighbours and cluster.holders(oldest) == [user]:
                self.forward(user, neighbours[cluster.random.integers(len(neighbours))], oldest)
            self.drop(user, oldest)

    def forward(self, giver, taker, file):
        """Pass a file on. The taker drops its oldest files, and does not pass those in turn."""
        self.cluster.pass_file(giver, taker, file)
        self.make_newest(taker, file, self.chances[giver][file] - 1)
        while self.cluster.room(taker) < 0:
            self.drop(taker, next(iter(self.chances[taker])))

    def make_newest(self, user, file, chances):
        self.chances[user].pop(file, None)
        self.chances[user][file] = chances

    def drop(self, user, file):
        self.cluster.drop(user, file)
        del self.chances[user][file]
