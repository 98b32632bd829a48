"""The objects that a live run gives to its caller: clusters, and their users' devices.

A join, an update and a departure all take the same way. The change gets the cluster's next sequence
number, and is handed to the device's host. A *sync*, which is a request to the base station without
a vote, then collects the agent's update and journals it. If the host crashed in between, the
station reports an older number, and the change is made again.

A request for a file goes to the cluster's radio (serving.py), and never to the base station's
coordinator.

Every public call holds its cluster's lock, so calls to one cluster take turns.
"""

import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ...agents.host import Change
from ...agents.totals import TrafficTotals
from ...common.errors import InputError, RunError
from ...coordinator.entries import Founded
from ...coordinator.history import ClusterHistory, EpochOutcome, Incident
from ...coordinator.loop import EpochReply, EpochRequest
from ...planner import Metrics
from ...planner.problem import require_few_copies, require_size
from ...planner.solvers import about
from ...protocol import Profile, ProtocolError
from ...protocol.arrays import check_profile, pack_floats
from ...protocol.faults import FAULTS_WITH_A_SHARE, InjectedFault, require_fault, warn_of_idle_share
from ...protocol.messages import MAX_MAGNITUDE
from ..orchestrator import MAX_CRASHES_IN_A_ROW, Orchestrator
from ..placement import Load
from ..serving.closed_plan import ClosedPlan
from .host import MakeChange
from .library import ById, FileLibrary, Preferences, checked_id, id_text
from .serving import LiveServing, ServingTerms
from .traffic import RequestOutcome


class LiveOutcome(Struct, frozen=True, kw_only=True):
    """How one epoch of one cluster ended."""

    epoch: int
    committed: bool
    caches: dict[str, list[str]]
    """The newest committed plan, which is an earlier epoch's if this one failed."""
    metrics: Metrics | None
    baselines: dict[str, Metrics]
    downloads: int
    """The copies that this plan adds to the last. `LiveCluster.traffic` has what was fetched."""
    set_aside: tuple[str, ...]
    """The members that were left out, in this epoch or still from an earlier one."""
    incidents: tuple[Incident, ...]

    def rows(self) -> list[dict[str, str]]:
        """Who caches what, as `pandas.DataFrame` takes it."""
        return [{"user": user, "file": file} for user in self.caches for file in self.caches[user]]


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
        with self._cluster._turn_of(self):
            return self._cluster._serving.files_of(self.user)

    def request(self, file: str) -> RequestOutcome:
        """Ask for a file, which may be any id, and return how the request was met.

        The device looks in its own cache, then asks the neighbours in its reach, and else gets the
        file from the base station. No bytes move.
        """
        with self._cluster._turn_of(self):
            return self._cluster.play([(self.user, file)])[0]

    def update(
        self,
        preferences: Preferences | None = None,
        *,
        active: bool | None = None,
        weight: float | None = None,
    ) -> None:
        """Change the user's preferences, whether the user makes requests, or the user's weight."""
        with self._cluster._turn_of(self):
            old = self._profile
            old = old if weight is None else replace(old, weight=_checked_weight(weight))
            self._profile = self._cluster._changed(self.user, old, preferences, active)
            self._cluster._submit(self, self._profile)

    def leave(self) -> None:
        """Take the user out of the cluster. The same id may join again, with a new device."""
        with self._cluster._turn_of(self):
            self._cluster._leave(self)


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
    ) -> None:
        """Found the cluster, or bring it back with its members if `past` has entries.

        `totals` are those of its earlier requests.
        """
        record = past.record
        self.name = record.name
        self._orchestrator = orchestrator
        self._library = library
        self._number = number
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
        for user, device in self._members.items():
            self._serving.start_device(
                user, device._host, library.named(self._caches.get(user, b""))
            )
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
    ) -> Device:
        """Add a user to the cluster, and return the user's device.

        An inactive user only serves others, and needs no preferences. `weight` is the user's
        priority in the plan. Adaptive caches take it as the number of requests that the user will
        make before the next plan.
        """
        user, terms = checked_id("user", user), self._founded.terms
        empty = Profile(b"", weight=_checked_weight(weight))
        with self._turn():
            if user in self._members:
                raise InputError(f"{user!r} is a member of {self.name!r} already")
            require_size(len(self._members) + 1, terms.files, terms.rules.cache_size)
            if terms.rules.solver == "optimal":
                require_few_copies(len(self._members) + 1, terms.rules.cache_size)
            profile = self._changed(user, empty, preferences, active)
            self._add_devices({user: profile})
            device = self._members[user]
            self._serving.start_device(user, device._host)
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
        seconds: float = 5.0,
        share: float | None = None,
    ) -> None:
        """Let a fault strike as the next epoch is put to the vote.

        A stall or a message fault lasts for `seconds`. A loss or a delay strikes a `share` of the
        user's messages, or without a user of everyone's.
        """
        require_fault(kind, seconds, share)
        warn_of_idle_share(kind, share)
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
            caches=self._named_caches(),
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
        return self._serving.follow(self._epoch, self._named_caches(), profiles, behind)

    def _named_caches(self) -> dict[str, list[str]]:
        return ById({user: self._library.named(cache) for user, cache in self._caches.items()})

    def _add_devices(self, profiles: Mapping[str, Profile]) -> None:
        users = len(self._members) + len(profiles)
        load = Load(1, users, users, len(self._library.files))
        hosts = self._orchestrator.add_hosts(len(profiles), load)
        for user, host in zip(profiles, hosts, strict=True):
            self._members[user] = Device(self, user, host, profiles[user])

    def _changed(
        self, user: str, old: Profile, preferences: Preferences | None, active: bool | None
    ) -> Profile:
        """The profile after a change. Raises InputError if it would make the next epoch fail."""
        if not isinstance(active, bool | int | np.bool_ | None):
            raise InputError(f"active must be True or False, not {active!r}")
        row = old.preferences if preferences is None else self._library.row(user, preferences)
        profile = Profile(row, old.active if active is None else bool(active), old.weight)
        if profile.active and not row:
            raise InputError(f"{user!r} is active, and so needs a weight above 0 for some file")
        try:
            check_profile(user, profile, self._founded.terms)
        except ProtocolError as error:
            raise InputError(f"the user {user[:60]!r} cannot take part: {error}") from None
        return profile

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Wait until no other thread is calling this cluster, and keep them out of the block."""
        with self._lock:
            self._orchestrator.require_running()
            yield

    @contextmanager
    def _turn_of(self, device: Device) -> Iterator[None]:
        """Take the cluster's turn for a device, which is refused if it has left."""
        with self._turn():
            if self._members.get(device.user) is not device:
                raise InputError(f"this device of {device.user!r} has left {self.name!r}")
            yield

    def _leave(self, device: Device) -> None:
        """Journal a departure. For a device that may be hung, a new process makes it instead."""
        orchestrator, hosts = self._orchestrator, [device._host]
        if device.user in self._set_aside or not self._answers(device):
            device._host = orchestrator.add_own_host()
            hosts.append(device._host)
        self._submit(device, None)
        device._profile = Profile(b"")  # Frees the preferences if the caller keeps the device.
        del self._members[device.user]
        self._set_aside.discard(device.user)
        self._serving.stop_device(device.user)
        for host in hosts:
            orchestrator.release_host(host)

    def _answers(self, device: Device) -> bool:
        """Whether a device's host answers an empty call within a round."""
        return bool(
            self._orchestrator.call_all({device._host: []}, self._orchestrator.pace.round_seconds)
        )

    def _submit(self, device: Device, profile: Profile | None) -> None:
        """Give a device a new profile, or None for a departure, and wait until that is durable.

        If the device's host crashes first, the change is made again.
        """
        self._sequence += 1
        request = MakeChange(self._number, device.user, Change(self._sequence, profile))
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


def _checked_weight(weight: object) -> float:
    if not isinstance(weight, Real):
        raise InputError(f"weight must be a number, not {weight!r}")
    if weight < 0 or not weight <= MAX_MAGNITUDE:
        raise InputError(f"weight must be between 0 and {MAX_MAGNITUDE:g}")
    return float(weight)
