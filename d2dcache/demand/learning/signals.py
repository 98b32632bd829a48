"""Everything in a log that may tell what a user will ask for next, as features of user and file.

`Signals.of` sums up what all users have done: how popular each file is, and the patterns of
patterns.py. `Signals.evidence` holds some users' own histories against that, and gives the
features. How much each one matters is left to choice.py.

Shapes name U users and M modelled files. Column M stands for all files that are not modelled. A
*candidate* is a file that one user might ask for, with its features.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from ...planner.arrays import Flags, Floats
from ..log import Indices
from . import portable
from .choice import Candidates
from .patterns import Neighbours, TasteFactors, Trends
from .views import Histories

_SEEN, _NOT_MODELLED = 1, 2
"""The values of `Candidates.kind` for a file that the user has seen, and for column M.

A file that is new to the user is of kind 0.
"""
_BROAD_TASTES = 10
"""How many of the strongest tastes make up a second, coarser affinity."""
_PRIOR_EVENTS = 3
"""The weight, in events, of the overall average toward which a user's or file's rates shrink."""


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
