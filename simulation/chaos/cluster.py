"""One simulated cluster: its parts wired together, and what its users do."""

from collections import Counter
from collections.abc import Sequence

from msgspec.structs import replace

from ...protocol import Profile
from .checker import Checker
from .device import Device
from .lies import draw_liars
from .network import Network
from .station import Station
from .storm import Storm
from .truth import Truth

CHANGES = ("join", "leave", "toggle", "new-preferences")


class Cluster:
    def __init__(self, storm: Storm, users: Sequence[str], patience: int) -> None:
        self.storm = storm
        self.users = users
        self.truth = Truth(users, storm.random)
        self.checker = Checker(self.truth)
        self.changes: Counter[str] = Counter()
        network = Network(storm, users)
        self.station = Station(storm, network, self.checker, self.truth, patience)
        liars = draw_liars(storm, users) if storm.is_raging else {}
        self.checker.liars.update(liars)
        self.devices = {
            user: Device(user, storm, network, self.checker, liars.get(user)) for user in users
        }
        self._sequences: dict[str, int] = {}
        self._profiles: dict[str, Profile | None] = {}

    def open_epoch(self) -> int:
        return self.station.open_epoch(self._sequences)

    def change(self, user: str, kinds: Sequence[str]) -> None:
        """The user joins if absent, and otherwise makes one of these kinds of change."""
        storm, old = self.storm, self._profiles.get(user)
        sequence = self._sequences[user] = self._sequences.get(user, 0) + storm.up_to(2)
        if storm.strikes("invalid-update", user):
            invalid = Profile(b"too short"), Profile(self.truth.draw_preferences(), weight=-1.0)
            self.devices[user].change(sequence, storm.random.choice(invalid))
            return
        kind = storm.random.choice(kinds) if old else "join"
        profile = self._changed(old, kind)
        self._profiles[user] = self.truth.said[user][sequence] = profile
        self.changes[f"{kind}-{'between' if self.station.is_idle else 'during'}-epochs"] += 1
        storm.note(user, "makes update", f"{sequence}:", kind)
        self.devices[user].change(sequence, profile)

    def lagging(self) -> list[str]:
        """The live agents that lack the newest committed plan."""
        newest = self.checker.newest_epoch
        return [
            user for user, each in self.devices.items() if each.is_live and each.epoch != newest
        ]

    def unacknowledged(self) -> list[str]:
        """The live agents whose last change is valid and still not accepted."""
        return [
            user
            for user, each in self.devices.items()
            if each.is_live
            and each.told in self.truth.said[user]
            and each.told > self.checker.acknowledged[user]
        ]

    def live_members(self) -> list[str]:
        return [
            user
            for user, each in self.devices.items()
            if each.is_live and self.truth.said[user].get(self.checker.acknowledged[user])
        ]

    def _changed(self, old: Profile | None, kind: str) -> Profile | None:
        draw = self.truth.draw_preferences
        if old is None:
            if self.storm.chance(0.15):
                return Profile(b"", active=False)
            return Profile(draw(), weight=self.storm.random.choice([1.0, 1.0, 0.5, 3.0]))
        if kind == "toggle":
            return replace(old, active=not old.active, preferences=old.preferences or draw())
        return None if kind == "leave" else replace(old, preferences=draw())
