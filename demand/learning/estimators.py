"""From the events so far to each user's chance of asking for each modelled file next."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...common.errors import require_known, require_range
from ...planner.arrays import Floats
from ...planner.problem import MAX_FILES
from .histories import Histories, batches
from .learned import Learner
from .views import Indices, Views

ESTIMATORS = ("learned", "counts")


class Model(Protocol):
    def predict(self, histories: Histories) -> Floats:
        """(U, M) request probabilities. A row depends on its own user's history alone."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Rows sum to less than 1 by the chance of asking for a file that is not modelled."""

    files: Indices
    """(M,) the modelled files, ascending."""
    popularity: Floats
    """(M,) each file's share of all views."""
    histories: Histories
    model: Model

    def preferences(self, users: Indices) -> Floats:
        """(len(users), M). A user of whom the model can say nothing follows popularity."""
        parts = map(self.histories.take, batches(users, len(self.files)))
        rows = np.vstack([np.empty((0, len(self.files))), *map(self.model.predict, parts)])
        rows[~rows.any(axis=1)] = self.popularity
        return rows

    def only(self, users: Indices) -> "Estimate":
        """Forget everyone else, and number these users from 0."""
        return replace(self, histories=self.histories.take(users))


class Counts:
    """People will ask for what they have asked for."""

    def predict(self, histories: Histories) -> Floats:
        views = histories.table(histories.weight)
        totals = views.sum(axis=1, keepdims=True)
        rows: Floats = views[:, :-1] / np.where(totals > 0, totals, 1)
        return rows


class Estimator:
    """Fits a log, or one log again and again as it grows.

    `split` says what "next" will mean: after the end of the log, or after each user's last event.
    """

    def __init__(self, name: str, *, files: int, split: str, seed: int) -> None:
        require_known("estimator", name, ESTIMATORS)
        require_range("files", files, 1, MAX_FILES)
        self._files = files
        self._split = split
        self._learner = Learner(files, split, seed) if name == "learned" else None

    def fit(self, past: Views) -> Estimate:
        modelled = past.most_viewed(self._files, self._split)
        model = self._learner.fit(past, modelled) if self._learner else Counts()
        popularity = past.per_file()[modelled] / past.weight.sum()
        return Estimate(modelled, popularity, Histories.of(past, modelled), model)
