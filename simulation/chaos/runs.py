"""One run: a cluster goes through a storm and must recover, while a bystander must not notice.

Some runs have one. It shares the station and the user ids of the troubled cluster, and at times
its hosts, so any state that leaks between two clusters shows there.
"""

from typing import NamedTuple

from ...coordinator.loop import FAULTS, InjectedFault, Pace
from ...inputs.own_code import OwnSolver, SolverError
from .backend import SimulatedBackend
from .clock import ROUND, SimulatedClock
from .cluster import SimulatedCluster
from .faults import FaultSchedule
from .promises import BrokenPromise, Promise
from .reference import Reference
from .trace import line

_BYSTANDERS = 3
_STRANGER = "stranger"
"""It has a link to the station, and is not enrolled."""


class Setup(NamedTuple):
    users: int
    epochs: int
    solver: str | OwnSolver | None = None


class ChaosRun:
    def __init__(self, seed: int, setup: Setup, trace: list[str] | None = None) -> None:
        """With a `trace`, it appends a line to it for everything that happens."""
        self.clusters: list[SimulatedCluster] = []
        self._clock = SimulatedClock()
        self._setup = setup
        self._trace = trace
        self._schedule = schedule = FaultSchedule("troubled", seed, self._clock, trace)
        schedule.begin()
        self.patience = schedule.random.choice([2] * 6 + [3])
        self._is_shared = schedule.chance(0.75)
        pool = schedule.up_to(2) if self._is_shared else setup.users
        hosts = {f"user{each + 1}": f"host{each % pool + 1}" for each in range(setup.users)}
        stranger = {_STRANGER: "host1"} if schedule.chance(0.15) else {}
        self.faulty = self._add_cluster(schedule, hosts | stranger, schedule)
        if schedule.chance(0.2):
            calm = FaultSchedule("bystander", seed, self._clock, trace)
            is_apart = not self._is_shared or schedule.chance(0.7)
            hosts = {user: hosts[user] + "b" * is_apart for user in list(hosts)[:_BYSTANDERS]}
            self._add_cluster(calm, hosts, calm if is_apart else schedule)

    def run(self) -> BrokenPromise | None:
        try:
            self._play(
                SimulatedBackend(
                    self._schedule, self.clusters, Pace(1.0, self.patience), self._is_shared
                )
            )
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

    def _add_cluster(
        self, schedule: FaultSchedule, hosts: dict[str, str], host_schedule: FaultSchedule
    ) -> SimulatedCluster:
        reference = Reference(
            [user for user in hosts if user != _STRANGER], schedule.random, self._setup.solver
        )
        cluster = SimulatedCluster(
            len(self.clusters), schedule, reference, hosts, self.patience, host_schedule
        )
        self.clusters.append(cluster)
        return cluster

    def _play(self, backend: SimulatedBackend) -> None:
        schedule, faulty = self._schedule, self.faulty
        bystander_due = 0
        while waiting := [
            each for each in self.clusters if each.is_open or not each.request.is_last
        ]:
            for cluster in waiting:
                if cluster.is_open:
                    cluster.check_time()
                elif cluster is faulty:
                    backend.driver.open(0, faulty.open(self._is_over(), self._injected_faults()))
                elif self._clock.now >= bystander_due or faulty not in waiting:
                    backend.driver.open(0, cluster.open(is_last=faulty not in waiting))
                    bystander_due = self._clock.now + schedule.up_to(12 * ROUND)
            backend.step()

    def _injected_faults(self) -> tuple[InjectedFault, ...]:
        """The faults that a scenario can script, in an epoch that the storm will outlast."""
        schedule, faulty = self._schedule, self.faulty
        kind, user = schedule.random.choice(FAULTS), schedule.random.choice(faulty.reference.users)
        if faulty.request.epoch + 1 >= self._setup.epochs or not schedule.draw_fault("epoch", kind):
            return ()
        if kind == "diverge":
            faulty.checker.liars.setdefault(user, [])
        return (
            InjectedFault(kind, user, 0.5 * self._is_shared),
        )  # A host of its own would really sleep.

    def _is_over(self) -> bool:
        """Ends the storm in or after its last epoch. Calm ones follow until nobody sits out."""
        schedule, checker, done = self._schedule, self.faulty.checker, self.faulty.request.epoch
        if done + 1 == self._setup.epochs:
            self._clock.after(
                schedule.up_to(schedule.up_to(6 * self.patience * ROUND)), schedule.end
            )
        if done < self._setup.epochs:
            return False
        schedule.end()
        return max(checker.barred_through.values(), default=0) <= done + 1
