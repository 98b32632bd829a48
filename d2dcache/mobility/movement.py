"""The links that a cluster plans with, from a trace and a deadline, and how far to trust them.

Past contacts overstate later ones with the same people, and a plan that believes them leaves files
with neighbours who do not come. So *trust calibration* makes plans from the first half of the
trace, with its links scaled by each of a few factors, and scores them against the second half. With
no trust at all, each user caches selfishly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec import Struct, structs

from ..common.errors import InputError
from ..common.phases import phase
from ..common.wording import first_few, format_duration
from ..demand import Log, Member
from ..demand.log import Indices
from ..planner import Problem, solve
from ..planner.arrays import Flags, Floats
from ..planner.problem import MAX_USERS
from .contacts import Contacts, measured_links
from .scoring import ContactScorer, holdings

PROMISE = "The metrics assume these links; a backtest shows what a plan really achieves."
"""The caveat that goes with every plan from a trace."""

_TRUSTS_TRIED = (1.0, 0.7, 0.5, 0.25, 0.1)
"""The trusts that calibration tries in turn, until the result falls. It also tries 0."""
_CANDIDATE_CUTS = 1_001


class Linking(Struct, frozen=True):
    """How a cluster's links came from a trace."""

    deadline_s: float
    mean_link: float
    """The mean link over all pairs, as measured and before any loss of trust."""
    trust: float
    """The factor on the measured links."""

    @classmethod
    def mean(cls, clusters: Sequence["Linking"]) -> "Linking":
        link, trust = np.mean([(each.mean_link, each.trust) for each in clusters], axis=0).tolist()
        return cls(clusters[0].deadline_s, link, trust)

    def __str__(self) -> str:
        found = f"Within {format_duration(self.deadline_s)}, the mean link is {self.mean_link:.3f}."
        if not self.trust:
            return f"{found} In calibration no plan beat selfish caching, so no link is trusted."
        return f"{found} Calibration on the trace trusts the links {self.trust:.0%}."


@dataclass(frozen=True, eq=False)
class Movement:
    """A trace, with the time for which a request may wait for a neighbour."""

    contacts: Contacts
    deadline_s: float

    def require_longer_than_deadline(self) -> None:
        """Refuse a trace that is shorter than the deadline. Its unit of time may be misread."""
        if (length_s := self.contacts.until - self.contacts.since) < self.deadline_s:
            raise InputError(
                f"the trace lasts {format_duration(round(length_s, 3))}, less than the deadline of "
                f"{format_duration(self.deadline_s)}, so any later contact would count as in time; "
                "set --time-unit if its times are in another unit, or shorten --deadline, or set "
                "--accept short-trace"
            )

    def cut(self, time_s: float) -> tuple["Movement", "Movement"]:
        """Split the trace into its parts before and after a time."""
        past, later = self.contacts.between(until=time_s), self.contacts.between(since=time_s)
        return replace(self, contacts=past), replace(self, contacts=later)

    def everyone(self) -> list[Member]:
        """The trace's people as one cluster."""
        if len(self.contacts.people) > MAX_USERS:
            raise InputError(
                f"the trace's {len(self.contacts.people):,} people are past the limit of "
                f"{MAX_USERS:,} in one cluster; group them with --members"
            )
        return [Member(person) for person in self.contacts.people]

    def strangers(self, users: Sequence[str], whose: str) -> list[str]:
        """A note on the users who are missing from the trace. It is an error if all of them are."""
        absent = sorted(set(users).difference(self.contacts.people))
        if len(absent) == len(users):
            raise InputError(
                f"none of {whose} ({first_few(users, 3, repr)}) is in the trace, whose people are "
                f"{first_few(self.contacts.people, 3, repr)}; ids must match as text"
            )
        return [f"Not in the trace, so without links: {first_few(absent, 8, repr)}."] * bool(absent)

    def doubts(self, log: Log) -> list[str]:
        """A note if ids may match the log's by accident. It is an error if none matches."""
        self.strangers(log.users, "the log's users")
        times, contacts = log.times, self.contacts
        if times is None or (times.min() <= contacts.until and times.max() >= contacts.since):
            return []
        return ["Log and trace are of different times; check that equal ids are the same people."]

    def links(self, users: Sequence[str], trust: float = 1.0) -> Floats:
        """(K, K) the links among these users, by [requester, holder], scaled by the trust."""
        return trusted(measured_links(self.contacts.by_person(users), self.deadline_s), trust)

    def covers(self, times: Floats) -> bool:
        """Whether most of these times lie within the trace."""
        return bool(((self.contacts.since <= times) & (times <= self.contacts.until)).mean() > 0.5)

    def reach(self, users: Sequence[str], askers: Indices, times: Floats) -> Flags:
        """(R, K) whom each of R askers, by their places among `users`, meets by the deadline."""
        people = self.contacts.by_person(users)
        is_met = np.zeros((len(askers), len(users)), dtype=np.bool_)
        for row in set(askers.tolist()):
            person, own = people[row], np.flatnonzero(askers == row)
            is_met[np.ix_(own, person.partners)] = person.waits(times[own]) <= self.deadline_s
        return is_met

    def linked(self, problem: Problem, users: Sequence[str]) -> tuple[Problem, Linking]:
        """The problem with the trace's links, trusted as far as calibration supports."""
        links = self.links(users)
        with phase("Calibrating the trust in the trace"):
            trust = calibrate_trust(self.contacts, self.deadline_s, users, problem)
        pairs = links[~np.eye(len(users), dtype=np.bool_)]
        linking = Linking(self.deadline_s, float(pairs.mean()) if len(pairs) else 1.0, trust)
        return replace(problem, links=trusted(links, trust)), linking


def trusted(links: Floats, trust: float) -> Floats:
    """Scale links by a trust. Users always reach their own caches, so the diagonal stays 1."""
    scaled = links * trust
    np.fill_diagonal(scaled, 1.0)
    return scaled


def calibrate_trust(
    contacts: Contacts, deadline_s: float, users: Sequence[str], problem: Problem
) -> float:
    """Choose the trust whose plan from the trace's first half meets most requests in the second.

    Of trusts that tie, the lowest wins. `users` are the ids of the problem's rows.
    """
    cut = _halfway(contacts, users)
    links = measured_links(contacts.between(until=cut).by_person(users), deadline_s)
    later = ContactScorer(contacts.between(since=cut).by_person(users), deadline_s)
    askers = [k for k, each in enumerate(later.by_person) if each.present_s and problem.active[k]]
    if not askers or not links[~np.eye(len(users), dtype=np.bool_)].any():
        return 0.0  # Every plan would tie, which supports no trust.
    rules = structs.replace(
        problem.rules, objective="hit-rate", solver="iterative", refill_cost=0.0
    )

    def hits(trust: float) -> float:
        plan = solve(replace(problem, rules=rules, links=trusted(links, trust), previous=None))
        held = holdings(plan.caches, problem.files)
        files = np.flatnonzero(held.any(axis=0))
        met = (later.met(k, held, files) * problem.demand[k, files] for k in askers)
        total = math.fsum(math.fsum(each.tolist()) for each in met)
        return total if contacts.version == 1 else round(total, 9)  # Rounding breaks no tie.

    scores: dict[float, float] = {}
    for trust in _TRUSTS_TRIED:
        scores[trust] = hits(trust)
        if scores[trust] < max(scores.values()):
            break  # Past the peak.
    scores[0.0] = hits(0.0)
    return max(sorted(scores, reverse=contacts.version == 1), key=scores.__getitem__)


def _halfway(contacts: Contacts, users: Sequence[str]) -> float:
    """The time by which half of these users' present time has passed."""
    times = np.linspace(contacts.since, contacts.until, _CANDIDATE_CUTS)
    present = np.zeros(len(times))
    for person in contacts.by_person(users):
        present += person.present_until(times)
    return float(times[np.searchsorted(present, present[-1] / 2)])
