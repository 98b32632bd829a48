"""How far to trust a trace's links, by a rehearsal on the trace itself.

Past contacts overstate later ones with the same people, and a plan that believes them leaves files
with neighbours who do not come. So plans are made from the first half of the trace, with its links
scaled by each of a few factors, and replayed against the second half. With no trust at all, each
user caches selfishly.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from ..planner import Problem, solve
from ..planner.arrays import Floats
from .contacts import Contacts, measured_links
from .replay import Replay, holdings

_LEVELS = (1.0, 0.7, 0.5, 0.25, 0.1)
_CANDIDATE_CUTS = 1_001


def trusted(links: Floats, trust: float) -> Floats:
    scaled = links * trust
    np.fill_diagonal(scaled, 1.0)
    return scaled


def rehearse(
    contacts: Contacts, deadline_s: float, users: Sequence[str], problem: Problem
) -> float:
    """The trust that met the most requests. `users` are the ids of the problem's rows."""
    cut = _halfway(contacts, users)
    links = measured_links(contacts.between(until=cut).by_person(users), deadline_s)
    later = Replay(contacts.between(since=cut).by_person(users), [deadline_s])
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
        met = (later.met(k, held, files, None)[0] * problem.demand[k, files] for k in askers)
        return math.fsum(math.fsum(each.tolist()) for each in met)

    scores: dict[float, float] = {}
    for trust in _LEVELS:
        scores[trust] = hits(trust)
        if scores[trust] < max(scores.values()):
            break  # Past the peak.
    scores[0.0] = hits(0.0)
    return max(scores, key=scores.__getitem__)


def _halfway(contacts: Contacts, users: Sequence[str]) -> float:
    """The time by which half of these users' present time has passed."""
    times = np.linspace(contacts.since, contacts.until, _CANDIDATE_CUTS)
    present = np.zeros(len(times))
    for person in contacts.by_person(users):
        present += person.present_until(times)
    return float(times[np.searchsorted(present, present[-1] / 2)])
