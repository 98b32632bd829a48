"""One run: a cluster goes through a storm and must recover, while a bystander must not notice.

Some runs have one. It shares the station and the user ids of the troubled cluster, and at times
its hosts, so any state that leaks between two clusters shows there.
"""

from typing import NamedTuple

from ...coordinator.loop import FAULTS, Pace, Strike
from ...inputs.own_code import OwnSolver, SolverError
from .base import Base
from .clock import ROUND, Clock
from .cluster import Cluster
from .promises import BrokenPromise, Promise
from .storm import Storm
from .trace import line
from .truth import Truth

_BYSTANDERS = 3
_STRANGER = "stranger"
"""It has a link to the station, and is not enrolled."""


class Setup(NamedTuple):
    users: int
    epochs: int
    solver: str | OwnSolver | None = None


class Trial:
    def __init__(self, seed: int, setup: Setup, trace: list[str] | None = None) -> None:
        """With a `trace`, it appends a line to it for everything that happens."""
        self.clusters: list[Cluster] = []
        self._clock = Clock()
        self._setup = setup
        self._trace = trace
        self._storm = storm = Storm("troubled", seed, self._clock, trace)
        storm.begin()
        self.patience = storm.random.choice([2] * 6 + [3])
        self._is_shared = storm.chance(0.75)
        pool = storm.up_to(2) if self._is_shared else setup.users
        hosts = {f"user{each + 1}": f"host{each % pool + 1}" for each in range(setup.users)}
        stranger = {_STRANGER: "host1"} if storm.chance(0.15) else {}
        self.troubled = self._add_cluster(storm, hosts | stranger, storm)
        if storm.chance(0.2):
            calm = Storm("bystander", seed, self._clock, trace)
            is_apart = not self._is_shared or storm.chance(0.7)
            hosts = {user: hosts[user] + "b" * is_apart for user in list(hosts)[:_BYSTANDERS]}
            self._add_cluster(calm, hosts, calm if is_apart else storm)

    def run(self) -> BrokenPromise | None:
        try:
            self._play(Base(self._storm, self.clusters, Pace(1.0, self.patience), self._is_shared))
        except BrokenPromise as error:
            broken = error
        except SolverError:
            raise
        except Exception as error:
            broken = BrokenPromise(Promise.NO_EXCEPTION, repr(error))
        else:
            return None
        if self._trace is not None:
            self._trace.append(line(self._clock.now, "VIOLATION", f"{broken.promise}: {broken}"))
        return broken

    def _add_cluster(self, storm: Storm, hosts: dict[str, str], weather: Storm) -> Cluster:
        truth = Truth(
            [user for user in hosts if user != _STRANGER], storm.random, self._setup.solver
        )
        cluster = Cluster(len(self.clusters), storm, truth, hosts, self.patience, weather)
        self.clusters.append(cluster)
        return cluster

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
                    base.driver.open(0, troubled.open(self._is_over(), self._strikes()))
                elif self._clock.now >= bystander_due or troubled not in waiting:
                    base.driver.open(0, cluster.open(is_last=troubled not in waiting))
                    bystander_due = self._clock.now + storm.up_to(12 * ROUND)
            base.step()

    def _strikes(self) -> tuple[Strike, ...]:
        """The faults that a scenario can script, in an epoch that the storm will outlast."""
        storm, troubled = self._storm, self.troubled
        kind, user = storm.random.choice(FAULTS), storm.random.choice(troubled.truth.users)
        if troubled.opening.epoch + 1 >= self._setup.epochs or not storm.strike("epoch", kind):
            return ()
        if kind == "diverge":
            troubled.checker.liars.setdefault(user, [])
        return (Strike(kind, user, 0.5 * self._is_shared),)  # A host of its own would really sleep.

    def _is_over(self) -> bool:
        """Ends the storm in or after its last epoch. Calm ones follow until nobody sits out."""
        storm, checker, done = self._storm, self.troubled.checker, self.troubled.opening.epoch
        if done + 1 == self._setup.epochs:
            self._clock.after(storm.up_to(storm.up_to(6 * self.patience * ROUND)), storm.end)
        if done < self._setup.epochs:
            return False
        storm.end()
        return max(checker.barred_through.values(), default=0) <= done + 1
