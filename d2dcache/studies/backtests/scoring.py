"""The scores of each cluster's frozen caches. Clusters do not depend on each other."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...common.errors import RunError
from ...demand.log import Indices
from ...mobility.movement import Movement
from ...mobility.scoring import ContactScorer
from ...planner.arrays import Floats
from ...planner.metrics import Served, served_shares
from ...runtime.warming import warm_up
from ...runtime.workers import CRASHED, Workers, run_in_order
from .evaluation import Evaluation, HeldOut
from .policies import POLICIES, Policies
from .sampling import ClusterSample, SampledCluster
from .scores import user_terms

_DEADLINES_S = (0, 60, 600, 3600, 6 * 3600, 24 * 3600)
_MANY_CLUSTERS = 20
"""So many clusters always need the compiled solver, so no time is spent on the plain one first."""
_TASKS_PER_WORKER = 50


class RequestKinds(NamedTuple):
    """The shares of one user's held-out requests that are for each kind of file."""

    modelled: float
    unseen: float
    """Files that nobody had asked for."""
    cut: float
    """Files that somebody had asked for, but that are not modelled."""
    repeated: float
    """Modelled files that this user had asked for."""


class PolicyScore(NamedTuple):
    """The score of one policy in one cluster. The first two fields are `user_terms`."""

    realised: Floats
    predicted: Floats
    hits_by_deadline: Floats
    """With a trace, the weighted requests that are met by each deadline of `deadlines_of`."""


class ClusterScore(NamedTuple):
    """The scores of all frozen policies in one cluster."""

    users: Indices
    """The log's users who were scored."""
    kinds: list[RequestKinds]
    """The kinds of file that each scored user asked for."""
    policies: dict[str, PolicyScore]
    for_hit_rate: Floats | None
    """With the throughput objective, the `user_terms` of a plan for the hit rate instead."""
    demand: float
    """The weighted requests of the scored users."""
    hindsight: float
    """A bound on the weighted requests that any plan could meet."""
    plans: bytes
    """The caches of the policies, for the backtest's digest."""


def score_clusters(scorer: "ClusterScorer", workers: Workers) -> Iterator[ClusterScore]:
    """Every cluster's score, in order."""
    numbers = range(len(scorer.clusters))
    size = max(len(numbers) // (_TASKS_PER_WORKER * workers.count), 1)
    tasks = [numbers[first : first + size] for first in numbers[::size]]
    for scores in run_in_order(workers, scorer, tasks):
        if scores is None:
            raise RunError(f"a cluster's plans were lost: {CRASHED}")
        yield from scores


def deadlines_of(trace: Movement) -> list[float]:
    """The chosen deadline, and then some others up to the first that outlasts the trace."""
    length_s = trace.contacts.until - trace.contacts.since
    count = 1 + sum(deadline < length_s for deadline in _DEADLINES_S)
    return list(dict.fromkeys(map(float, [trace.deadline_s, *_DEADLINES_S[:count]])))


class ClusterScorer:
    """A worker's task: called with some clusters' numbers, it returns their scores."""

    def __init__(
        self, sample: ClusterSample, policies: Policies, later: Movement | None, is_paired: bool
    ) -> None:
        """`later` is the trace after its cut. If its people are paired, requests have no times."""
        self.clusters = sample.clusters
        self._policies, self._later = policies, later
        self._held_out = HeldOut(sample.split, policies.library, bool(later) and not is_paired)
        self._was_seen = sample.split.past.per_file() > 0
        self._contact_scorers: dict[str | None, ContactScorer] = {}
        self._is_warm = False

    def __call__(self, numbers: Sequence[int]) -> list[ClusterScore]:
        if len(self.clusters) >= _MANY_CLUSTERS and not self._is_warm:
            settings, items = self._policies.settings, self._policies.library.items
            warm_up(settings.solver, settings.users, items, math.inf, settings.cache_size)
            self._is_warm = True
        return [self._score(self.clusters[number]) for number in numbers]

    def _score(self, cluster: SampledCluster) -> ClusterScore:
        policies, decisions = self._policies, self._policies.decide(cluster)
        problem, asked = decisions["learned"].expected, self._held_out.of(cluster.users.tolist())
        evaluation = Evaluation(problem, policies.library, asked, self._contact_scorer(cluster))

        def terms(served: Served) -> Floats:
            return user_terms(problem, served)[:, evaluation.scored]

        scores, for_hit_rate = {}, None
        for name, (expected, caches) in decisions.items():
            served, by_deadline = evaluation.serve(caches)
            predicted = terms(served_shares(expected, caches))
            scores[name] = PolicyScore(terms(served), predicted, by_deadline)
        if policies.settings.objective == "throughput":
            for_hit_rate = terms(evaluation.serve(policies.for_hit_rate(problem))[0])
        # Only the named policies, so that a new baseline changes no digest.
        plans = [each.caches for name, each in decisions.items() if name in POLICIES]
        return ClusterScore(
            users=cluster.users[evaluation.scored],
            kinds=self._request_kinds(cluster, evaluation),
            policies=scores,
            for_hit_rate=for_hit_rate,
            demand=evaluation.demand,
            hindsight=evaluation.hindsight(),
            plans=np.concatenate(plans, axis=None).astype("<i4").tobytes(),
        )

    def _contact_scorer(self, cluster: SampledCluster) -> ContactScorer | None:
        if self._later and cluster.name not in self._contact_scorers:
            by_person = self._later.contacts.by_person(cluster.ids)
            scorer = ContactScorer(by_person, deadlines_of(self._later))
            self._contact_scorers[cluster.name] = scorer
        return self._contact_scorers.get(cluster.name)

    def _request_kinds(self, cluster: SampledCluster, evaluation: Evaluation) -> list[RequestKinds]:
        past = self._policies.estimate.histories.take(cluster.users)
        watched, kinds = past.table(past.weight) > 0, []
        for row, asked in evaluation.asked.items():
            column, seen = self._policies.library.column[asked.file], self._was_seen[asked.file]
            modelled = column < past.files
            flags = modelled, ~seen, seen & ~modelled, modelled & watched[row, column]
            kinds.append(RequestKinds(*(asked.share[each].sum() for each in flags)))
        return kinds
