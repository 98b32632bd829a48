"""Plan from a log's past, and score the plans on what people asked for afterwards."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from msgspec import Struct

from ...demand import Log
from ...demand.learning.estimators import Estimate, Estimator
from ...demand.learning.histories import Histories
from ...demand.learning.views import Views, views_of
from ...demand.membership import Member
from ...planner import InputError, Metrics, Settings
from ...planner.errors import require_known, require_range
from ...planner.problem import require_size
from ..intervals import Interval
from .clusters import Division, given_clusters, random_clusters
from .policies import POLICIES, Cluster, decide
from .scores import Tally

SPLITS = ("time", "per-user")


class BacktestSettings(Settings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How to plan, and how to divide the log and its users."""

    users: int = 20
    """Active users in each random cluster."""
    inactive: int = 0
    clusters: int = 100
    files: int = 1000
    min_events: int = 20
    split: str | None = None
    """By default "time" if that leaves enough users to score, and otherwise "per-user"."""
    holdout: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("users", self.users, 1)
        require_range("inactive", self.inactive, 0)
        require_range("clusters", self.clusters, 1, 100_000)
        require_range("files", self.files, 1)
        require_range("min_events", self.min_events, 1)
        if self.split is not None:
            require_known("split", self.split, SPLITS)
        if not 0 < self.holdout < 1:
            raise InputError(f"holdout must be above 0 and below 1, not {self.holdout}")
        require_size(self.users + self.inactive, self.files, self.cache_size)


class Estimated(Struct, frozen=True):
    """A figure and its 95% interval. With one user to score the ends are NaN, or null in JSON."""

    value: float
    low: float
    high: float


class BacktestResult(Struct, frozen=True, kw_only=True):
    format_version: int = 1
    policies: dict[str, Metrics]
    """What each policy achieved on the held-out events, for the mean cluster."""
    intervals: dict[str, dict[str, Estimated]]
    """The same by policy and metric, with intervals."""
    predicted: dict[str, Metrics]
    """What each policy expected to achieve. `selfish` and `lru` expect the learned preferences."""
    throughput_over_global: dict[str, Estimated]
    split: str
    """The one used: "time", "per-user", or "random" for a log without times."""
    clusters: int
    users_scored: int
    files_modelled: int
    past_events: int
    held_out_events: int
    modelled_share: float
    """Of a scored user's held-out requests, the share for modelled files: the best hit rate."""
    repeat_share: float
    """Of the same requests, the share for a modelled file that the user had watched before."""
    digest: str
    """Of every plan made."""
    settings: BacktestSettings


def backtest(
    log: Log,
    settings: BacktestSettings | None = None,
    *,
    members: Mapping[str, Sequence[Member]] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> BacktestResult:
    """Compare the policies on random clusters of the log's users, or on the given `members`.

    `progress(done, total)` is called after each cluster.
    """
    settings = settings or BacktestSettings()
    # One more user, who has no events, stands for all that the log does not know.
    views = replace(views_of(log, settings.seed), users=len(log.users) + 1)
    division, clusters = _prepare(views, log.users, members, settings)
    files = len(division.past.most_viewed(settings.files, division.split))
    for cluster in clusters:
        require_size(len(cluster.users), files, settings.cache_size)
        settings.rules.require_caching_helps(int(cluster.active.sum()))
    estimator = Estimator("learned", files=settings.files, split=division.split, seed=settings.seed)
    scoreboard = _Scoreboard(log.files, estimator.fit(division.past), division, settings)
    for done, cluster in enumerate(clusters, start=1):
        scoreboard.add(cluster)
        if progress:
            progress(done, len(clusters))
    return scoreboard.result(len(clusters))


def _prepare(
    views: Views,
    ids: Sequence[str],
    members: Mapping[str, Sequence[Member]] | None,
    settings: BacktestSettings,
) -> tuple[Division, list[Cluster]]:
    """The first allowed split that leaves someone to score, and the clusters."""
    if settings.split == "time" and not views.timed:
        raise InputError(
            "--split time needs times that differ, and the log has none; leave --split out to "
            "hold out a random share of each user's views"
        )
    given = given_clusters(members or {}, ids, settings.inactive, settings)
    for split in [settings.split] if settings.split else SPLITS:
        division = Division.of(views, split, settings.holdout, settings.seed)
        asking = division.later.per_user() > 0
        if len(division.past) and any(
            (asking[each.users] * each.active * each.weights).any() for each in given
        ):
            return division, given
        pool = division.scorable(settings.min_events)
        if not given and len(pool) >= settings.users:
            shape = settings.clusters, settings.users, settings.inactive
            return division, random_clusters(pool, *shape, len(ids), settings)
    if given:
        raise InputError(
            "nothing to score: no active member has a held-out event; check that the members "
            "file spells its users as the log does"
        )
    where = (
        "before the cut and one after it"
        if split == "time"
        else "and some on both sides of the split"
    )
    raise InputError(
        f"too few users in the log: a cluster needs {settings.users:,}, and {len(pool):,} of its "
        f"{len(ids):,} have {settings.min_events:,} or more events {where}; lower --users or "
        f"--min-events{', or try --split per-user' if split == 'time' else ''}"
    )


class _Scoreboard:
    """The only place where plans meet held-out events."""

    def __init__(
        self, ids: Sequence[str], estimate: Estimate, division: Division, settings: BacktestSettings
    ) -> None:
        self._estimate = estimate
        self._division = division
        self._settings = settings
        self._later = Histories.of(division.later, estimate.files)
        self._realised = {policy: Tally() for policy in POLICIES}
        self._predicted = {policy: Tally() for policy in POLICIES}
        self._shares: dict[int, tuple[float, float]] = {}
        self._digest = hashlib.sha256("\0".join(ids[file] for file in estimate.files).encode())

    def add(self, cluster: Cluster) -> None:
        decisions = decide(cluster, self._estimate, self._settings)
        later, past = self._later.take(cluster.users), self._estimate.histories.take(cluster.users)
        asked = later.table(later.weight)
        scored = np.flatnonzero(cluster.active & asked.any(axis=1))
        asked[scored] /= asked[scored].sum(axis=1, keepdims=True)
        for policy, (belief, caches) in decisions.items():
            truth = replace(belief, preferences=asked[:, :-1])
            self._realised[policy].add(cluster.users, scored, truth, caches)
            self._predicted[policy].add(cluster.users, scored, belief, caches)
            self._digest.update(caches.astype("<i4").tobytes())
        again = asked * (past.table(past.weight) > 0)
        for row in scored:
            self._shares[int(cluster.users[row])] = asked[row, :-1].sum(), again[row, :-1].sum()

    def result(self, clusters: int) -> BacktestResult:
        realised = self._realised
        modelled_share, repeat_share = np.mean(list(self._shares.values()), axis=0).tolist()
        return BacktestResult(
            policies={policy: tally.metrics() for policy, tally in realised.items()},
            intervals={
                policy: {metric: _estimated(each) for metric, each in tally.intervals().items()}
                for policy, tally in realised.items()
            },
            predicted={policy: tally.metrics() for policy, tally in self._predicted.items()},
            throughput_over_global={
                policy: _estimated(tally.throughput_over(realised["global"]))
                for policy, tally in realised.items()
            },
            split=self._division.split,
            clusters=clusters,
            users_scored=len(self._shares),
            files_modelled=len(self._estimate.files),
            past_events=int(self._division.past.per_user().sum()),
            held_out_events=int(self._division.later.per_user().sum()),
            modelled_share=modelled_share,
            repeat_share=repeat_share,
            digest=self._digest.hexdigest(),
            settings=self._settings,
        )


def _estimated(interval: Interval) -> Estimated:
    """None of these figures can be negative, however wide the interval."""
    return Estimated(interval.value, 0.0 if interval.low < 0 else interval.low, interval.high)
