"""What one cluster's users do, epoch by epoch. The scenario and its seed fix all of it."""

from typing import NamedTuple

from ...agents.host import Change
from ...planner.streams import random_stream
from ...protocol import Profile
from ...protocol.arrays import pack_floats
from .loaded import World


class Changes(NamedTuple):
    before: dict[str, Change]
    """Made before the epoch is sealed."""
    during: dict[str, Change]
    """Made while it is being voted on."""


class Script:
    def __init__(self, world: World, cluster: int) -> None:
        self.roster = world.roster(cluster)
        self.epoch = 0
        self._world = world
        self._cluster = cluster
        self._events = world.scripted(cluster, world.scenario.events)
        self._present = set(self.roster.users) - self.roster.spare
        self._active = {member.user for member in self.roster.members if member.active}
        self._told: dict[str, Profile | None] = {}

    def next_epoch(self) -> Changes:
        self.epoch += 1
        actions = self._drawn_actions() + [
            (self.roster.find(event.user), event.action, event.during)
            for event in self._events
            if event.epoch == self.epoch
        ]
        rows = self._rows()
        changes = Changes({}, {})
        for during, made in enumerate(changes):
            to_apply = [(user, action) for user, action, when in actions if when == during]
            for user, action in to_apply:
                self._apply(user, action)
            if to_apply or not during:
                made.update(self._changed(rows, sequence=2 * self.epoch + during))
        return changes

    def _drawn_actions(self) -> list[tuple[str, str, bool]]:
        scenario = self._world.scenario
        churn = scenario.churn
        if self.epoch == 1 or not (churn.join_rate or churn.leave_rate or churn.toggle_rate):
            return []
        stream = random_stream(scenario.seed, self._cluster, "churn", self.epoch)
        draws = stream.random((len(self.roster.users), 3)).tolist()
        staying = len(self._present)
        actions = []
        for user, (move, toggle, timing) in zip(self.roster.users, draws, strict=True):
            during = timing < churn.during_share
            if user not in self._present:
                if move < churn.join_rate:
                    actions.append((user, "join", during))
            elif move < churn.leave_rate and staying > 1:  # An empty cluster has no epoch.
                staying -= 1
                actions.append((user, "leave", during))
            elif toggle < churn.toggle_rate:
                actions.append((user, "deactivate" if user in self._active else "activate", during))
        return actions

    def _apply(self, user: str, action: str) -> None:
        group = self._present if action in ("join", "leave") else self._active
        if action in ("join", "activate"):
            group.add(user)
        else:
            group.discard(user)

    def _rows(self) -> dict[str, bytes]:
        known = [user for user in self.roster.users if user in self.roster.with_history]
        rows = self._world.source.preferences(self._cluster, known, self.epoch)
        return dict(zip(known, map(pack_floats, rows), strict=True))

    def _changed(self, rows: dict[str, bytes], sequence: int) -> dict[str, Change]:
        changes = {}
        for member in self.roster.members:
            user, profile = member.user, None
            if user in self._present:
                active = user in self._active
                row = rows.get(user) or (self._popularity() if active else b"")
                profile = Profile(row, active, float(member.weight))
            if profile != self._told.get(user):
                self._told[user] = profile
                changes[user] = Change(sequence, profile)
        return changes

    def _popularity(self) -> bytes:
        return pack_floats(self._world.source.popularity(self.epoch))
