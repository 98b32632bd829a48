"""Everything in a log that may tell what a user will ask for next, as features of user and file.

`Signals.of` sums up what all users have done: how popular each file is, which tastes exist
(`TasteFactors`), and, if the log has times, what is rising (`Trends`) and which files are watched
close together (`Neighbours`). `Signals.evidence` holds some users' own histories against that, and
gives the features. How much each one matters is left to choice.py.

Shapes name U users and M modelled files. Column M stands for all files that are not modelled. A
*candidate* is a file that one user might ask for, with its features.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ...planner.arrays import Flags, Floats
from ..log import Indices
from . import portable
from .choice import Candidates
from .views import Histories

_MOST_TASTES = 48
_POWER_ITERATIONS = 6
_AMOUNT_BITS, _FACTOR_BITS = 8, 12
"""The binary places to which `affinity` rounds, so that its products are alike on all machines."""

_NEIGHBOURS = 100
_EVENTS_PER_USER = 500
"""How many of a user's last events count toward a file's neighbours."""
_HALF_LIVES_IN_REACH = 4
"""The distance, in half-lives, beyond which one event has no bearing on another."""

_SEEN, _NOT_MODELLED = 1, 2
"""The values of `Candidates.kind` for a file that the user has seen, and for column M.

A file that is new to the user is of kind 0.
"""
_BROAD_TASTES = 10
"""How many of the strongest tastes make up a second, coarser affinity."""
_PRIOR_EVENTS = 3
"""The weight, in events, of the overall average toward which a user's or file's rates shrink."""

_PERIODS = 128
"""Trends cut the log into this many periods, with equal numbers of events.

Thus neither a quiet year nor one wrong date stretches the scale.
"""
_HALF_LIVES_IN_PERIODS = (0.5, 2, 8, 32)
_SMOOTHING_EVENTS_PER_FILE = 0.3


@dataclass(frozen=True, eq=False)
class TasteFactors:
    """The tastes in a log: the leading singular vectors of who watched what, weak ones shrunk."""

    factors: NDArray[np.float32]
    """(tastes, M + 1) how much each file belongs to each taste."""

    @classmethod
    def of(cls, histories: Histories, random: np.random.Generator) -> "TasteFactors":
        from scipy.sparse import csr_array

        user, column, _ = histories.pairs
        width = histories.files + 1
        # Heavy viewers and hits are damped, or they would be all that the factors describe.
        damping = np.sqrt(np.sqrt(np.bincount(user) + 5))[user]
        damping *= portable.exp(0.35 * portable.log(np.bincount(column)[column]))
        watched = csr_array((1 / damping, (user, column)), shape=(len(histories), width))
        # With a factor for every user, each would be told only what it has already watched.
        tastes = min(_MOST_TASTES, 1 + min(len(np.unique(user)), width) // 4)
        factors = random.random((tastes, width)) - 0.5
        for _ in range(_POWER_ITERATIONS):
            factors = np.ascontiguousarray((watched.T @ (watched @ factors.T)).T)
            strengths = _orthonormalise(factors)
        factors *= np.sqrt(strengths / (strengths + strengths[-1] + 1e-12))[:, None]
        return cls(portable.on_grid(factors, _FACTOR_BITS).astype(np.float32))

    def affinity(self, amounts: Floats, tastes: int = _MOST_TASTES) -> Floats:
        """Return how well each file suits each user, as (U, M + 1) standard deviations.

        `amounts` says how much each user has had of each file.
        """
        factors = self.factors[:tastes].astype(np.float64)
        scores = portable.on_grid(amounts, _AMOUNT_BITS) @ factors.T @ factors
        scores -= scores.mean(axis=1, keepdims=True)
        scores /= np.sqrt((scores * scores).mean(axis=1, keepdims=True)) + 1e-9
        return scores


def _orthonormalise(rows: Floats) -> Floats:
    """Make the rows orthonormal in place, and return the lengths that were divided out.

    This is Gram-Schmidt, because the bits of LAPACK's results vary between machines.
    """
    lengths = np.empty(len(rows))
    for index, row in enumerate(rows):
        lengths[index] = np.sqrt((row * row).sum())
        row /= lengths[index] + 1e-9
        later = rows[index + 1 :]
        later -= (later * row).sum(axis=1, keepdims=True) * row
    return lengths


@dataclass(frozen=True, eq=False)
class Neighbours:
    """For each file, the files that the same people watch shortly before or after it."""

    columns: NDArray[np.unsignedinteger]
    """(M + 1, neighbours) each file's neighbours, the strongest first."""
    strengths: NDArray[np.float16]

    @classmethod
    def of(cls, histories: Histories, half_life: int, backwards: float) -> "Neighbours":
        """Count the pairs of files that are close in a user's history, and keep the strongest.

        A file that comes `half_life` events later counts half. An earlier one counts `backwards`
        times as much as a later one.
        """
        from scipy.sparse import csr_array

        width = histories.files + 1
        rows = np.flatnonzero(
            (histories.column < histories.files) & (histories.age < _EVENTS_PER_USER)
        )
        gaps = np.arange(1, _HALF_LIVES_IN_REACH * half_life + 1, dtype=np.int32)
        later = histories.column.take(rows.astype(np.int32)[:, None] + gaps, mode="clip")
        closeness = portable.on_grid(portable.halved(gaps / half_life), 8).astype(np.float32)
        counted = (gaps <= histories.age[rows, None]) & (later < histories.files)
        counted &= later != histories.column[rows, None]
        ends = np.concatenate([[0], np.cumsum(counted.sum(axis=1))])
        amounts = np.broadcast_to(closeness, later.shape)[counted]
        windows = csr_array((amounts, later[counted], ends), shape=(len(rows), width))
        events = csr_array(
            (np.ones(len(rows)), (histories.column[rows], np.arange(len(rows)))),
            shape=(width, len(rows)),
        )
        pairs = events @ windows
        pairs = csr_array(pairs + backwards * pairs.T)
        leaving, arriving = np.sqrt(pairs.sum(axis=1) + 1), np.sqrt(pairs.sum(axis=0) + 1)

        columns = np.zeros((width, min(_NEIGHBOURS, width)), dtype=np.min_scalar_type(width))
        strengths = np.zeros(columns.shape, dtype=np.float16)
        for file in range(width):
            entries = slice(pairs.indptr[file], pairs.indptr[file + 1])
            others = pairs.indices[entries]
            cosines = pairs.data[entries] / (leaving[file] * arriving[others])
            if len(others) > _NEIGHBOURS:  # Sorting them all would take most of the time.
                is_strong = cosines >= np.partition(cosines, -_NEIGHBOURS)[-_NEIGHBOURS]
                others, cosines = others[is_strong], cosines[is_strong]
            best = np.lexsort((others, -cosines))[:_NEIGHBOURS]
            columns[file, : len(best)], strengths[file, : len(best)] = others[best], cosines[best]
        return cls(columns, strengths)

    def pull(self, histories: Histories, half_life: int) -> Floats:
        """Return how strongly each user's last events lead to each file, where 1 is average."""
        width = histories.files + 1
        rows = np.flatnonzero(histories.age < _HALF_LIVES_IN_REACH * half_life)
        watched = histories.column[rows]
        amounts = self.strengths[watched] * portable.halved(histories.age[rows, None] / half_life)
        cells = histories.owner[rows, None] * width + self.columns[watched]
        sums = np.bincount(cells.ravel(), amounts.ravel(), len(histories) * width)
        sums = sums.reshape(len(histories), width)
        pulls: Floats = sums / (sums.mean(axis=1, keepdims=True) + 1e-12)
        return pulls


@dataclass
class Evidence:
    """The features of U users and every file, as arrays that broadcast to (U, M + 1)."""

    prior: Floats
    """A first guess at the chances: repeats by past views, and the rest by popularity."""
    seen: Flags
    affinity: Floats
    """How well each file suits each user's taste."""
    levels: list[Floats] = field(default_factory=list)
    """The features that enter as they are."""
    amounts: list[Floats] = field(default_factory=list)
    """The positive features, which enter by their logarithms."""

    def every_file(self) -> Candidates:
        """Make every file a candidate for every user, as a prediction needs."""
        users, width = self.prior.shape
        return self._candidates(np.full(users, width), self.prior, lambda values: values)

    def sample(self, kept: Flags, chance_kept: Floats) -> Candidates:
        """Make candidates of the `kept` entries alone, as tuning needs.

        Each also stands for the files that it was drawn in place of, so its prior is raised.
        """
        cells = np.flatnonzero(kept)
        users, files = np.divmod(cells, kept.shape[1])

        def pick(values: Floats | Flags) -> Floats | Flags:
            if values.ndim == 1:
                return values.take(files)
            return values.take(cells if values.shape == kept.shape else users)

        return self._candidates(kept.sum(axis=1), self.prior / chance_kept, pick)

    def _candidates(
        self, sizes: Indices, prior: Floats, pick: Callable[[Floats | Flags], Floats | Flags]
    ) -> Candidates:
        """Lay out the features, where `pick` takes the candidates' entries from an array."""

        def pick_logs(values: Floats) -> Floats | Flags:
            is_shared = values.size < prior.size
            return pick(portable.log(values)) if is_shared else portable.log(pick(values))

        not_modelled = np.arange(prior.shape[1]) == prior.shape[1] - 1
        levels = self.seen, not_modelled, *self.levels
        log_prior = portable.log(pick(prior))
        features = np.empty((len(levels) + len(self.amounts), *log_prior.shape))
        for row, values in enumerate(chain(map(pick, levels), map(pick_logs, self.amounts))):
            features[row] = values
        features = features.reshape(len(features), -1)
        kind = (features[0] * _SEEN + features[1] * _NOT_MODELLED).astype(np.intp)
        return Candidates(sizes, features.T, kind, log_prior.ravel())


@dataclass(frozen=True, eq=False)
class Trends:
    """How each file's popularity has moved over the log.

    A *lift* is the log of a file's share of some period's events over its share of all events.
    """

    latest: Floats
    """(4, M + 1) lifts at the end of the log, from the shortest memory to the longest."""
    youth: Floats
    """(M + 1,) minus the log of the share of the log that came after the file's first event."""
    lateness: Floats
    """(M + 1,) how late in their histories people come to the file; 0 is the middle."""
    lifts: NDArray[np.float16]
    """(kinds, periods, M + 1) the lifts in a narrow and a wide window around each period.

    With `look_ahead`, a third kind has the lifts after the period.
    """

    @classmethod
    def of(cls, histories: Histories, look_ahead: bool) -> "Trends":
        """Measure the trends of a log.

        `look_ahead` adds the lifts after each period. That suits histories which end at different
        times, as a per-user split leaves them.
        """
        width = histories.files + 1
        cells = _period(histories.clock) * width + histories.column
        counts = np.bincount(cells, minlength=_PERIODS * width).reshape(_PERIODS, width) * 1.0
        totals = counts.sum(axis=0)
        shares = (totals + 0.5) / (totals + 0.5).sum()

        def lifts(memory: Floats) -> Floats:
            recent = portable.on_grid(memory, 16) @ counts
            smoothing = _SMOOTHING_EVENTS_PER_FILE * width
            expected = (recent.sum(axis=1, keepdims=True) + smoothing) * shares
            return portable.log((recent + smoothing * shares) / expected)

        ahead = np.arange(_PERIODS) - np.arange(_PERIODS)[:, None]
        distance = np.abs(ahead)
        memories = [portable.halved(distance), portable.halved(distance / 6)]
        if look_ahead:
            memories.append((ahead > 0) * portable.halved(distance / 8))
        progress = 0.5 - (histories.age + 0.5) / histories.lengths[histories.owner]
        return cls(
            latest=lifts(portable.halved(distance[-1] / np.c_[list(_HALF_LIVES_IN_PERIODS)])),
            youth=-portable.log(1 - (counts > 0).argmax(axis=0) / _PERIODS),
            lateness=np.bincount(histories.column, progress, width) / (totals + 10) * 8,
            lifts=np.array([lifts(memory).astype(np.float16) for memory in memories]),
        )

    def around(self, clock: NDArray[np.float32]) -> list[Floats]:
        """For each kind of lift, (U, M + 1) lifts at the time of each user's last event."""
        return list(self.lifts[:, _period(clock)].astype(np.float64))


@dataclass(frozen=True, eq=False)
class _TimeSignals:
    """The signals that need times."""

    trends: Trends
    sequels: Neighbours
    """The files that come within a few events after each file."""
    companions: Neighbours
    """The files that come within dozens of events of each file, after it or before."""


@dataclass(frozen=True, eq=False)
class Signals:
    """A summary of what all users together have done, which names none of them."""

    reach: Floats
    """(M + 1,) each file's share of all pairs of a user and a modelled file it has watched."""
    volume: Floats
    """(M + 1,) each file's share of all weight."""
    stickiness: Floats
    """(M + 1,) the share of a file's viewers who came back to it."""
    repeating: float
    """The share of views that are one of several by the same user of the same file."""
    tastes: TasteFactors
    timeline: _TimeSignals | None

    @classmethod
    def of(cls, histories: Histories, look_ahead: bool, random: np.random.Generator) -> "Signals":
        width = histories.files + 1
        _, column, views = histories.pairs
        viewers = np.bincount(column, minlength=width) + 0.1
        weights = np.bincount(histories.column, histories.weight, width)
        timeline = None
        if histories.timed:
            timeline = _TimeSignals(
                Trends.of(histories, look_ahead),
                sequels=Neighbours.of(histories, half_life=2, backwards=0),
                companions=Neighbours.of(histories, half_life=12, backwards=0.5),
            )
        returned = np.bincount(column, views > 1, width)
        usual = (returned.sum() + 0.5) / (viewers.sum() + 1)
        return cls(
            reach=viewers / viewers.sum(),
            volume=weights / weights.sum() + 0.5 / (histories.views.sum() + width),
            stickiness=(returned + _PRIOR_EVENTS * usual) / (viewers + _PRIOR_EVENTS),
            repeating=float((views[views > 1].sum() + 0.5) / (views.sum() + 1)),
            tastes=TasteFactors.of(histories, random),
            timeline=timeline,
        )

    def evidence(self, histories: Histories) -> Evidence:
        """Work out the features of these users, for every file."""
        views = histories.table(histories.views)
        events = _totals(views)
        elsewhere = (views[:, -1:] + _PRIOR_EVENTS * self.volume[-1]) / (events + _PRIOR_EVENTS)
        views[:, -1] = 0
        seen = views > 0
        # Good and Turing: the chance of something new is the share of views that stand alone.
        repeats = _totals(views * (views > 1)) + _PRIOR_EVENTS * self.repeating
        repeating = np.minimum(repeats / (_totals(views) + _PRIOR_EVENTS), 1 - 1e-6)
        own = _shares(histories.table(histories.weight) * seen)
        prior = (1 - repeating) * _shares(np.where(seen, 0, self.reach)) + repeating * own
        prior[:, -1] = 0
        prior[:, -1:] = elsewhere / np.maximum(1 - elsewhere, 0.01)
        prior = _shares(prior)

        familiarity = np.sqrt(np.sqrt(views))
        distinct = _totals(seen.astype(np.float64)) + 1
        evidence = Evidence(prior, seen, _squashed(self.tastes.affinity(familiarity)))
        evidence.levels += [
            evidence.affinity,
            _squashed(self.tastes.affinity(familiarity, _BROAD_TASTES)),
            (views == 1) * 1.0,
            _totals(seen * portable.log(self.reach)) / distinct,
        ]
        evidence.amounts += [prior, views + 1, own * events + 1]
        evidence.amounts += [events + 1, distinct, repeating / (1 - repeating) + 1e-3, elsewhere]
        evidence.amounts += [self.reach, self.volume, self.stickiness]
        if self.timeline:
            self._add_timeline(evidence, histories, self.timeline)
        return evidence

    def _add_timeline(
        self, evidence: Evidence, histories: Histories, timeline: _TimeSignals
    ) -> None:
        """Add the features that need times: trends, recent views, and what those lead to."""
        trends = timeline.trends
        last_seen = np.zeros(len(histories), dtype=np.float32)
        np.maximum.at(last_seen, histories.owner, histories.clock)
        evidence.levels += [*trends.latest, trends.youth, trends.lateness]
        evidence.levels += trends.around(last_seen)

        events_ago = np.where(evidence.seen, np.inf, 0)
        np.minimum.at(events_ago, (histories.owner, histories.column), histories.age)
        evidence.amounts += [events_ago + 1, 1.002 - last_seen[:, None].astype(np.float64)]
        for half_life in (2, 10, 50):
            recent = histories.table(portable.halved(histories.age / half_life))
            evidence.amounts.append(1 + 100 * _shares(recent))
            if half_life < 50:
                evidence.levels.append(_squashed(self.tastes.affinity(np.sqrt(recent))))
        for neighbours, half_life in (
            (timeline.sequels, 1),
            (timeline.sequels, 6),
            (timeline.companions, 3),
            (timeline.companions, 16),
        ):
            evidence.amounts.append(neighbours.pull(histories, half_life) + 0.3)

        # Some people go for hits, for what is rising or for what is new, and others do not.
        lately = portable.halved(histories.age / 10) * (histories.column < histories.files)
        total = np.bincount(histories.owner, lately, len(histories)) + 1
        fame = portable.log(self.reach * len(self.reach))
        for trait in (fame, trends.latest[2], trends.youth):
            sums = np.bincount(histories.owner, lately * trait[histories.column], len(total))
            leaning = (sums / total)[:, None]
            evidence.levels += [leaning, leaning * trait]


def _totals(rows: Floats) -> Floats:
    totals: Floats = rows.sum(axis=1, keepdims=True)
    return totals


def _shares(rows: Floats) -> Floats:
    return rows / (_totals(rows) + 1e-300)


def _squashed(scores: Floats) -> Floats:
    """Leave small scores almost as they are, and shrink large ones to their square roots."""
    squashed: Floats = scores / np.sqrt(1 + np.abs(scores))
    return squashed


def _period(clock: NDArray[np.float32]) -> NDArray[np.intp]:
    """The period in which each moment of `Histories.clock` falls."""
    return np.minimum(clock * _PERIODS, _PERIODS - 1).astype(np.intp)
