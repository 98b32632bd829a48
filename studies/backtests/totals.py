"""The results of a backtest so far, cluster by cluster."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from ...mobility.movement import Linking, Movement
from ...mobility.scoring import ContactScorer
from ...planner import InputError
from ...planner.arrays import Floats
from ...planner.metrics import served_shares
from ..intervals import Estimated
from .evaluation import Evaluation, HeldOut
from .policies import POLICIES, Policies
from .results import Alternative, BacktestResult, Replayed
from .sampling import SampledCluster
from .scores import Tally, judge
from .splits import TrainTestSplit

_DEADLINES_S = (0, 60, 600, 3600, 6 * 3600, 24 * 3600)


class BacktestTotals:
    """`later` is the trace after its cut, whose people are the log's if there are no `pairings`."""

    def __init__(
        self,
        files: Sequence[str],
        split: TrainTestSplit,
        policies: Policies,
        later: Movement | None,
        pairings: int,
    ) -> None:
        self._division, self._policies = split, policies
        self._later, self._pairings = later, pairings
        self._held_out = HeldOut(split, policies.library, bool(later) and not pairings)
        self._was_seen = split.past.per_file() > 0
        self._scorers: dict[str | None, ContactScorer] = {}
        self._realised: dict[str, Tally] = defaultdict(Tally)
        self._predicted: dict[str, Tally] = defaultdict(Tally)
        self._for_hit_rate = Tally() if policies.settings.objective == "throughput" else None
        self._by_deadline: dict[str, list[Floats]] = defaultdict(list)
        self._demand = self._hindsight = 0.0
        self._kinds: dict[int, list[float]] = {}
        modelled = (files[file] for file in policies.estimate.files)
        self._digest = hashlib.sha256("\0".join(modelled).encode())

    def add(self, cluster: SampledCluster) -> None:
        decisions = self._policies.decide(cluster)
        problem, asked = decisions["learned"].expected, self._held_out.of(cluster.users.tolist())
        evaluation = Evaluation(problem, self._policies.library, asked, self._scorer(cluster))
        who = cluster.users, evaluation.scored, problem
        for policy, (expected, caches) in decisions.items():
            served, by_deadline = evaluation.serve(caches)
            self._realised[policy].add(*who, served)
            self._predicted[policy].add(*who, served_shares(expected, caches))
            self._by_deadline[policy].append(by_deadline)
            if policy in POLICIES:  # So that a new baseline changes no digest.
                self._digest.update(caches.astype("<i4").tobytes())
        if self._for_hit_rate:
            self._for_hit_rate.add(*who, evaluation.serve(self._policies.for_hit_rate(problem))[0])
        self._demand += evaluation.demand
        self._hindsight += evaluation.hindsight()
        self._sort_requests(cluster, evaluation)

    def _scorer(self, cluster: SampledCluster) -> ContactScorer | None:
        if self._later and cluster.name not in self._scorers:
            by_person = self._later.contacts.by_person(cluster.ids)
            self._scorers[cluster.name] = ContactScorer(by_person, _deadlines(self._later))
        return self._scorers.get(cluster.name)

    def _sort_requests(self, cluster: SampledCluster, evaluation: Evaluation) -> None:
        """Note each user's shares for modelled, unseen, cut and repeated files."""
        past = self._policies.estimate.histories.take(cluster.users)
        watched = past.table(past.weight) > 0
        for row, asked in evaluation.asked.items():
            column, seen = self._policies.library.column[asked.file], self._was_seen[asked.file]
            modelled = column < past.files
            kinds = modelled, ~seen, seen & ~modelled, modelled & watched[row, column]
            self._kinds[int(cluster.users[row])] = [asked.share[kind].sum() for kind in kinds]

    def result(self, clusters: int, notes: list[str]) -> BacktestResult:
        if not self._demand:
            raise InputError("nothing to score: no active member is present after the trace's cut")
        realised, split, policies = self._realised, self._division, self._policies
        modelled, unseen, cut, repeated = np.mean(list(self._kinds.values()), axis=0).tolist()
        segments, alternative = policies.library.segments, None
        if tally := self._for_hit_rate:
            alternative = Alternative(tally.metrics(), tally.over(realised["selfish"], "hit_rate"))
        linkings = [linking for _, linking in policies.linkings.values()]
        return BacktestResult(
            policies={policy: tally.metrics() for policy, tally in realised.items()},
            intervals={
                policy: {metric: Estimated.of(each) for metric, each in tally.intervals().items()}
                for policy, tally in realised.items()
            },
            predicted={policy: tally.metrics() for policy, tally in self._predicted.items()},
            throughput_over_global={
                policy: tally.over(realised["global"], "throughput_bps")
                for policy, tally in realised.items()
            },
            verdict=judge(realised, policies.settings.objective),
            shares={policy: tally.shares() for policy, tally in realised.items()},
            hindsight=min(self._hindsight / self._demand, 1.0),
            for_hit_rate=alternative,
            split=split.kind,
            cut=_iso(split.cut_s),
            clusters=clusters,
            users_scored=len(self._kinds),
            files_modelled=len(policies.estimate.files),
            past_events=int(split.past.per_user().sum()),
            held_out_events=int(split.later.per_user().sum()),
            modelled_share=modelled,
            unseen_share=unseen,
            cut_share=cut,
            repeat_share=repeated,
            contacts=self._trace_use(self._later, Linking.mean(linkings)) if self._later else None,
            sizes=segments.sizing if segments else None,
            notes=[*notes, str(Linking.mean(linkings))] if linkings else notes,
            digest=self._digest.hexdigest(),
            settings=policies.settings,
        )

    def _trace_use(self, later: Movement, linking: Linking) -> Replayed:
        deadlines = np.array(_deadlines(later))
        order = np.argsort(deadlines)
        return Replayed(
            deadline_s=later.deadline_s,
            cut_s=later.contacts.since,
            pairings=self._pairings,
            mean_link=linking.mean_link,
            trust=linking.trust,
            deadlines_s=deadlines[order].tolist(),
            hit_rates={
                policy: (np.sum(hits, axis=0)[order] / self._demand).tolist()
                for policy, hits in self._by_deadline.items()
            },
        )


def _deadlines(later: Movement) -> list[float]:
    """The chosen one, and then others up to the first that outlasts the trace."""
    length_s = later.contacts.until - later.contacts.since
    count = 1 + sum(deadline < length_s for deadline in _DEADLINES_S)
    return list(dict.fromkeys(map(float, [later.deadline_s, *_DEADLINES_S[:count]])))


def _iso(time_s: float | None) -> str | None:
    try:
        return None if time_s is None else datetime.fromtimestamp(time_s, UTC).isoformat()
    except (ValueError, OverflowError, OSError):  # A Log that was built by hand may have any times.
        return None
