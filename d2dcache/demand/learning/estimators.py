"""Estimators turn a log's past into each user's chance of asking for each file next.

`Estimator.fit` first picks M much-viewed files (`Views.most_viewed`), which are the *modelled*
ones. All other files count as one, in column M. The `counts` estimator then only divides each
user's views by their total. The `learned` estimator works in four steps:

1. It hides the last fifth of the past. From the rest it takes *signals* (signals.py), such as what
   is rising, what like-minded users watch, and what tends to follow what.
2. For each user on both sides of that split it makes a *case*: the hidden files that the user went
   on to ask for, and a sample of rival files, each with its features. If there are too few cases,
   it splits again.
3. It *tunes*: it fits the model that best explains those choices (choice.py).
4. It takes the signals again, from all of the past. Those and the tuned model give a user's row of
   chances, which is worked out only when someone asks for it.

In a large log, the signals and the tuning come from a sample of the users.

Tuning takes most of the time, so a log that grows is tuned again only when it has grown by 60%. The
same views and seed give the same bits on every machine.
"""

import hashlib
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from copy import copy
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from ...common.errors import require_known, require_range
from ...common.streams import random_stream
from ...planner.arrays import Flags, Floats
from ...planner.problem import MAX_FILES
from ..log import Indices
from . import portable
from .choice import Cases, Choice, fit_choice
from .signals import Evidence, Signals
from .views import Histories, Views, batches

ESTIMATORS = ("learned", "counts")

_MOST_SPLITS = 4
_HIDDEN_SHARE = 0.2
_ENOUGH_CASES = 4_000
_TOO_FEW_CASES = 50
"""The number of cases from cuts in time below which each user's history is cut as well."""
_LONG_HISTORY = 20
"""The number of events beyond which more make a user no likelier to be picked for tuning."""

# Limits on work. They bind only on logs and libraries so large that a sample tells as much.
_SAMPLE_EVENTS = 500_000
_SAMPLE_USERS = 300
"""The fewest users in a sample, even if they have more than `_SAMPLE_EVENTS` events."""
_ENTRIES_PER_SPLIT = 10_000_000
"""The most entries of users x files for which one split of the past works out features."""
_RIVALS_PER_CASE = 64
_REQUESTS_PER_CASE = 24

_GROWTH_BEFORE_RETUNING = 1.6


class Counts:
    """The model that people will ask again for what they have asked for, in the same shares."""

    def predict(self, histories: Histories) -> Floats:
        """Return (U, M) request probabilities, each row from its own user's history alone."""
        views = histories.table(histories.weight)
        totals = views.sum(axis=1, keepdims=True)
        rows: Floats = views[:, :-1] / np.where(totals > 0, totals, 1)
        return rows


@dataclass(frozen=True, eq=False)
class Learned:
    """The model that scores each file by the log's signals, with tuned weights."""

    signals: Signals
    choice: Choice | None
    """The tuned weights, or None if the log is too small to tune on and the prior stands."""

    def predict(self, histories: Histories) -> Floats:
        """Return (U, M) request probabilities. A user without events gets zeros."""
        with _one_thread():
            evidence = self.signals.evidence(histories)
            chances = evidence.prior
            if self.choice:
                chances = self.choice.chances(evidence.every_file()).reshape(chances.shape)
        rows: Floats = chances[:, :-1] * (histories.lengths > 0)[:, None]
        return rows


@dataclass(frozen=True, eq=False)
class PreferenceEstimate:
    """A fitted estimator, from which any user's preferences can be asked.

    A row sums to less than 1, by the chance of asking for a file that is not modelled.
    """

    files: Indices
    """(M,) the modelled files, ascending."""
    popularity: Floats
    """(M,) each file's share of all views."""
    histories: Histories
    model: Counts | Learned

    def preferences(self, users: Indices) -> Floats:
        """Return a row of M chances for each user, or the popularity if the model has none."""
        parts = map(self.histories.take, batches(users, len(self.files)))
        rows = np.vstack([np.empty((0, len(self.files))), *map(self.model.predict, parts)])
        rows[~rows.any(axis=1)] = self.popularity
        return rows

    def only(self, users: Indices) -> "PreferenceEstimate":
        """Return an estimate that knows only these users, and numbers them from 0."""
        return replace(self, histories=self.histories.take(users))


class Estimator:
    """Fits a log, or one log again and again as it grows.

    `split` says what "next" will mean: after the end of the log ("time"), or after each user's last
    event ("per-user"). The tuned weights are kept from one fit to the next, until the log has grown
    by 60%.
    """

    def __init__(self, name: str, *, files: int, split: str, seed: int) -> None:
        require_known("estimator", name, ESTIMATORS)
        require_range("files", files, 1, MAX_FILES)
        self._files = files
        self._split = split
        self._seed = seed
        self._learns = name == "learned"
        self._choice: Choice | None = None
        self._tuned_on = 0.0
        """How many views the log had at the last tuning."""
        self._later_choices: dict[bytes, Choice | None] = {}
        """What `refit` has tuned, by a digest of the views that it was tuned on."""

    def fit(self, past: Views) -> PreferenceEstimate:
        modelled = past.most_viewed(self._files, self._split)
        model = self._learn(past, modelled) if self._learns else Counts()
        popularity = past.per_file()[modelled] / past.weight.sum()
        return PreferenceEstimate(modelled, popularity, Histories.of(past, modelled), model)

    def refit(self, past: Views) -> PreferenceEstimate:
        """Fit another stretch of a timed log, with a result that no other `refit` affects.

        It uses the weights of the last `fit`, which were tuned on some n events, unless `past` has
        at least 1.6 n. Then it tunes on the first 1.6 ** k * n events, with the largest k that
        fits. That tuning is remembered for other pasts that start with the same events.
        """
        fitter = copy(self)
        while 0 < (grown := math.ceil(_GROWTH_BEFORE_RETUNING * fitter._tuned_on)) <= len(past):
            fitter._tuned_on = grown
        if fitter._tuned_on > self._tuned_on:
            fitter._choice = self._choice_for(past.where(slice(int(fitter._tuned_on))))
        return fitter.fit(past)

    def _choice_for(self, views: Views) -> Choice | None:
        """Tune on these views, unless `refit` has already done so."""
        columns = views.user, views.file, views.weight
        key = hashlib.sha256(b"".join(each.tobytes() for each in columns)).digest()
        if key not in self._later_choices:
            random = random_stream(self._seed, "learning")
            with _one_thread():
                self._later_choices[key] = self._tune(_sample(views, random), random)
        return self._later_choices[key]

    def _learn(self, past: Views, modelled: Indices) -> Learned:
        random = random_stream(self._seed, "learning")
        size = float(past.per_user().sum())
        past = _sample(past, random)
        with _one_thread():
            if self._choice is None or size >= _GROWTH_BEFORE_RETUNING * self._tuned_on:
                self._choice, self._tuned_on = self._tune(past, random), size
            return Learned(self._signals(Histories.of(past, modelled), random), self._choice)

    def _signals(self, histories: Histories, random: np.random.Generator) -> Signals:
        return Signals.of(histories, self._split == "per-user", random)

    def _tune(self, past: Views, random: np.random.Generator) -> Choice | None:
        cases = list(self._training_cases(past, self._split, random))
        if self._split == "time" and sum(map(len, cases)) < _TOO_FEW_CASES:
            # Hardly anyone is there on both sides of a cut, so cut each user's history as well.
            cases += self._training_cases(past, "per-user", random)
        return fit_choice(Cases.joined(cases), random) if cases else None

    def _training_cases(
        self, past: Views, split: str, random: np.random.Generator
    ) -> Iterator[Cases]:
        """Split the past, up to four times, and yield the cases that the hidden parts give."""
        found = 0
        for _ in range(_MOST_SPLITS):
            known, hidden = past.split(split, _HIDDEN_SHARE, int(random.integers(2**62)))
            users = self._training_users(known, hidden, random)
            if len(users):
                modelled = known.most_viewed(self._files, self._split)
                before, after = Histories.of(known, modelled), Histories.of(hidden, modelled)
                signals = self._signals(before, random)
                for batch in batches(users, len(modelled)):
                    evidence = signals.evidence(before.take(batch))
                    yield _cases(batch, evidence, after.take(batch), random)
            found += len(users)
            if found >= _ENOUGH_CASES:
                return
            if past.timed:  # Step back to earlier requests. Without times, a new draw gives others.
                past = known

    def _training_users(self, known: Views, hidden: Views, random: np.random.Generator) -> Indices:
        """Pick users with events on both sides. Of too many, long histories are likelier picks."""
        events = known.per_user()
        users = np.flatnonzero((events > 0) & (hidden.per_user() > 0))
        keys = random.random(len(users)) / np.square(np.minimum(events[users], _LONG_HISTORY))
        affordable = _ENTRIES_PER_SPLIT // min(self._files, len(np.unique(known.file)) + 1)
        return users[np.argsort(keys, kind="stable")[: min(_ENOUGH_CASES // 2, affordable)]]


_thread_pools = cache(ThreadpoolController)


def _one_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread. On a busy machine, threads only delay such small products."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


def _sample(past: Views, random: np.random.Generator) -> Views:
    """Thin out a large log, by keeping all the events of some of its users."""
    present = np.flatnonzero(past.per_user())
    wanted = max(_SAMPLE_USERS, len(present) * _SAMPLE_EVENTS // len(past))
    if wanted >= len(present):
        return past
    is_kept = np.zeros(past.users, dtype=np.bool_)
    is_kept[random.permutation(present)[:wanted]] = True
    return past.where(is_kept[past.user])


def _cases(
    users: Indices, evidence: Evidence, after: Histories, random: np.random.Generator
) -> Cases:
    """Make a case for each user: the files that it asked for, and a sample of rivals.

    The rivals are drawn mostly from the likely files, and each is weighted by the inverse of its
    chance to be drawn. This is known as a sampled softmax.
    """
    asked = after.table(after.weight)
    asked /= asked.sum(axis=1, keepdims=True)
    suited = portable.exp(1.5 * evidence.affinity)
    suited /= suited.sum(axis=1, keepdims=True)
    rivals = _RIVALS_PER_CASE * (0.5 * evidence.prior + 0.3 * suited + 0.2 / asked.shape[1])
    evenly = (asked > 0) / np.count_nonzero(asked, axis=1, keepdims=True)
    chance = np.minimum(rivals + _REQUESTS_PER_CASE * np.maximum(asked, evenly), 1)
    kept = _systematic_sample(chance, random)
    chosen = asked / chance * kept
    # Shares of one or two requests are mostly luck, so such users count for less.
    requests = np.bincount(after.owner, after.views)[:, None]
    chosen *= requests / (requests + 2) / (chosen.sum(axis=1, keepdims=True) + 1e-300)
    return Cases(**vars(evidence.sample(kept, chance)), users=users, chosen=chosen[kept])


def _systematic_sample(chance: Floats, random: np.random.Generator) -> Flags:
    """Keep each entry with its chance, and in each row almost exactly the expected number."""
    marks = np.floor(np.cumsum(chance, axis=1) + random.random((len(chance), 1)))
    kept: Flags = (np.diff(marks, axis=1, prepend=0) > 0) | (chance == 1)
    return kept
