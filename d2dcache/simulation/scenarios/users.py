"""What a scenario's users do, epoch by epoch. The scenario and its seed fix all of it."""

from collections.abc import Mapping

from ...agents.host import Change
from ...common.streams import random_stream
from ...protocol.arrays import pack_floats
from .loaded import LoadedScenario

Action = tuple[str, str, bool]
"""A user, what it does, and whether it does so during the vote."""


class ScriptedUsers:
    """The `Users` of one host. It works out the preferences of that host's users alone."""

    def __init__(self, loaded: LoadedScenario) -> None:
        self._loaded = loaded
        self._scripts: dict[int, _Script] = {}

    def changes(
        self, cluster: int, users: tuple[str, ...], script_step: int
    ) -> Mapping[str, Change]:
        """Follow the cluster's script up to that step, and return each user's newest change."""
        script = self._scripts.get(cluster)
        if script is None or not script.users.issuperset(users):
            followed = frozenset(users).union(script.users if script else ())
            script = self._scripts[cluster] = _Script(self._loaded, cluster, followed)
        while script.attendance.script_step < script_step:
            script.advance()
        return script.newest

    def forget(self, cluster: int, users: tuple[str, ...]) -> None:
        self._scripts.pop(cluster, None)


class Attendance:
    """Who of one cluster's users is present and who is active, one script step at a time."""

    def __init__(self, loaded: LoadedScenario, cluster: int) -> None:
        self.script_step = 1
        self.enrolment = enrolment = loaded.enrolment(cluster)
        self.present = set(enrolment.users) - enrolment.spare
        self.active = {member.user for member in enrolment.members if member.active}
        self._loaded = loaded
        self._cluster = cluster
        self._events = loaded.scripted(cluster, loaded.scenario.events)
        self._actions: list[Action] = []

    def advance(self) -> bool:
        """Go to the next step: the start of an epoch, or the vote in it. Returns if anyone acts."""
        self.script_step += 1
        epoch, during = divmod(self.script_step, 2)
        if not during:
            self._actions = self._drawn_actions(epoch) + self._scripted_actions(epoch)
        due = [(user, action) for user, action, when in self._actions if when == during]
        for user, action in due:
            group = self.present if action in ("join", "leave") else self.active
            if action in ("join", "activate"):
                group.add(user)
            else:
                group.discard(user)
        return bool(due)

    def _scripted_actions(self, epoch: int) -> list[Action]:
        events = [event for event in self._events if event.epoch == epoch]
        return [(self.enrolment.find(event.user), event.action, event.during) for event in events]

    def _drawn_actions(self, epoch: int) -> list[Action]:
        """Draw this epoch's churn from the scenario's seed."""
        scenario, users = self._loaded.scenario, self.enrolment.users
        churn = scenario.churn
        if epoch == 1 or not (churn.join_rate or churn.leave_rate or churn.toggle_rate):
            return []
        stream = random_stream(scenario.seed, self._cluster, "churn", epoch)
        draws = stream.random((len(users), 3)).tolist()
        staying = len(self.present)
        actions = []
        for user, (move, toggle, timing) in zip(users, draws, strict=True):
            during = timing < churn.during_share
            if user not in self.present:
                if move < churn.join_rate:
                    actions.append((user, "join", during))
            elif move < churn.leave_rate and staying > 1:  # An empty cluster has no epoch.
                staying -= 1
                actions.append((user, "leave", during))
            elif toggle < churn.toggle_rate:
                actions.append((user, "deactivate" if user in self.active else "activate", during))
        return actions


class _Script:
    """The profiles of some of a cluster's users, one script step at a time.

    It follows everyone's joins and departures, since those depend on each other.
    """

    def __init__(self, loaded: LoadedScenario, cluster: int, users: frozenset[str]) -> None:
        self.users = users
        self.newest: dict[str, Change] = {}
        self.attendance = Attendance(loaded, cluster)
        self._loaded = loaded
        self._cluster = cluster
        self._members = [each for each in self.attendance.enrolment.members if each.user in users]
        self._rows: dict[str, bytes] = {}

    def advance(self) -> None:
        has_actions = self.attendance.advance()
        epoch, during = divmod(self.attendance.script_step, 2)
        if not during:
            self._rows = self._preferences(epoch)
        if has_actions or not during:
            self._note_changes(epoch)

    def _preferences(self, epoch: int) -> dict[str, bytes]:
        with_history = self.attendance.enrolment.with_history
        known = [each.user for each in self._members if each.user in with_history]
        rows = self._loaded.source.preferences(self._cluster, known, epoch)
        return dict(zip(known, map(pack_floats, rows), strict=True))

    def _note_changes(self, epoch: int) -> None:
        """Record a change for each user whose profile is not what it was."""
        for member in self._members:
            user, profile = member.user, None
            if user in self.attendance.present:
                active, row = user in self.attendance.active, self._rows.get(user, b"")
                if active and not row:
                    row = pack_floats(self._loaded.source.popularity(epoch))
                profile = self._loaded.profile(member, row, active)
            if profile != (self.newest[user].profile if user in self.newest else None):
                self.newest[user] = Change(self.attendance.script_step, profile)
