"""One simulated cluster: what its users do, and what it is owed once faults have stopped."""

from collections import Counter
from collections.abc import Mapping

from msgspec.structs import replace

from ...agents.host import Change
from ...coordinator.entries import Closed, Entry
from ...coordinator.loop import Opening, Strike
from ...protocol import Profile
from .checker import Checker
from .clock import ROUND
from .device import draw_liars
from .promises import Promise, require, rounds_to_recover
from .radio import Radio
from .storm import Storm
from .truth import Truth


class Cluster:
    def __init__(
        self,
        number: int,
        storm: Storm,
        truth: Truth,
        hosts: Mapping[str, str],
        patience: int,
        weather: Storm,
    ) -> None:
        """`weather` is the storm that its hosts are in, which may be another cluster's."""
        users = truth.users
        self.storm = storm
        self.truth = truth
        self.checker = Checker(truth, weather, patience)
        self.checker.liars = draw_liars(storm, users) if storm.is_raging else {}
        self.radio = Radio(storm, self.checker)
        self.opening = Opening(number, 0, truth.founding(storm.cluster), truth.weights, hosts)
        self.journal: list[Entry] = []
        self.changes: Counter[str] = Counter()
        self.recovery = 0.0
        """In rounds."""
        self._weather = weather
        self._patience = patience
        self._churn = storm.random.uniform(0.1, 0.6)
        self._history = {user: [(0, Change(0, None))] for user in users}
        self._opened = 0
        self._is_prompt = False
        for stranger in hosts.keys() - users:
            storm.count("invented-user", stranger)
            self._history[stranger] = [(0, Change(1, Profile(truth.draw_preferences())))]

    @property
    def is_open(self) -> bool:
        return self.checker.is_open

    def open(self, is_last: bool, strikes: tuple[Strike, ...] = ()) -> Opening:
        storm, epoch = self.storm, self.opening.epoch + 1
        storm.note("epoch", epoch, "opens")
        self._opened = storm.clock.now
        self.checker.opened()
        for user in self.truth.users:
            if storm.chance(self._churn if epoch > 1 else 0.9):
                self._change(user, 2 * epoch)
            if storm.chance(self._churn / 2):
                self._change(user, 2 * epoch + 1)
        self._is_prompt = self._weather.is_calm_since(self._opened) and self._lacks_nobody(epoch)
        popularity = self.truth.popularity(epoch)
        self.opening = replace(
            self.opening, epoch=epoch, popularity=popularity, strikes=strikes, is_last=is_last
        )
        return self.opening

    def newest(self, user: str, moment: int) -> Change:
        for made, change in reversed(self._history[user]):
            if made <= moment:
                return change
        raise ValueError(moment)

    def write(self, number: int, entry: Entry) -> None:
        self.storm.note("journal:", entry)
        self.journal.append(entry)
        require(number == len(self.journal), Promise.UPDATES, f"entry {number} is out of place")
        self.checker.written(entry)
        if isinstance(entry, Closed):
            self._check_calm_time()
            if self._weather.is_calm_since(self._opened):
                self._check_calm_epoch(entry.epoch)
            elif not self._weather.is_raging:
                self.recovery = (self.storm.clock.now - self._weather.ended) / ROUND

    def check_time(self) -> None:
        self.checker.check_time()
        self._check_calm_time()

    def _check_calm_time(self) -> None:
        checker, weather, patience = self.checker, self._weather, self._patience
        if weather.is_raging:
            return
        promise, rounds = Promise.PROGRESS, rounds_to_recover(patience)
        if not weather.faults and self.opening.cluster:
            promise, rounds = Promise.ISOLATION, 1
        elif self._is_prompt:
            rounds = 2
        waited = self.storm.clock.now - max(self._opened, weather.ended, checker.station_up)
        require(waited <= rounds * ROUND, promise, f"a calm epoch takes over {rounds} round(s)")

    def _lacks_nobody(self, epoch: int) -> bool:
        """Whether the dead are aside already, and yet there is someone to plan for."""
        checker, said = self.checker, self.truth.said
        called = [user for user in self.truth.users if user not in checker.aside]
        return all(checker.is_live[user] for user in called) and any(
            said[user].get(self.newest(user, 2 * epoch).sequence) for user in called
        )

    def _check_calm_epoch(self, epoch: int) -> None:
        checker = self.checker
        checker.check_answers()
        for user in self.checker.live_users():
            said = self.truth.said[user]
            before, last = (self.newest(user, 2 * epoch + late).sequence for late in (0, 1))
            if before in said and user not in checker.excused:
                is_in = checker.gathered.get(user) == before
                require(is_in, Promise.PROGRESS, f"epoch {epoch} lacks update {before} of {user}")
            is_kept = last not in said or checker.accepted.get(user) == last
            require(is_kept, Promise.UPDATES, f"update {last} of {user} was dropped")
            require(not checker.may_rejoin(user), Promise.PROGRESS, f"{user} was not let back in")

    def _change(self, user: str, moment: int) -> None:
        storm, truth, (_, last) = self.storm, self.truth, self._history[user][-1]
        sequence, old = last.sequence + storm.up_to(2), truth.said[user].get(last.sequence)
        fresh = Profile(truth.draw_preferences(), weight=truth.weights[user])
        profile: Profile | None
        if (fault := storm.strike("change", user)) == "false-weight":
            profile = replace(fresh, weight=fresh.weight * storm.random.choice([0.5, 1.01, 1e3]))
        elif fault:
            profile = replace(fresh, preferences=b"too short")
        else:
            kind = storm.random.choice(["leave", "toggle", "new-preferences"]) if old else "join"
            if old:
                fresh = replace(fresh, active=old.active ^ (kind == "toggle"))
            elif storm.chance(0.15):
                fresh = replace(fresh, preferences=b"", active=False)
            profile = None if kind == "leave" else fresh
            truth.said[user][sequence] = profile
            when = "during" if moment % 2 else "between"
            self.changes[f"{kind}-{when}-epochs"] += 1
            storm.note(user, "makes update", sequence, when, "epochs:", kind)
        self._history[user].append((moment, Change(sequence, profile)))
