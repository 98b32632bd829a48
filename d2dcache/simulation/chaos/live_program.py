"""The program of a live run in chaos: random calls to a real `LiveCluster`, each one checked.

A `LiveProgram` drives one cluster, from a start or resume of the run until it closes or crashes.
What outlives it is in the `SimulatedCluster`: the journal, and the checker that says what each
call should return. runs.py decides when epochs are held and when the run closes.

To add a kind of call, write a method that counts it, makes it and checks its result, and give it
a chance in `take_turn`.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from msgspec.structs import replace

from ...common.errors import RunError
from ...common.streams import random_stream
from ...coordinator.history import ClusterHistory
from ...coordinator.loop import InjectedFault
from ...protocol import Profile
from ...runtime.live.clusters import LiveCluster
from ...runtime.live.library import FileLibrary
from ...runtime.live.serving import ServingTerms
from ...runtime.orchestrator import Orchestrator
from .backend import SimulatedBackend
from .cluster import SimulatedCluster
from .promises import Promise, require
from .reference import FILE_IDS, files_in, row_of
from .requests import WatchedRequest

_ANY_FILE_IDS = [*FILE_IDS, "unlisted1", "unlisted2", "unlisted3"]
"""The files that users ask for, of which some are not in the library."""


class LiveProgram:
    """Makes and checks the calls to one cluster of a live run."""

    def __init__(
        self, cluster: SimulatedCluster, orchestrator: Orchestrator, serving: ServingTerms
    ) -> None:
        """Found the cluster, or resume it from the disk as `LiveRun` does."""
        self._cluster, self._checker = cluster, cluster.checker
        self._schedule, self._reference = cluster.schedule, cluster.reference
        assert isinstance(orchestrator.backend, SimulatedBackend)
        self._backend, self._is_adaptive = orchestrator.backend, serving.is_adaptive
        founded = cluster.request.founded
        self._reach_random = random_stream(founded.terms.rules.seed, founded.name, "reach")
        """A twin of the stream from which the cluster draws who is in reach."""
        self.users = cluster.reference.users
        """Everyone who may join, whether a member now or not."""
        number = cluster.request.cluster
        past = orchestrator.disk.past(number)
        if past:
            self._count("resume")
        if self._checker.has_unfinished_epoch:
            cluster.note_opening()
        past = past or ClusterHistory(founded)
        self.live = LiveCluster(orchestrator, FileLibrary(FILE_IDS), number, past, serving)
        require(not cluster.is_open, Promise.PROGRESS, "a resume left its epoch unfinished")
        is_whole = self.live.members.keys() == self._members().keys()
        require(is_whole, Promise.UPDATES, "a resumed run has other members than its journal")
        self._check_saved_caches()

    def take_turn(self, user: str) -> None:
        """Make a few random calls for this user, or none."""
        schedule = self._schedule
        if user not in self.live.members:
            if schedule.chance(0.7):
                self._join(user)
        elif schedule.chance(0.3):
            schedule.random.choice([self._leave, self._toggle, self._change_preferences])(user)
        if user in self.live.members and schedule.chance(0.3):
            self._read_cache(user)
        if schedule.chance(0.2):
            self.request_file()

    def request_file(self) -> None:
        """Let a member ask for a file. Half the time, it is one that some member holds."""
        random, members = self._schedule.random, sorted(self.live.members)
        if not members:
            return
        holdings = {user: self._files_of(user) for user in members}
        held = sorted(file for files in holdings.values() for file in files)
        asker = random.choice(members)
        file = random.choice(held if held and self._schedule.chance(0.5) else _ANY_FILE_IDS)
        draws = zip(members, self._reach_random.random(len(members)), strict=True)
        reach = [user for user, draw in draws if user == asker or draw < self._reference.link]
        self._request(asker, file, {user: holdings[user] for user in reach})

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
            self.live.inflict(fault.kind, fault.user, seconds=fault.seconds)
        self._reference.use_mean_popularity(epoch, self._members().values())
        self._cluster.note_opening()
        old_plan, prefetches = self._committed_caches(), self.live.traffic.prefetches
        outcome = self.live.agree()
        due = epoch, checker.committed == epoch, self._committed_caches()
        is_true = (outcome.epoch, outcome.committed, outcome.caches) == due
        require(is_true, Promise.AGREEMENT, f"the outcome of epoch {epoch} is misreported")
        if not self._is_adaptive:
            plan = outcome.caches.items()
            prefetches += sum(len({*files} - {*old_plan.get(user, ())}) for user, files in plan)
            is_counted = self.live.traffic.prefetches == prefetches
            require(is_counted, Promise.SERVING, f"the prefetches of epoch {epoch} are miscounted")

    # Calls for one user

    def _join(self, user: str) -> None:
        counts, weight = self._draw_counts(), self._reference.weights[user]
        with self._changing("join", user, Profile(row_of(counts), True, weight)):
            self.live.join(user, counts, weight=weight)

    def _leave(self, user: str) -> None:
        with self._changing("leave", user, None):
            self.live.members[user].leave()

    def _toggle(self, user: str) -> None:
        old = self._members()[user]
        with self._changing("toggle", user, replace(old, active=not old.active)):
            self.live.members[user].update(active=not old.active)

    def _change_preferences(self, user: str) -> None:
        old, counts = self._members()[user], self._draw_counts()
        with self._changing("new-preferences", user, replace(old, preferences=row_of(counts))):
            self.live.members[user].update(counts)

    def _read_cache(self, user: str) -> None:
        self._count("cache", user)
        files = self.live.members[user].cache
        if self._is_adaptive:
            promise, due = Promise.SERVING, sorted(self._files_of(user))
        else:
            plan = self._checker.installed_plan(user)
            promise, due = Promise.AGREEMENT, files_in(plan.caches.get(user, b""))
        require(files == due, promise, f"{user} misreports its cache")

    def _request(self, user: str, file: str, in_reach: dict[str, set[str]]) -> None:
        self._count("request", user, file)
        backend, before = self._backend, self.live.traffic
        watched = WatchedRequest(self._cluster, user, file, in_reach, backend.trouble)
        backend.request = watched
        try:
            outcome = self.live.members[user].request(file)
        except RunError:
            watched.check_error()
            raise
        finally:
            backend.request = None
        self._schedule.note(user, "has", file, "from", outcome.holder or "the base station")
        watched.check_outcome(outcome, before, self.live.traffic)

    # What the calls are checked against

    @contextmanager
    def _changing(self, call: str, user: str, intended: Profile | None) -> Iterator[None]:
        """Surround a call that must have put this profile in the journal when it returns."""
        self._count(call, user)
        self._reference.intended = intended
        yield
        is_kept = self._checker.profile(user) == intended
        require(is_kept, Promise.UPDATES, f"a call for {user} returned, and its change is lost")

    def _check_saved_caches(self) -> None:
        """Check the plan that `LiveRun.close` would write to caches.csv if it were called now."""
        is_true = self.live._named_caches() == self._committed_caches()
        require(is_true, Promise.AGREEMENT, "a resumed run has another last plan than its journal")

    def _committed_caches(self) -> dict[str, list[str]]:
        plan = self._checker.plans[self._checker.committed].caches
        return {user: files_in(cache) for user, cache in plan.items()}

    def _files_of(self, user: str) -> set[str]:
        """The files that a member's device really holds, as seen inside its host."""
        host = self.live.members[user]._host
        return self._backend.files_of(host, self._cluster.request.cluster, user)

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
