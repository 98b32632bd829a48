"""A scenario with its inputs read: who is in which cluster, and what they prefer when."""

import dataclasses
import itertools
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from msgspec import UNSET
from msgspec.structs import replace

from ...common.errors import InputError, suggestion
from ...coordinator.entries import Founded
from ...coordinator.loop import EpochRequest
from ...demand import GeneratedPreferences
from ...demand.membership import Member, inactive_member, link_matrix
from ...demand.sizes import Segments, Sizing
from ...demand.source import PreferenceSource
from ...inputs.clusters import Cluster, build_cluster
from ...inputs.limits import mix_entries, own_limits, own_slots, upload_amount, with_mix
from ...inputs.own_code import OwnSolver
from ...mobility.movement import Linking, Movement
from ...planner import Problem, Settings, solve
from ...planner.arrays import Floats
from ...planner.problem import require_size
from ...planner.scoring import score
from ...planner.solvers import Solve, about
from ...protocol import Profile, ProtocolError, Terms
from ...protocol.arrays import check_profile, pack_floats, require_room, terms_of
from ...protocol.faults import InjectedFault, warn_of_idle_amounts
from ...protocol.messages import LinkTable
from ...runtime.placement import Layout, Load
from ...runtime.warming import warm_up
from .scenario import Churn, Event, Fault, Scenario

Scripted = TypeVar("Scripted", Event, Fault)


@dataclass(frozen=True)
class Enrolment:
    """Everyone who is, or may become, a member of one cluster: active, spare, then inactive."""

    members: Sequence[Member]
    with_history: frozenset[str]
    """The users whose preferences the source knows. Others follow popularity when active."""
    spare: frozenset[str]
    """The users who are absent until they join."""

    @cached_property
    def users(self) -> list[str]:
        return [member.user for member in self.members]

    def starts_active(self, member: Member) -> bool:
        return member.active and member.user not in self.spare

    def find(self, user: str | int | None) -> str:
        """The id of the user whom an event or fault names, by id or by a number from 1, if any."""
        return "" if user is None else self.users[_position("user", user, self.users)]


@dataclass(frozen=True)
class LoadedScenario:
    """A scenario together with its inputs. Every copy of it gives the same answers."""

    scenario: Scenario
    source: PreferenceSource
    clusters: int
    description: str
    input_digests: Mapping[str, str] = field(default_factory=dict)
    """A digest of each input as it was parsed, by which a resumed run recognises it."""
    names: Sequence[str] = ()
    """The clusters' names. Without them, clusters are numbered from 1."""
    taken_ids: frozenset[str] = frozenset()
    """Real users' ids that look like the names made up for inactive users."""
    versions: Mapping[str, int] = field(default_factory=dict)
    """The version of each piece of code that makes the preferences or reads the trace."""
    own_solver: OwnSolver | None = None
    segments: Segments | None = None
    """How the files are cut, if they have sizes. The source's files are then these segments."""
    links: Sequence[Floats] = ()
    """Each cluster's matrix of links from a contact trace, in the order of its enrolment."""
    linking: Linking | None = None
    """How those links came from the trace."""

    @cached_property
    def settings(self) -> Settings:
        """The planner's settings: the scenario's, but with sizes a cache's slots hold segments."""
        return self.segments.applied_to(self.scenario) if self.segments else self.scenario

    @property
    def sizing(self) -> Sizing | None:
        return self.segments.sizing if self.segments else None

    @property
    def upload_limit(self) -> float:
        return upload_amount(self.scenario.upload_limit, self.sizing)

    @property
    def solver(self) -> Solve:
        return self.own_solver or solve

    @property
    def has_histories(self) -> bool:
        """Whether the preferences are those of real users, and do not follow from the seed."""
        return bool(self.input_digests.keys() & {"log", "preferences"})

    def only(self, users: Collection[str]) -> "LoadedScenario":
        """The same scenario for a process that is to know the histories of these users alone."""
        return dataclasses.replace(self, source=self.source.only(users), links=())

    def name(self, cluster: int) -> str:
        return self.names[cluster] if self.names else str(cluster + 1)

    def enrolment(self, cluster: int) -> Enrolment:
        known = self.source.members(cluster)
        inactive = self.scenario.inactive
        numbers = range(cluster * inactive + 1, (cluster + 1) * inactive + 1)
        helpers = [inactive_member(number, self.taken_ids) for number in numbers]
        mix, has_sizes = self.scenario.cache_sizes, self.scenario.capacity is not None
        return Enrolment(
            members=with_mix([*known, *helpers], mix, has_sizes, cluster),
            with_history=frozenset(member.user for member in known),
            spare=frozenset(member.user for member in known[len(known) - self.scenario.spare :]),
        )

    def profile(self, member: Member, preferences: bytes, active: bool) -> Profile:
        """What a member's device says of itself. Its upload limit stays with the device."""
        slots = own_slots(member, self.sizing)
        return Profile(preferences, active, float(member.weight), UNSET if slots is None else slots)

    def first_request(self, cluster: int, layout: Layout) -> EpochRequest:
        """The cluster at epoch 0, from which `request_after` goes on."""
        enrolment = self.enrolment(cluster)
        weights = {member.user: float(member.weight) for member in enrolment.members}
        founded = self.founding(cluster, enrolment)
        hosts = layout.assign_hosts(cluster, enrolment.users)
        return EpochRequest(cluster, 0, founded, weights, hosts)

    def request_after(self, last: EpochRequest) -> EpochRequest:
        """The request for the epoch that follows `last`, with its scripted faults."""
        scenario, epoch, faults = self.scenario, last.epoch + 1, list[InjectedFault]()
        for fault in self.scripted(last.cluster, scenario.faults):
            if fault.epoch == epoch:
                user = self.enrolment(last.cluster).find(fault.user)
                seed = f"{scenario.seed} {last.founded.name} {epoch} {len(faults)}"
                faults.append(InjectedFault.of(fault.kind, user, fault.seconds, fault.share, seed))
        needs_popularity = about(scenario.solver).needs_popularity
        popularity = pack_floats(self.source.popularity(epoch)) if needs_popularity else b""
        is_last = epoch == scenario.epochs
        return replace(last, epoch=epoch, popularity=popularity, faults=(*faults,), is_last=is_last)

    def founding(self, cluster: int, enrolment: Enrolment) -> Founded:
        """The first entry of a cluster's journal: its name and terms, with its own links if any."""
        matrix = (
            self.links[cluster] if self.links else link_matrix(enrolment.members, self.scenario)
        )
        if matrix is None:
            return Founded(self.name(cluster), self.terms)
        links = LinkTable(tuple(enrolment.users), pack_floats(matrix))
        return Founded(self.name(cluster), replace(self.terms, links=links))

    @cached_property
    def terms(self) -> Terms:
        """The part of the shared state that never changes, before a cluster adds its own links."""
        return terms_of(self.settings, self.source.files)

    def scripted(self, cluster: int, items: Sequence[Scripted]) -> list[Scripted]:
        """The events or faults that belong to a cluster."""
        return [item for item in items if self._find(item.cluster) == cluster]

    def _find(self, cluster: str | int) -> int:
        """The index of the cluster that an event or fault names."""
        if self.names:
            return _position("cluster", cluster, self.names)
        if str(cluster).isdecimal() and 1 <= int(cluster) <= self.clusters:
            return int(cluster) - 1
        raise InputError(f"there is no cluster {cluster!r}: they count from 1 to {self.clusters}")

    @cached_property
    def _cluster_sizes(self) -> list[int]:
        """How many users each cluster enrols. Clusters without names are alike, and listed once."""
        return [len(self.enrolment(cluster).members) for cluster in range(len(self.names) or 1)]

    @cached_property
    def load(self) -> Load:
        """The run's size: its numbers of clusters, agents and files."""
        sizes = self._cluster_sizes
        agents = sum(sizes) if self.names else self.clusters * sizes[0]
        files, has_requests = len(self.source.files), bool(self.scenario.requests)
        return Load(self.clusters, agents, max(sizes), files, has_requests)

    def journal_bytes(self) -> int:
        """Estimate the journal's final size. Nearly all of it is distinct preference rows."""
        scenario, changing = self.scenario, self.scenario.drift
        if not isinstance(self.source, GeneratedPreferences):
            users = [member.user for member in self.source.members(0)]
            first, second = (self.source.preferences(0, users, epoch) for epoch in (1, 2))
            changing = float((first != second).any(axis=1).mean())
        viewers = self.load.agents - self.clusters * (scenario.inactive + scenario.spare)
        rows = viewers * (1 + changing * (scenario.epochs - 1))
        plans = self.load.agents * scenario.epochs * (5 * self.settings.cache_size + 10)
        return int(rows * (8 * self.load.files + 200) + plans)

    def check(self) -> None:
        """Refuse now whatever would otherwise fail in the middle of the run."""
        scenario = self.scenario
        require_size(self.load.most_users, self.load.files, cache_size=0)
        upload_amount(scenario.upload_limit, self.sizing)
        for item in scenario.scripted:
            self.enrolment(self._find(item.cluster)).find(item.user)
        for fault in scenario.faults:
            warn_of_idle_amounts(fault.kind, fault.seconds, fault.share)
        kinds = (
            self.clusters if scenario.log or self.names else len(mix_entries(scenario.cache_sizes))
        )
        for cluster in range(min(self.clusters, kinds or 1)):
            enrolment = self.enrolment(cluster)
            self._require_admissible(enrolment, self.founding(cluster, enrolment).terms)
            for active_users in self._active_counts(enrolment):
                scenario.rules.require_caching_helps(active_users)

    def _require_admissible(self, enrolment: Enrolment, terms: Terms) -> None:
        """Raise for a user whom the coordinator would refuse, and then plan on without."""
        for member in enrolment.members:
            own_limits(member, self.sizing)
            profile = self.profile(member, b"", active=False)
            require_room(profile, (), len(enrolment.members), terms)
            try:
                check_profile(member.user, profile, terms)
            except ProtocolError as error:
                raise InputError(f"the user {member.user[:60]!r} cannot join: {error}") from None

    def _active_counts(self, enrolment: Enrolment) -> Iterator[int]:
        """Yield the number of active users (K_A) at the start, and its extremes if it can change.

        The utilities are linear in that number, so a check at the extremes covers all between them.
        """
        scenario = self.scenario
        yield sum(map(enrolment.starts_active, enrolment.members))
        if scenario.scripted or scenario.churn != Churn():
            yield from (1, len(enrolment.members))

    def warm_up(self, solves: float) -> None:
        """Load the compiled solvers if so many solves repay it.

        Loading them in the middle of a vote could make an agent seem silent.
        """
        scenario, load = self.scenario, self.load
        warm_up(scenario.solver, load.most_users, load.files, solves, self.settings.cache_size)

    def time_solver(self) -> float:
        """Measure the seconds that one solve takes.

        This also compiles what the run needs, once, before every actor would.
        """
        # On Ray there are at least two hosts, so one makes at most half of the solves.
        self.warm_up(solves=self.load.agents * self.scenario.epochs // 2)
        problem = self.sample_problem()
        score(problem, self.solver(problem).caches)
        started = time.perf_counter()
        self.solver(problem)
        return time.perf_counter() - started

    def sample_problem(self) -> Problem:
        """The largest cluster's first problem."""
        cluster = self._cluster_sizes.index(self.load.most_users)
        return self.first_cluster(cluster, self.links[cluster] if self.links else None).problem

    def first_cluster(self, cluster: int, links: Floats | Movement | None) -> Cluster:
        """Build a cluster as it stands in the first epoch, without its spare users."""
        enrolment = self.enrolment(cluster)
        members = [each for each in enrolment.members if each.user not in enrolment.spare]
        known = [member.user for member in members if member.user in enrolment.with_history]
        rows, popularity = self.source.preferences(cluster, known, 1), self.source.popularity(1)
        return build_cluster(
            self.settings, members, rows, popularity, links=links, sizing=self.sizing
        )


def _position(what: str, wanted: str | int, ids: Sequence[str]) -> int:
    """The index in `ids` of an id, or of a number that counts from 1."""
    if isinstance(wanted, int):
        if not 1 <= wanted <= len(ids):
            raise InputError(
                f"there is no {what} number {wanted}: they count from 1 to {len(ids)}; "
                "put an id in quotes"
            )
        return wanted - 1
    if wanted not in ids:
        nearest = suggestion(wanted, list(itertools.islice(ids, 50)))
        raise InputError(f"there is no {what} {wanted!r}{nearest}")
    return ids.index(wanted)
