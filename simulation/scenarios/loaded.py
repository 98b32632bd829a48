"""A scenario with its inputs read: who is in which cluster, and what they prefer when."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...coordinator.entries import Founded
from ...demand.membership import Member, inactive_member, link_matrix
from ...demand.source import PreferenceSource
from ...planner import InputError, Problem
from ...planner.errors import suggestion
from ...planner.problem import require_size
from ...planner.solvers import SOLVER_VERSION
from ...protocol import Profile, ProtocolError, Terms
from ...protocol.arrays import check_profile, pack_floats
from ...protocol.digests import digest_of
from ...protocol.messages import LinkTable
from .scenario import Churn, Event, Fault, Scenario

Scripted = TypeVar("Scripted", Event, Fault)


@dataclass(frozen=True)
class Roster:
    """Everyone who is, or may become, a member of one cluster: active, spare, then inactive."""

    members: Sequence[Member]
    with_history: frozenset[str]
    """Those whom the source knows. The others follow popularity if they ever turn active."""
    spare: frozenset[str]

    @cached_property
    def users(self) -> list[str]:
        return [member.user for member in self.members]

    def starts_active(self, member: Member) -> bool:
        return member.active and member.user not in self.spare

    def find(self, user: str | int) -> str:
        return self.users[_position("user", user, self.users)]


@dataclass(frozen=True)
class World:
    """It is sent to every cell, and says the same everywhere."""

    scenario: Scenario
    source: PreferenceSource
    clusters: int
    description: str
    inputs_digest: str = ""
    """Of the files or arrays behind the source, by which a resumed run knows them again."""
    names: Sequence[str] = ()
    """Of the clusters. Without them, clusters are numbered from 1."""
    taken_ids: frozenset[str] = frozenset()
    """Real users' ids that look like the names made up for inactive users."""

    def name(self, cluster: int) -> str:
        return self.names[cluster] if self.names else str(cluster + 1)

    def roster(self, cluster: int) -> Roster:
        known = self.source.members(cluster)
        inactive = self.scenario.inactive
        numbers = range(cluster * inactive + 1, (cluster + 1) * inactive + 1)
        helpers = [inactive_member(number, self.taken_ids) for number in numbers]
        return Roster(
            members=[*known, *helpers],
            with_history=frozenset(member.user for member in known),
            spare=frozenset(member.user for member in known[len(known) - self.scenario.spare :]),
        )

    def founding(self, cluster: int, roster: Roster) -> Founded:
        terms = Terms(
            rules=self.scenario.rules,
            solver_version=SOLVER_VERSION,
            files=len(self.source.files),
            library_digest=self.library_digest,
            links=self._links(roster),
        )
        return Founded(self.name(cluster), terms)

    @cached_property
    def library_digest(self) -> bytes:
        return digest_of(list(self.source.files))

    @cached_property
    def link_probability(self) -> float:
        return self.scenario.link_probability

    def _links(self, roster: Roster) -> float | LinkTable:
        matrix = link_matrix(roster.members, self.scenario)
        if matrix is None:
            return self.link_probability
        return LinkTable(tuple(roster.users), pack_floats(matrix))

    def scripted(self, cluster: int, items: Sequence[Scripted]) -> list[Scripted]:
        """The events or faults that belong to a cluster."""
        return [item for item in items if self._find(item.cluster) == cluster]

    def _find(self, cluster: str | int) -> int:
        if self.names:
            return _position("cluster", cluster, self.names)
        if str(cluster).isdecimal() and 1 <= int(cluster) <= self.clusters:
            return int(cluster) - 1
        raise InputError(f"there is no cluster {cluster!r}: they count from 1 to {self.clusters}")

    @cached_property
    def roster_sizes(self) -> Mapping[int, int]:
        """A cluster of each size that occurs, by size."""
        clusters = range(self.clusters) if self.names else [0]
        return {len(self.roster(cluster).members): cluster for cluster in clusters}

    @property
    def largest_roster(self) -> int:
        return max(self.roster_sizes)

    @cached_property
    def agents(self) -> int:
        if not self.names:
            return self.clusters * self.largest_roster
        return sum(len(self.roster(cluster).members) for cluster in range(self.clusters))

    def check(self) -> None:
        """Refuse now whatever would otherwise fail in the middle of the run."""
        scenario = self.scenario
        require_size(self.largest_roster, len(self.source.files), scenario.cache_size)
        for item in scenario.scripted:
            self.roster(self._find(item.cluster)).find(item.user)
        for cluster in range(self.clusters) if scenario.log else [0]:
            roster = self.roster(cluster)
            _require_welcome(roster, self.founding(cluster, roster).terms)
            for active_users in self._active_counts(roster):
                scenario.rules.require_caching_helps(active_users)

    def _active_counts(self, roster: Roster) -> Iterator[int]:
        """The extremes of K_A, which suffice because the utilities are linear in it."""
        scenario = self.scenario
        yield sum(map(roster.starts_active, roster.members))
        if scenario.scripted or scenario.churn != Churn():
            yield from (1, len(roster.members))

    def sample_problem(self) -> Problem:
        """The largest cluster's first problem: to compile and time a solver."""
        cluster = self.roster_sizes[self.largest_roster]
        roster = self.roster(cluster)
        known = [member for member in roster.members if member.user in roster.with_history]
        rows = self.source.preferences(cluster, [member.user for member in known], 1)
        size = len(roster.members)
        has_positions = isinstance(self._links(roster), LinkTable)
        return self.scenario.problem(
            rows,
            popularity=self.source.popularity(1),
            inactive=self.scenario.inactive,
            active=[roster.starts_active(member) for member in known],
            links=np.full((size, size), self.link_probability) if has_positions else None,
        )


def _require_welcome(roster: Roster, terms: Terms) -> None:
    """A coordinator would refuse such a member, and plan on without it."""
    for member in roster.members:
        try:
            check_profile(member.user, Profile(b"", False, member.weight), terms)
        except ProtocolError as error:
            raise InputError(f"the user {member.user[:60]!r} cannot join: {error}") from None


def _position(what: str, wanted: str | int, ids: Sequence[str]) -> int:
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
