"""One run: a cluster goes through a storm and must recover, while a bystander must not notice.

Some runs have one. It shares the station and the user ids of the troubled cluster, and at times
its hosts, so any state that leaks between two clusters shows there.
"""

from ...coordinator.loop import Pace
from .base import Base
from .clock import ROUND, Clock
from .cluster import Cluster
from .promises import BrokenPromise, Promise
from .storm import Storm
from .trace import line

_BYSTANDERS = 3


class Trial:
    def __init__(self, seed: int, users: int, epochs: int, trace: list[str] | None = None) -> None:
        """With a `trace`, it appends a line to it for everything that happens."""
        self._clock = Clock()
        self._epochs = epochs
        self._trace = trace
        self._storm = storm = Storm("troubled", seed, self._clock, trace)
        storm.begin()
        self.patience = storm.random.choice([2, 2, 2, 2, 3])
        self._is_shared = storm.chance(0.7)
        pool = storm.up_to(2) if self._is_shared else users
        hosts = {f"user{number + 1}": f"host{number % pool + 1}" for number in range(users)}
        self.troubled = Cluster(0, storm, hosts, self.patience, storm)
        self.clusters = [self.troubled]
        if storm.chance(0.2):
            calm, is_apart = (
                Storm("bystander", seed, self._clock, trace),
                not self._is_shared or storm.chance(0.6),
            )
            hosts = {user: hosts[user] + "b" * is_apart for user in list(hosts)[:_BYSTANDERS]}
            self.clusters.append(
                Cluster(1, calm, hosts, self.patience, calm if is_apart else storm)
            )

    def run(self) -> BrokenPromise | None:
        try:
            self._play(Base(self._storm, self.clusters, Pace(1.0, self.patience), self._is_shared))
        except BrokenPromise as error:
            broken = error
        except Exception as error:
            broken = BrokenPromise(Promise.NO_EXCEPTION, repr(error))
        else:
            return None
        if self._trace is not None:
            self._trace.append(line(self._clock.now, "VIOLATION", f"{broken.promise}: {broken}"))
        return broken

    def _play(self, base: Base) -> None:
        storm, troubled = self._storm, self.troubled
        bystander_due = 0
        while waiting := [
            each for each in self.clusters if each.is_open or not each.opening.is_last
        ]:
            for cluster in waiting:
                if cluster.is_open:
                    cluster.check_time()
                elif cluster is troubled:
                    base.driver.open(0, troubled.open(is_last=self._is_over()))
                elif self._clock.now >= bystander_due or troubled not in waiting:
                    base.driver.open(0, cluster.open(is_last=troubled not in waiting))
                    bystander_due = self._clock.now + storm.up_to(12 * ROUND)
            base.step()

    def _is_over(self) -> bool:
        """Ends the storm in or after its last epoch. Calm ones follow until nobody sits out."""
        storm, checker, done = self._storm, self.troubled.checker, self.troubled.opening.epoch
        if done + 1 == self._epochs:
            self._clock.after(storm.up_to(storm.up_to(6 * self.patience * ROUND)), storm.end)
        if done < self._epochs:
            return False
        storm.end()
        return max(checker.barred_through.values(), default=0) <= done + 1
