"""The objects that a live run gives to its caller: clusters, and their users' devices.

A join, an update and a departure all take the same way. The change gets the cluster's next sequence
number, and is handed to the device's host. A *sync*, which is a request to the base station without
a vote, then collects the agent's update and journals it. If the host crashed in between, the
station reports an older number, and the change is made again.

A request for a file goes to the cluster's radio (serving.py), and never to the base station's
coordinator.

Every public call holds its cluster's lock, so calls to one cluster take turns. A move holds those
of both clusters, which are always taken in the order of the clusters' numbers.
"""

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from ...agents.host import Change
from ...agents.totals import TrafficTotals
from ...common.errors import InputError, RunError
from ...coordinator.entries import Founded
from ...coordinator.history import ClusterHistory, EpochOutcome, Incident
from ...coordinator.loop import EpochReply, EpochRequest
from ...planner.solvers import about
from ...protocol import Profile
from ...protocol.arrays import pack_floats
from ...protocol.faults import (
    FAULTS_WITH_A_SHARE,
    USUAL_SECONDS,
    InjectedFault,
    require_fault,
    warn_of_idle_amounts,
)
from ..orchestrator import MAX_CRASHES_IN_A_ROW, Orchestrator
from ..placement import Load
from ..serving.closed_plan import ClosedPlan
from .host import MakeChange
from .library import ById, FileLibrary, Preferences, checked_id, id_text
from .moves import Move, OpenMoves
from .outcome import LiveOutcome
from .profiles import ProfileChange, limits_of, require_admissible
from .serving import LiveServing, ServingTerms
from .traffic import RequestOutcome


class Device:
    """One member's device. Get one from `LiveCluster.join`."""

    def __init__(self, cluster: "LiveCluster", user: str, host: str, profile: Profile) -> None:
        self.user = user
        self._cluster = cluster
        self._host = host
        self._profile = profile

    def __repr__(self) -> str:
        return f"<Device {self.user!r} in {self._cluster.name!r}>"

    @property
    def cache(self) -> list[str]:
        """The files that the device holds, as its own cache reports them."""
        with self._turn():
            return sorted(self._cluster._serving.files_of(self.user))

    def request(self, file: str) -> RequestOutcome:
        """Ask for a file, which may be any id, and return how the request was met.

        The device looks in its own cache, then asks the neighbours in its reach, and else gets the
        file from the base station. No bytes move.
        """
        with self._turn():
            return self._cluster.play([(self.user, file)])[0]

    def update(
        self,
        preferences: Preferences | None = None,
        *,
        active: bool | None = None,
        weight: float | None = None,
        cache_size: int | None = None,
        upload_limit: float | None = None,
    ) -> None:
        """Change whichever is given of the things that `LiveCluster.join` takes.

        With a new size or limit, the device's policy starts again on the files that still fit.
        """
        change = ProfileChange(preferences, active, weight, cache_size, upload_limit)
        with self._turn():
            cluster = self._cluster
            profile = change.applied_to(self._profile, self.user, cluster._library)
            cluster._require_admissible(self.user, profile)
            self._profile = profile
            with cluster._orchestrator.ending_on_failure():
                cluster._submit(self, profile)
                cluster._serving.change_limits(self.user, limits_of(profile))

    def leave(self) -> None:
        """Take the user out of the cluster. The same id may join again, with a new device."""
        with self._turn():
            self._cluster._leave(self)

    def move(self, cluster: "LiveCluster | str") -> None:
        """Take the user to another cluster, with its preferences, its limits and its files.

        The cluster may be given by its name. This object then stands for the device there.
        """
        with self._turn():  # So that no cluster is founded for a device that has left.
            moves, orchestrator = self._cluster._moves, self._cluster._orchestrator
        target = cluster if isinstance(cluster, LiveCluster) else moves.cluster_named(cluster)
        if target._orchestrator is not orchestrator:
            raise InputError(f"the cluster {target.name!r} belongs to another run")
        with self._turn(target):
            source, user, profile = self._cluster, self.user, self._profile
            if target is source:
                return
            arrived = target._add_newcomer(user, profile)
            with orchestrator.ending_on_failure():  # Or the user could stay in both clusters.
                files, uploads = source._serving.files_of(user), source._serving.uploaded
                with moves.noted(Move(user, source.name, target.name)):
                    target._submit(arrived, profile, files)
                    source._leave(self)
                self._cluster, self._host, self._profile = target, arrived._host, profile
                target._members[user] = self
                limits, uploaded = limits_of(profile), uploads.get(user, 0)
                target._serving.start_device(user, self._host, limits, files, uploaded)

    @contextmanager
    def _turn(self, *others: "LiveCluster") -> Iterator[None]:
        """Take the turn of this device's cluster, and of any others. Refused if it has left."""
        while True:
            cluster = self._cluster
            with ExitStack() as turns:
                for each in sorted([cluster, *others], key=lambda each: each._number):
                    turns.enter_context(each._turn())
                if cluster is self._cluster:  # Otherwise another thread has moved it meanwhile.
                    if cluster._members.get(self.user) is not self:
                        raise InputError(f"this device of {self.user!r} has left {cluster.name!r}")
                    yield
                    return


class LiveCluster:
    """Users within reach of each other. Get one from `LiveRun.cluster`."""

    def __init__(
        self,
        orchestrator: Orchestrator,
        library: FileLibrary,
        number: int,
        past: ClusterHistory,
        serving: ServingTerms,
        totals: TrafficTotals,
        moves: OpenMoves,
    ) -> None:
        """Found the cluster, or bring it back with its members if `past` has entries.

        `totals` are those of its earlier requests.
        """
        record = past.record
        self.name = record.name
        self._orchestrator = orchestrator
        self._library = library
        self._number = number
        self._moves = moves
        self._founded = Founded(record.name, record.terms)
        self._epoch = past.epochs_closed
        self._sequence = max(record.sequences.values(), default=0)
        self._caches = record.caches
        self._faults: list[InjectedFault] = []
        self._members: dict[str, Device] = {}
        self._lock = threading.RLock()
        self._serving = LiveServing(orchestrator, number, self._founded, library, serving, totals)
        self._set_aside = set(record.aside)
        """The members whose devices may be hung, since the last epoch went on without them."""
        if past.entries:
            orchestrator.restore(number, past)
        self._add_devices({user: row.profile for user, row in record.present.items()})
        held = record.held
        for user, device in self._members.items():
            files = library.named(held.get(user, b""))
            self._serving.resume_device(user, device._host, limits_of(device._profile), files)
        if record.epoch > self._epoch:  # A vote was interrupted, and must end first.
            self.agree()
        else:
            self._sync(*self._members)

    def __repr__(self) -> str:
        return f"<LiveCluster {self.name!r} of {len(self._members)}, after epoch {self._epoch}>"

    @property
    def members(self) -> dict[str, Device]:
        """The device of each present member, by the user's id."""
        return ById(self._members)

    @property
    def plan(self) -> dict[str, list[str]]:
        """The files that the last committed plan gives each user."""
        return ById({user: self._library.named(cache) for user, cache in self._caches.items()})

    @property
    def traffic(self) -> TrafficTotals:
        """What the cluster's requests have cost so far. It can still be read after the run ends."""
        with self._lock:
            return self._serving.totals.in_whole_files()

    def join(
        self,
        user: str,
        preferences: Preferences | None = None,
        *,
        active: bool = True,
        weight: float = 1.0,
        cache_size: int | None = None,
        upload_limit: float | None = None,
    ) -> Device:
        """Add a user to the cluster, and return the user's device.

        An inactive user only serves others, and needs no preferences. `weight` is the user's
        priority in the plan. Adaptive caches take it as the number of requests that the user will
        make before the next plan. `cache_size` and `upload_limit` are this device's own, in place
        of the run's.
        """
        user = checked_id("user", user)
        change = ProfileChange(preferences, active, weight, cache_size, upload_limit)
        with self._turn():
            profile = change.applied_to(Profile(b""), user, self._library)
            device = self._add_newcomer(user, profile)
            self._serving.start_device(user, device._host, limits_of(profile))
            self._submit(device, profile)
            return device

    def play(self, pairs: Iterable[tuple[str | Device, str]]) -> list[RequestOutcome]:
        """Play (user, file) requests in turn, and return how each was met.

        It is `Device.request` for each pair, but far quicker. A bad pair is refused before any is
        played.
        """
        try:
            asked = [(self._id_of(user), checked_id("file", file)) for user, file in pairs]
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"play takes (user, file) pairs: {error}") from None
        users = [user for user, _ in asked]
        with self._turn():
            if strangers := set(users) - self._members.keys():
                raise InputError(f"{min(strangers)!r} is no member of {self.name!r}")
            return list(map(RequestOutcome.of, users, self._serving.serve(asked)))

    def _id_of(self, user: str | Device) -> str:
        return user.user if isinstance(user, Device) else id_text(user)

    def inflict(
        self,
        kind: str,
        user: str | Device | None = None,
        *,
        seconds: float = USUAL_SECONDS,
        share: float | None = None,
    ) -> None:
        """Let a fault strike as the next epoch is put to the vote.

        A stall or a message fault lasts for `seconds`. A loss or a delay strikes a `share` of the
        user's messages, or without a user of everyone's.
        """
        require_fault(kind, seconds, share)
        warn_of_idle_amounts(kind, seconds, share)
        name = "" if user is None else self._id_of(user)
        needs_none = kind == "kill-coordinator" or (user is None and kind in FAULTS_WITH_A_SHARE)
        with self._turn():
            if not (needs_none or name in self._members):
                raise InputError(f"{kind} needs a member of {self.name!r} to strike, not {user!r}")
            seed = f"{self._serving.seed} {self.name} {self._epoch + 1} {len(self._faults)}"
            self._faults.append(InjectedFault.of(kind, name, seconds, share, seed))

    def agree(self) -> LiveOutcome:
        """Hold one epoch: every member derives the plan, and installs it if all agree."""
        with self._turn():
            return self._outcome(self._orchestrator.hold([self._next_epoch()])[self._number])

    def _request(self) -> EpochRequest:
        """The cluster as it stands, from which the request for an epoch or a sync is made."""
        weights = {user: device._profile.weight for user, device in self._members.items()}
        return EpochRequest(self._number, self._epoch, self._founded, weights, self._hosts())

    def _hosts(self) -> dict[str, str]:
        return {user: device._host for user, device in self._members.items()}

    def _faults_due(self) -> tuple[InjectedFault, ...]:
        return tuple(each for each in self._faults if not each.user or each.user in self._members)

    def _next_epoch(self) -> EpochRequest:
        rules = self._founded.terms.rules
        rules.require_caching_helps(sum(each._profile.active for each in self._members.values()))
        popularity = self._popularity() if about(rules.solver).needs_popularity else b""
        return replace(
            self._request(), epoch=self._epoch + 1, popularity=popularity, faults=self._faults_due()
        )

    def _popularity(self) -> bytes:
        """The members' mean preferences, added up as `plan` does it."""
        profiles = [self._members[user]._profile for user in sorted(self._members)]
        rows = [np.frombuffer(each.preferences, "<f8") for each in profiles if each.preferences]
        return pack_floats(np.cumsum(rows, axis=0)[-1] / len(rows)) if rows else b""

    def _outcome(self, reply: EpochReply) -> LiveOutcome:
        """Note that an epoch has closed, let the caches follow it, and return its result."""
        outcome = reply.outcome
        self._serving.inflict(ClosedPlan.of(outcome, self._faults_due()).faults)
        self._epoch, self._caches, self._faults = outcome.closed.epoch, outcome.caches, []
        self._set_aside = set(outcome.set_aside)
        not_adopted = [
            self._orchestrator.note(Incident("not-adopted", user), self.name, self._epoch)
            for user in self._let_caches_follow(outcome)
        ]
        self._serving.store_totals()
        metrics, baselines, downloads, *_ = reply.score or (None, {}, 0)
        return LiveOutcome(
            epoch=self._epoch,
            committed=outcome.committed,
            caches=self.plan,
            metrics=metrics,
            baselines=baselines,
            downloads=downloads,
            set_aside=outcome.set_aside,
            incidents=(*outcome.incidents, *not_adopted),
        )

    def _let_caches_follow(self, outcome: EpochOutcome) -> list[str]:
        """Give the caches an epoch's plan, if any. Returns the members who did not take it."""
        for incident in outcome.incidents:
            if incident.event == "kill-agent":  # A cache that lives in the radio has survived.
                self._serving.restart_device(incident.user)
        if not (outcome.committed and self._members):
            return []
        profiles = {user: device._profile for user, device in self._members.items()}
        behind = ClosedPlan.of(outcome).not_installed
        return self._serving.follow(self._epoch, self.plan, profiles, behind)

    def _add_devices(self, profiles: Mapping[str, Profile]) -> None:
        users = len(self._members) + len(profiles)
        load = Load(1, users, users, len(self._library.files))
        hosts = self._orchestrator.actors.add_hosts(len(profiles), load)
        for user, host in zip(profiles, hosts, strict=True):
            self._members[user] = Device(self, user, host, profiles[user])

    def _add_newcomer(self, user: str, profile: Profile) -> Device:
        """Give a user a device and a host, unless the user cannot join."""
        if user in self._members:
            raise InputError(f"{user!r} is a member of {self.name!r} already")
        self._require_admissible(user, profile)
        self._add_devices({user: profile})
        return self._members[user]

    def _require_admissible(self, user: str, profile: Profile) -> None:
        others = [each._profile for each in self._members.values() if each.user != user]
        require_admissible(user, profile, others, self._founded.terms)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Wait until no other thread is calling this cluster, and keep them out of the block."""
        with self._lock:
            self._orchestrator.require_running()
            yield

    def _leave(self, device: Device) -> None:
        """Journal a departure. For a device that may be hung, a new process makes it instead."""
        orchestrator, hosts = self._orchestrator, [device._host]
        if device.user in self._set_aside or not self._answers(device):
            device._host = orchestrator.actors.add_own_host()
            hosts.append(device._host)
        self._submit(device, None)
        device._profile = Profile(b"")  # Frees the preferences if the caller keeps the device.
        del self._members[device.user]
        self._set_aside.discard(device.user)
        self._serving.stop_device(device.user)
        for host in hosts:
            orchestrator.actors.release_host(host)

    def _answers(self, device: Device) -> bool:
        """Whether a device's host answers an empty call within a round."""
        return bool(
            self._orchestrator.call_all({device._host: []}, self._orchestrator.pace.round_seconds)
        )

    def _submit(
        self, device: Device, profile: Profile | None, brought: Sequence[str] | None = None
    ) -> None:
        """Give a device a new profile, or None for a departure, and wait until that is durable.

        `brought` are its files if it comes from another cluster. If the device's host crashes
        first, the change is made again.
        """
        self._sequence += 1
        cache = UNSET if brought is None else self._library.packed(brought)
        request = MakeChange(self._number, device.user, Change(self._sequence, profile, cache))
        for _ in range(MAX_CRASHES_IN_A_ROW):
            self._orchestrator.call(device._host, request)
            if self._sync(device.user)[device.user] == self._sequence:
                return
        raise RunError(f"the device of {device.user!r} keeps crashing")

    def _sync(self, *users: str) -> Mapping[str, int]:
        """Journal these users' updates and send them the newest plan, without a vote.

        Returns the sequence number of each user's last accepted update.
        """
        replies = self._orchestrator.hold([replace(self._request(), sync_users=users)])
        return dict(replies[self._number].sequences)
