"""One simulated cluster: what its users do, and what must hold once faults have stopped."""

from collections import Counter
from collections.abc import Mapping

from msgspec.structs import replace

from ...agents.host import Change
from ...coordinator.entries import Closed, Entry, Stamped
from ...coordinator.loop import EpochRequest
from ...protocol import Profile
from ...protocol.faults import InjectedFault
from .checker import Checker
from .faults import FaultSchedule, draw_liars
from .links import WatchedLinks
from .promises import Promise, require, rounds_to_recover
from .reference import Reference
from .timeline import ROUND


class SimulatedCluster:
    """All of one cluster that outlives a crash: its users, links, journal and checker."""

    def __init__(
        self,
        number: int,
        schedule: FaultSchedule,
        reference: Reference,
        hosts: Mapping[str, str],
        patience: int,
        host_schedule: FaultSchedule,
    ) -> None:
        """Draw the cluster's liars and its churn.

        `schedule` has the cluster's own faults. `host_schedule` has those of its hosts, and is
        another cluster's if it shares that cluster's hosts.
        """
        users = reference.users
        self.schedule = schedule
        self.reference = reference
        self.checker = Checker(reference, hosts, host_schedule, patience)
        self.checker.liars = draw_liars(schedule, users) if schedule.is_active else {}
        self.links = WatchedLinks(schedule, self.checker)
        founded = reference.founding(schedule.cluster)
        self.request = EpochRequest(number, 0, founded, reference.weights, hosts)
        self.journal: list[Entry] = []
        self.changes: Counter[str] = Counter()
        self.recovery = 0.0
        """The rounds from the end of faults until the epoch under way had closed."""
        self._host_schedule = host_schedule
        self._patience = patience
        self._churn = schedule.random.uniform(0.1, 0.6)
        self._history = {user: [(0, Change(0, None))] for user in users}
        """Each user's changes, as pairs of a script step and the change made at it."""
        self._opened = 0
        self._is_prompt = False
        """Whether the open epoch has no reason to wait for anyone."""
        for stranger in hosts.keys() - users:
            self._history[stranger] = [(0, Change(1, Profile(reference.draw_preferences())))]

    @property
    def is_open(self) -> bool:
        return self.checker.is_open

    def note_opening(self) -> None:
        self.schedule.note("epoch", self.checker.closed + 1, "opens")
        self.schedule.open_epoch(self.checker.closed + 1)
        self.links.begin_log(self.checker.closed + 1)
        self._opened = self.schedule.clock.now
        self.checker.opened()

    def open(self, is_last: bool, faults: tuple[InjectedFault, ...] = ()) -> EpochRequest:
        """Draw what the users of a scripted run do in the next epoch, and return its request."""
        schedule, epoch = self.schedule, self.request.epoch + 1
        self.note_opening()
        for user in self.reference.users:
            if schedule.chance(self._churn if epoch > 1 else 0.9):
                self._change(user, 2 * epoch)
            # With a member aside, the referee is asked at once, and a departure can overtake it.
            if schedule.chance(0.7 if self.checker.aside else self._churn / 2):
                self._change(user, 2 * epoch + 1)
        is_calm = self._host_schedule.is_calm_since(self._opened)
        self._is_prompt = is_calm and self._needs_no_wait(epoch)
        popularity = self.reference.popularity(epoch)
        self.request = replace(
            self.request, epoch=epoch, popularity=popularity, faults=faults, is_last=is_last
        )
        return self.request

    def newest(self, user: str, script_step: int) -> Change:
        """The newest change that a scripted user has made by that step."""
        for made, change in reversed(self._history[user]):
            if made <= script_step:
                return change
        raise ValueError(script_step)

    def write(self, number: int, entry: Entry) -> None:
        """Append an entry to the journal, and check it."""
        if not isinstance(entry, Stamped):
            self.schedule.note("journal:", entry)
        self.journal.append(entry)
        require(number == len(self.journal), Promise.UPDATES, f"entry {number} is out of place")
        self.checker.written(entry)
        if isinstance(entry, Closed):
            self._check_calm_time()
            if self._host_schedule.is_calm_since(self._opened):
                self._check_calm_epoch(entry.epoch)
            elif not self._host_schedule.is_active:
                self.recovery = (self.schedule.clock.now - self._host_schedule.ended) / ROUND

    def check_time(self) -> None:
        self.checker.check_time()
        self._check_calm_time()

    def _check_calm_time(self) -> None:
        """Once faults have stopped, check that the open epoch is not taking too long."""
        checker, host_schedule, patience = self.checker, self._host_schedule, self._patience
        if host_schedule.is_active:
            return
        promise, rounds = Promise.PROGRESS, rounds_to_recover(patience)
        if not host_schedule.faults and self.request.cluster:
            promise, rounds = Promise.ISOLATION, 1
        elif self._is_prompt:
            rounds = 2
        since = max(self._opened, host_schedule.ended, checker.station_up)
        waited = self.schedule.clock.now - since
        require(waited <= rounds * ROUND, promise, f"a calm epoch takes over {rounds} round(s)")

    def _needs_no_wait(self, epoch: int) -> bool:
        """Whether all dead devices are set aside already, and there is someone to plan for."""
        checker, updates = self.checker, self.reference.updates
        polled = [user for user in self.reference.users if user not in checker.aside]
        return all(checker.is_live(user) for user in polled) and any(
            updates[user].get(self.newest(user, 2 * epoch).sequence) for user in polled
        )

    def _check_calm_epoch(self, epoch: int) -> None:
        """Check that an epoch without faults took in every live user and its newest update."""
        checker = self.checker
        checker.check_answers()
        for user in filter(checker.is_live, self.reference.users):
            updates = self.reference.updates[user]
            before, last = (self.newest(user, 2 * epoch + late).sequence for late in (0, 1))
            if before in updates and user not in checker.excused:
                is_in = checker.gathered.get(user) == before
                require(is_in, Promise.PROGRESS, f"epoch {epoch} lacks update {before} of {user}")
            is_kept = last not in updates or checker.accepted.get(user) == last
            require(is_kept, Promise.UPDATES, f"update {last} of {user} was dropped")
            require(not checker.may_rejoin(user), Promise.PROGRESS, f"{user} was not let back in")

    def _change(self, user: str, script_step: int) -> None:
        """Draw one change for a user. A fault may make it one that the station must refuse."""
        schedule, reference, (_, last) = self.schedule, self.reference, self._history[user][-1]
        sequence = last.sequence + schedule.up_to(2)
        old = reference.updates[user].get(last.sequence)
        fresh = reference.profile_of(user, reference.draw_preferences())
        profile: Profile | None
        if (fault := schedule.draw_fault("change", user)) == "false-weight":
            profile = replace(fresh, weight=fresh.weight * schedule.random.choice([0.5, 1.01, 1e3]))
        elif fault:
            profile = replace(fresh, preferences=b"too short")
        else:
            kind = schedule.random.choice(["leave", "toggle", "new-preferences"]) if old else "join"
            if old:
                fresh = replace(fresh, active=old.active ^ (kind == "toggle"))
            elif schedule.chance(0.15):
                fresh = replace(fresh, preferences=b"", active=False)
            profile = None if kind == "leave" else fresh
            reference.updates[user][sequence] = profile
            when = "during" if script_step % 2 else "between"
            self.changes[f"{kind}-{when}-epochs"] += 1
            schedule.note(user, "makes update", sequence, when, "epochs:", kind)
        self._history[user].append((script_step, Change(sequence, profile)))
