"""A program that makes random calls to a real `LiveCluster`, and checks what each one did."""

from ...coordinator.history import ClusterHistory
from ...coordinator.loop import InjectedFault
from ...protocol import Profile
from ...runtime.live.clusters import LiveCluster
from ...runtime.live.library import FileLibrary
from ...runtime.orchestrator import Orchestrator
from .cluster import SimulatedCluster
from .promises import Promise, require
from .reference import FILE_IDS, files_in, row_of


class LiveProgram:
    def __init__(self, cluster: SimulatedCluster, orchestrator: Orchestrator) -> None:
        """Starts the live run, or resumes it from the disk as `LiveRun` does."""
        self._cluster, self._checker = cluster, cluster.checker
        past = orchestrator.disk.past(0)
        if past:
            self._count("resume")
        cluster.radio.drop_late_messages()
        self._checker.run_resumed()
        if cluster.is_open:
            cluster.note_opening()
        past = past or ClusterHistory(cluster.request.founded)
        self.live = LiveCluster(orchestrator, FileLibrary(FILE_IDS), 0, past)
        require(not cluster.is_open, Promise.PROGRESS, "a resume left its epoch unfinished")
        is_whole = self.live.members.keys() == self._members().keys()
        require(is_whole, Promise.UPDATES, "a resumed run has other members than its journal")

    def make_calls(self) -> None:
        schedule = self._cluster.schedule
        for user in self._cluster.reference.users:
            if user not in self.live.members:
                if schedule.chance(0.7):
                    self._change(user, "join")
            elif schedule.chance(0.3):
                self._change(user, schedule.random.choice(["leave", "toggle", "new-preferences"]))
            if user in self.live.members and schedule.chance(0.3):
                self._count("cache", user)
                files = self.live.members[user].cache
                due = files_in(self._checker.installed_plan(user).caches.get(user, b""))
                require(files == due, Promise.AGREEMENT, f"{user} misreports its cache")

    def agree(self, faults: tuple[InjectedFault, ...]) -> None:
        checker, epoch = self._checker, self._checker.closed + 1
        for fault in faults:
            self.live.inflict(fault.kind, fault.user, seconds=fault.seconds)
        self._cluster.reference.use_mean_popularity(epoch, self._members().values())
        self._cluster.note_opening()
        outcome = self.live.agree()
        plan = checker.plans[checker.committed].caches
        due = epoch, checker.committed == epoch, {user: files_in(plan[user]) for user in plan}
        is_true = (outcome.epoch, outcome.committed, outcome.caches) == due
        require(is_true, Promise.AGREEMENT, f"the outcome of epoch {epoch} is misreported")

    def _change(self, user: str, kind: str) -> None:
        reference, old = self._cluster.reference, self._checker.profile(user)
        counts, weight = reference.draw_counts(), reference.weights[user]
        counts[0] += not any(counts)
        self._count(kind, user)
        if old is None:
            reference.intended = Profile(row_of(counts), True, weight)
            self.live.join(user, counts, weight=weight)
        elif kind == "leave":
            reference.intended = None
            self.live.members[user].leave()
        elif kind == "toggle":
            reference.intended = Profile(old.preferences, not old.active, weight)
            self.live.members[user].update(active=not old.active)
        else:
            reference.intended = Profile(row_of(counts), old.active, weight)
            self.live.members[user].update(counts)
        is_kept = self._checker.profile(user) == reference.intended
        require(is_kept, Promise.UPDATES, f"a call for {user} returned, and its change is lost")

    def _members(self) -> dict[str, Profile]:
        users = sorted(self._cluster.reference.users)
        return {user: profile for user in users if (profile := self._checker.profile(user))}

    def _count(self, call: str, *user: str) -> None:
        self._cluster.changes[f"live-{call}"] += 1
        self._cluster.schedule.note("the program calls:", call, *user)
