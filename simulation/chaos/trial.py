"""One run: a cluster goes through a storm and must recover, while a bystander must not notice.

Some runs have one. It shares the process, the clock and the user ids of the troubled cluster, so
any state that leaks between two coordinators or two agents shows there.
"""

from collections.abc import Generator
from functools import partial

from .clock import ROUND, Clock, Script
from .cluster import CHANGES, Cluster
from .promises import BrokenPromise, Promise, rounds_for_an_epoch, rounds_to_recover
from .storm import Storm
from .trace import line

_GLANCE = ROUND // 4
_LONGEST_STORMY_EPOCH = 20 * ROUND
_BYSTANDERS = 3
_BYSTANDER_CHANCE = 0.2
_MEMBERS_CHANGES = CHANGES[1:]
_STAYERS_CHANGES = CHANGES[2:]


class Trial:
    def __init__(self, seed: int, users: int, epochs: int, trace: list[str] | None = None) -> None:
        """With a `trace`, it appends a line to it for everything that happens."""
        self.rounds_to_recover = 0.0
        self._clock = Clock()
        self._epochs = epochs
        self._trace = trace
        names = [f"user{number}" for number in range(1, users + 1)]
        storm = Storm("troubled", seed, self._clock, trace)
        storm.begin()
        self.patience = storm.random.choice([2, 2, 3])
        self.troubled = Cluster(storm, names, self.patience)
        self.bystander = None
        if storm.chance(_BYSTANDER_CHANCE):
            calm = Storm("bystander", seed, self._clock, trace)
            self.bystander = Cluster(calm, names[:_BYSTANDERS], self.patience)

    def run(self) -> BrokenPromise | None:
        try:
            if self.bystander:
                self._clock.start(self._stand_by(self.bystander))
            self._clock.run(self._weather(self.troubled))
            self._clock.run(self._recover(self.troubled))
        except BrokenPromise as error:
            broken = error
        except Exception as error:
            broken = BrokenPromise(Promise.NO_EXCEPTION, repr(error))
        else:
            return None
        if self._trace is not None:
            self._trace.append(line(self._clock.now, "VIOLATION", f"{broken.promise}: {broken}"))
        return broken

    def _weather(self, cluster: Cluster) -> Script:
        storm = cluster.storm
        churn = storm.random.uniform(0.1, 0.6)
        for opened in range(self._epochs):
            patience_ends = self._clock.now + _LONGEST_STORMY_EPOCH
            while not cluster.station.is_idle and self._clock.now < patience_ends:
                yield _GLANCE
            for user in cluster.users:
                if storm.chance(churn if opened else 0.9):
                    cluster.change(user, _MEMBERS_CHANGES)
                if storm.chance(churn / 2):
                    rounds = storm.random.choice([1, 8])
                    storm.ends_within(rounds, partial(cluster.change, user, _MEMBERS_CHANGES))
            if cluster.station.is_idle:
                cluster.open_epoch()
            yield storm.up_to(storm.up_to(4 * ROUND))
        yield storm.up_to(storm.up_to(3 * self.patience * ROUND))
        storm.end()

    def _recover(self, cluster: Cluster) -> Script:
        allowed = rounds_to_recover(self.patience)
        self.rounds_to_recover = yield from self._settle(cluster, allowed, Promise.PROGRESS)
        yield ROUND + _GLANCE  # Time for those set aside to say Hello.
        yield from self._clean_epoch(cluster, rounds_for_an_epoch(self.patience), Promise.PROGRESS)

    def _stand_by(self, cluster: Cluster) -> Script:
        for user in cluster.users:
            cluster.change(user, _STAYERS_CHANGES)
        while True:
            yield from self._clean_epoch(cluster, 1, Promise.ISOLATION)
            yield cluster.storm.up_to(10 * ROUND)
            cluster.change(cluster.storm.random.choice(cluster.users), _STAYERS_CHANGES)

    def _clean_epoch(self, cluster: Cluster, rounds: int, promise: Promise) -> Script:
        """Without faults, an epoch commits the central solve for exactly the live members."""
        barred = cluster.station.barred()
        epoch = cluster.open_epoch()
        yield from self._settle(cluster, rounds, promise)
        outcome = cluster.checker.outcomes.get(epoch)
        planned, due = sorted(outcome.caches if outcome else []), sorted(cluster.live_members())
        if {*planned} - barred != {*due} - barred:
            raise BrokenPromise(promise, f"epoch {epoch} planned for {planned}, not for {due}")
        if outcome and not outcome.is_right:
            raise BrokenPromise(Promise.CORRECTNESS, f"epoch {epoch} is not the central solve")

    def _settle(
        self, cluster: Cluster, rounds: int, promise: Promise
    ) -> Generator[int, None, float]:
        """Wait until nothing is left to do, and return how many rounds that took."""
        start = self._clock.now
        while unsettled := _unsettled(cluster):
            if self._clock.now - start >= rounds * ROUND:
                raise BrokenPromise(promise, f"{unsettled}, at the limit of {rounds} round(s)")
            yield _GLANCE
        return (self._clock.now - start) / ROUND


def _unsettled(cluster: Cluster) -> str:
    if not cluster.station.is_idle:
        return f"the {cluster.storm.cluster} cluster's epoch has not ended"
    if users := cluster.lagging():
        return f"{users[0]} lacks the newest plan"
    if users := cluster.unacknowledged():
        return f"the last update of {users[0]} is not acknowledged"
    return ""
