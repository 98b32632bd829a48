"""The scores of all clusters' frozen caches, added up into a backtest's result."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from ...common.errors import InputError
from ...mobility.movement import Linking, Movement
from ...planner.arrays import Floats
from .policies import Policies
from .results import Alternative, BacktestResult, TraceUse
from .scores import Tally, judge
from .scoring import ClusterScore, RequestKinds, deadlines_of
from .splits import TrainTestSplit


class BacktestTotals:
    """The running totals of the frozen policies. `add` each cluster, and then take the `result`."""

    def __init__(self, modelled_files: Sequence[str]) -> None:
        self._realised: dict[str, Tally] = defaultdict(Tally)
        self._predicted: dict[str, Tally] = defaultdict(Tally)
        self._for_hit_rate = Tally()
        self._hits_by_deadline: dict[str, list[Floats]] = defaultdict(list)
        self._kinds: dict[int, RequestKinds] = {}
        """The kinds of file that each user asked for. A user in several clusters counts once."""
        self._clusters = 0
        self._demand = self._hindsight = 0.0
        self._digest = hashlib.sha256("\0".join(modelled_files).encode())

    def add(self, cluster: ClusterScore) -> None:
        for name, score in cluster.policies.items():
            self._realised[name].add(cluster.users, score.realised)
            self._predicted[name].add(cluster.users, score.predicted)
            self._hits_by_deadline[name].append(score.hits_by_deadline)
        if cluster.for_hit_rate is not None:
            self._for_hit_rate.add(cluster.users, cluster.for_hit_rate)
        self._kinds.update(zip(cluster.users.tolist(), cluster.kinds, strict=True))
        self._clusters += 1
        self._demand += cluster.demand
        self._hindsight += cluster.hindsight
        self._digest.update(cluster.plans)

    def result(
        self, split: TrainTestSplit, policies: Policies, contacts: TraceUse | None, notes: list[str]
    ) -> BacktestResult:
        if not self._demand:
            raise InputError("nothing to score: no active member is present after the trace's cut")
        realised, segments = self._realised, policies.library.segments
        kinds = RequestKinds(*np.mean(list(self._kinds.values()), axis=0).tolist())
        return BacktestResult(
            policies={name: tally.metrics() for name, tally in realised.items()},
            intervals={name: tally.estimates() for name, tally in realised.items()},
            predicted={name: tally.metrics() for name, tally in self._predicted.items()},
            throughput_over_global={
                name: tally.over(realised["global"], "throughput_bps")
                for name, tally in realised.items()
            },
            verdict=judge(realised, policies.settings.objective),
            shares={name: tally.shares() for name, tally in realised.items()},
            hindsight=min(self._hindsight / self._demand, 1.0),
            for_hit_rate=self._alternative(),
            split=split.kind,
            cut=_iso(split.cut_s),
            clusters=self._clusters,
            users_scored=len(self._kinds),
            files_modelled=len(policies.estimate.files),
            past_events=int(split.past.per_user().sum()),
            held_out_events=int(split.later.per_user().sum()),
            modelled_share=kinds.modelled,
            unseen_share=kinds.unseen,
            cut_share=kinds.cut,
            repeat_share=kinds.repeated,
            contacts=contacts,
            sizes=segments.sizing if segments else None,
            notes=notes,
            digest=self._digest.hexdigest(),
            settings=policies.settings,
        )

    def trace_use(self, later: Movement, linking: Linking, pairings: int) -> TraceUse:
        """How a trace was used, and the hit rates at each deadline.

        `later` is the trace after its cut.
        """
        deadlines = np.array(deadlines_of(later))
        order = np.argsort(deadlines)
        return TraceUse(
            deadline_s=later.deadline_s,
            cut_s=later.contacts.since,
            pairings=pairings,
            mean_link=linking.mean_link,
            trust=linking.trust,
            deadlines_s=deadlines[order].tolist(),
            hit_rates={
                name: (np.sum(hits, axis=0)[order] / (self._demand or 1.0)).tolist()
                for name, hits in self._hits_by_deadline.items()
            },
        )

    def _alternative(self) -> Alternative | None:
        """What `learned` achieved when planned for the hit rate instead, if that was tried."""
        if not (tally := self._for_hit_rate):
            return None
        return Alternative(tally.metrics(), tally.over(self._realised["selfish"], "hit_rate"))


def _iso(time_s: float | None) -> str | None:
    try:
        return None if time_s is None else datetime.fromtimestamp(time_s, UTC).isoformat()
    except (ValueError, OverflowError, OSError):  # A Log that was built by hand may have any times.
        return None
