"""The program of a live run in chaos: random calls to a real `LiveCluster`, each one checked.

A `LiveProgram` drives one cluster, from a start or resume of the run until it closes or crashes.
What outlives it is in the `SimulatedCluster`: the journal, and the checker that says what each
call should return. runs.py decides when epochs are held and when the run closes.

To add a kind of call, write a method that counts it, makes it and checks its result, and give it
a chance in `take_turn`.
"""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from msgspec.structs import replace

from ...agents.totals import TrafficTotals
from ...coordinator.history import ClusterHistory
from ...protocol import Profile
from ...protocol.faults import FAULTS_WITH_A_SHARE, LASTING_FAULTS, InjectedFault
from ...runtime.live.clusters import LiveCluster
from ...runtime.live.library import FileLibrary
from ...runtime.live.moves import OpenMoves
from ...runtime.live.outcome import LiveOutcome
from ...runtime.live.profiles import limits_of
from ...runtime.live.serving import ServingTerms
from ...runtime.orchestrator import Orchestrator
from .backend import SimulatedBackend, Trouble
from .cluster import SimulatedCluster
from .policies import require_serving, require_within_limit
from .promises import Promise, require
from .reference import FILE_IDS, files_in, row_of, size_of, upload_limit_of
from .requests import WatchedRequest, added_to

_ANY_FILE_IDS = [*FILE_IDS, "unlisted1", "unlisted2", "unlisted3"]
"""The files that users ask for, of which some are not in the library."""


class LiveProgram:
    """Makes and checks the calls to one cluster of a live run."""

    def __init__(
        self,
        cluster: SimulatedCluster,
        orchestrator: Orchestrator,
        serving: ServingTerms,
        moves: OpenMoves,
        policy: str,
    ) -> None:
        """Found the cluster, or resume it from the disk as `LiveRun` does."""
        self._cluster, self._checker = cluster, cluster.checker
        self._schedule, self._reference = cluster.schedule, cluster.reference
        assert isinstance(orchestrator.backend, SimulatedBackend)
        self._backend, self._policy = orchestrator.backend, policy
        self._usual_limit = serving.cache_terms.upload_limit
        self._sent: Counter[str] = Counter()
        """How many files each device has sent since the last plan, by the program's totals."""
        self._is_sent_exact = True
        """Whether the devices must have the same counts. A file that was lost counts only there."""
        founded = cluster.request.founded
        self.users = cluster.reference.users
        """Everyone who may join, whether a member now or not."""
        self._listed: dict[str, tuple[int, list[str]]] = {}
        """The files that devices have listed since the last request, plan or join, each after the
        number of faults until then."""
        number = cluster.request.cluster
        past = orchestrator.disk.past(number)
        if past:
            self._count("resume")
        if had_unfinished_epoch := self._checker.has_unfinished_epoch:
            cluster.note_opening()
        past = past or ClusterHistory(founded)
        self.live = LiveCluster(
            orchestrator, FileLibrary(FILE_IDS), number, past, serving, TrafficTotals(), moves
        )
        require(not cluster.is_open, Promise.PROGRESS, "a resume left its epoch unfinished")
        is_whole = self.live.members.keys() == self._members().keys()
        require(is_whole, Promise.UPDATES, "a resumed run has other members than its journal")
        self._check_saved_caches()
        known = () if had_unfinished_epoch else self.live.members
        self._planned = {user: files_in(self._checker.held.get(user, b"")) for user in known}
        """The files that each device holds under the policy `plan`, unless it has missed a plan."""
        self._forget_what_cannot_fit()

    def take_turn(self, user: str) -> None:
        """Make a few random calls for this user, or none."""
        schedule = self._schedule
        if user not in self.live.members:
            if schedule.chance(0.7):
                self._join(user)
        elif schedule.chance(0.3):
            calls = self._leave, self._leave_and_join, self._toggle, self._change_preferences
            schedule.random.choice(calls)(user)
        elif self._reference.is_unequal and schedule.chance(0.2):
            self._change_limits(user, self._reference.with_drawn_limits(self._members()[user]))
        if user in self.live.members and schedule.chance(0.3):
            self._read_cache(user)
        if schedule.chance(0.2):
            self.request_file()

    def request_file(self, again: tuple[str, str] | None = None) -> None:
        """Let a member ask for a file. Half the time, all devices list their files first.

        If that takes a device to its upload limit, the device gets a new size, and so starts
        anew. The same user and file then come `again`.
        """
        schedule, members = self._schedule, self.live.members
        if not members:
            return
        asker = again[0] if again else schedule.random.choice(sorted(members))
        trouble = self._backend.trouble()
        held = {user: self._read_cache(user) for user in members} if schedule.chance(0.5) else None
        likely = sorted(file for files in (held or self._planned).values() for file in files)
        file = schedule.random.choice(likely if likely and schedule.chance(0.6) else _ANY_FILE_IDS)
        file = again[1] if again else file
        self._count("request", asker, file)
        before, limits = self.live.traffic, self._upload_limits()
        watched = WatchedRequest(self._cluster, self._backend, self._policy, asker)
        self._listed.clear()
        outcome = members[asker].request(file)
        schedule.note(asker, "has", file, "from", outcome.holder or "the base station")
        watched.check(outcome, added := added_to(before, self.live.traffic), trouble)
        if held and (self._is_sent_exact or {*limits.values()} <= {0, math.inf}):
            spent = [user for user in limits if self._sent[user] >= limits[user]]
            watched.check_holder(outcome.holder, added, trouble, held, spent)
        for user, sent in (+Counter(added.uploads)).items():
            self._sent[user] += round(sent)
            require_within_limit(user, self._sent[user], limits[user])
        self._is_sent_exact &= self._backend.is_calm_since(trouble)
        holder = outcome.holder or asker
        is_spent = holder != asker and self._sent[holder] == limits[holder]
        if is_spent and self._reference.is_unequal and not again:
            old = self._members()[holder]
            self._change_limits(holder, replace(old, cache_size=4 if size_of(old) == 3 else 3))
            self.request_file((asker, file))

    def read_caches(self) -> None:
        for user in self.live.members:
            self._read_cache(user)

    def let_someone_leave(self) -> None:
        if members := list(self.live.members):
            self._leave(self._schedule.random.choice(members))

    def bring_back_last_to_leave(self) -> None:
        """If the journal's newest update is a departure, let that user join again.

        Straight after a resume, this is the call most likely to reuse a sequence number.
        """
        accepted = self._checker.accepted
        user = max(accepted, key=accepted.__getitem__, default=None)
        if user and user not in self.live.members:
            self._join(user)

    def agree(self, faults: tuple[InjectedFault, ...] = ()) -> None:
        """Hold one epoch, in which these faults strike."""
        checker, epoch = self._checker, self._checker.closed + 1
        for fault in faults:
            share = fault.share if fault.kind in FAULTS_WITH_A_SHARE else None
            lasts = {"seconds": fault.seconds} if fault.kind in LASTING_FAULTS else {}
            self.live.inflict(fault.kind, fault.user or None, share=share, **lasts)
        self._reference.use_mean_popularity(epoch, self._members().values())
        self._cluster.note_opening()
        prefetches, trouble = self.live.traffic.prefetches, self._backend.trouble()
        self._listed.clear()
        outcome = self.live.agree()
        due = epoch, checker.committed == epoch, self._committed_caches()
        is_true = (outcome.epoch, outcome.committed, outcome.caches) == due
        require(is_true, Promise.AGREEMENT, f"the outcome of epoch {epoch} is misreported")
        if outcome.committed:
            self._follow(outcome, self.live.traffic.prefetches - prefetches, trouble)

    def _follow(self, outcome: LiveOutcome, prefetches: float, before: Trouble) -> None:
        """Note what each device is to hold under `plan`, and check the count of its prefetches."""
        events = "not-installed", "not-adopted"
        late = {each.user for each in outcome.incidents if each.event in events}
        is_calm = self._is_sent_exact = self._backend.is_calm_since(before)
        self._sent.clear()
        require_serving(not (is_calm and late), f"{sorted(late)} did not take up a calm plan")
        planned = {user: outcome.caches.get(user, []) for user in self.live.members}
        if is_calm and self._policy == "plan" and planned.keys() == self._planned.keys():
            due = sum(len({*planned[user]} - {*self._planned[user]}) for user in planned)
            require_serving(prefetches == due, f"epoch {outcome.epoch} has {due} prefetches")
        # A device outside the plan that misses it is no incident, so its files are not known.
        unknown = late if is_calm else late | (planned.keys() - outcome.caches.keys())
        self._planned = {user: planned[user] for user in sorted(planned.keys() - unknown)}

    # The two ends of a move

    def has_member(self, user: str) -> bool:
        is_member = user in self.live.members
        is_stored = is_member == bool(self._checker.profile(user))
        require(is_stored, Promise.MOVES, f"the run and its journal differ on where {user} is")
        return is_member

    def make_way_for(self, user: str) -> None:
        """Let a member leave who has the id of one who is to move in."""
        if user in self.live.members:
            self._leave(user)

    def expect_departure(self, user: str) -> None:
        """Note that a resumed run may make a user leave, to finish a move."""
        self._reference.intended = None
        self._planned.pop(user, None)

    def move(self, user: str, target: "LiveProgram") -> None:
        trouble, files = self._backend.trouble(), self._read_cache(user)
        target._reference.intended = profile = self._members()[user]
        with self._changing("move", user, None):
            self.live.members[user].move(target.live)
        is_same = target._checker.profile(user) == profile
        require(is_same, Promise.MOVES, f"{user} has moved, and its profile has not")
        if user in self._planned:
            target._planned[user] = self._planned.pop(user)
        target._sent[user] = self._sent.pop(user, 0)
        target._is_sent_exact &= self._is_sent_exact
        target._listed.pop(user, None)
        has_files = target.live.members[user].cache == files
        is_told = files_in(target._checker.held.get(user, b"")) == sorted({*files} & {*FILE_IDS})
        is_whole = (has_files and is_told) or not self._backend.is_calm_since(trouble)
        require(is_whole, Promise.MOVES, f"{user} has moved, and its files have not")

    # Calls for one user

    def _join(self, user: str) -> None:
        counts = self._draw_counts()
        profile = self._reference.profile_of(user, row_of(counts))
        with self._changing("join", user, profile):
            size, limit = profile.own_size, limits_of(profile).upload_limit
            self.live.join(user, counts, weight=profile.weight, cache_size=size, upload_limit=limit)
        self._sent.pop(user, None)
        self._planned[user] = []
        self._listed.pop(user, None)
        if self._schedule.chance(0.5):
            require_serving(not self._read_cache(user), f"{user} has joined with files")

    def _leave(self, user: str) -> None:
        with self._changing("leave", user, None):
            self.live.members[user].leave()
        self._planned.pop(user, None)

    def _leave_and_join(self, user: str) -> None:
        self._leave(user)
        self._join(user)

    def _toggle(self, user: str) -> None:
        old = self._members()[user]
        with self._changing("toggle", user, replace(old, active=not old.active)):
            self.live.members[user].update(active=not old.active)

    def _change_preferences(self, user: str) -> None:
        old, counts = self._members()[user], self._draw_counts()
        with self._changing("new-preferences", user, replace(old, preferences=row_of(counts))):
            self.live.members[user].update(counts)

    def _change_limits(self, user: str, new: Profile) -> None:
        with self._changing("new-limits", user, new):
            limit = limits_of(new).upload_limit
            self.live.members[user].update(cache_size=new.own_size, upload_limit=limit)
        self._listed.pop(user, None)
        self._forget_what_cannot_fit()

    def _forget_what_cannot_fit(self) -> None:
        """A cache that has shrunk keeps some of its files, and nothing says which."""
        sizes = {user: size_of(profile) for user, profile in self._members().items()}
        self._planned = {u: files for u, files in self._planned.items() if len(files) <= sizes[u]}

    def _read_cache(self, user: str) -> list[str]:
        self._count("cache", user)
        files = self.live.members[user].cache
        fits = len(files) <= size_of(self._members()[user])
        require_serving(fits, f"the cache of {user} holds {len(files)} files")
        if self._policy == "plan":
            is_planned = files == self._planned.get(user, files)
            require_serving(is_planned, f"the cache of {user} is not its part of the plan")
        faults = self._backend.trouble().faults
        faults_before, listed = self._listed.get(user, (faults, files))
        require_serving(
            faults != faults_before or files == listed, f"the cache of {user} changed by itself"
        )
        self._listed[user] = faults, files
        return files

    # What the calls are checked against

    @contextmanager
    def _changing(self, call: str, user: str, intended: Profile | None) -> Iterator[None]:
        """Surround a call that must have put this profile in the journal when it returns."""
        self._count(call, user)
        self._reference.intended = intended
        yield
        is_kept = self._checker.profile(user) == intended
        require(is_kept, Promise.UPDATES, f"a call for {user} returned, and its change is lost")

    def _upload_limits(self) -> dict[str, float]:
        members = self._members()
        return {user: upload_limit_of(members[user], self._usual_limit) for user in members}

    def _check_saved_caches(self) -> None:
        """Check the plan that `LiveRun.close` would write to caches.csv if it were called now."""
        is_true = self.live.plan == self._committed_caches()
        require(is_true, Promise.AGREEMENT, "a resumed run has another last plan than its journal")

    def _committed_caches(self) -> dict[str, list[str]]:
        plan = self._checker.plans[self._checker.committed].caches
        return {user: files_in(cache) for user, cache in plan.items()}

    def _members(self) -> dict[str, Profile]:
        """The members' profiles, according to the journal."""
        users = sorted(self.users)
        return {user: profile for user in users if (profile := self._checker.profile(user))}

    def _draw_counts(self) -> list[int]:
        """Draw a user's requests for each file. An active user must have made at least one."""
        counts = self._reference.draw_counts()
        counts[0] += not any(counts)
        return counts

    def _count(self, call: str, *arguments: str) -> None:
        """Add a call to the report's tally and to the trace."""
        self._cluster.changes[f"live-{call}"] += 1
        self._schedule.note("the program calls:", call, *arguments)
