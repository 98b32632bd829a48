"""A user's policy that uses all that 73248df offered one. Released figures depend on this file."""


class Follower:
    """Prefetches a planned file with each plan, keeps what it gets, and hands on what it drops."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.seen = {file for _, file in cluster.history()}
        self.plan = None

    def on_plan(self, plan):
        self.plan = plan
        for user in self.cluster.users:
            new = [file for file in plan.caches[user] if not self.cluster.holders(file)]
            if new and plan.requests[user] * plan.share(user, new[0]) > self.cluster.price / 10:
                self.cluster.prefetch(user, new[0])
                self.make_room(user)

    def on_request(self, request):
        if request.holder is None or request.file not in self.seen:
            self.cluster.keep(request.user, request.file)
            self.make_room(request.user)

    def make_room(self, user):
        cluster = self.cluster
        while cluster.room(user) < 0:
            file = min(
                cluster.cache(user), key=lambda f: cluster.popularity(f) * cluster.random.random()
            )
            for taker in cluster.neighbours(user):
                if taker not in cluster.holders(file) and cluster.room(taker) >= cluster.size(file):
                    cluster.pass_file(user, taker, file)
                    break
            cluster.drop(user, file)
