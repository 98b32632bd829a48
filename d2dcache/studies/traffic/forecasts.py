"""Forecasts: what is learned for the plans of one moment, from the requests before it alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...agents.device_plan import POPULAR_FILES, FileCatalogue
from ...common.errors import InputError
from ...demand.learning.estimators import Estimator, PreferenceEstimate
from ...demand.log import Indices, indices_of
from ...demand.sizes import Segments, Sizes, cut
from ...demand.timeline import Timeline
from ...planner.arrays import Floats
from .own_code import OwnEstimator

LEARNED, TRENDING = "learned", "trending"
"""The built-in sources of preferences. Each of a user's estimators is another, under its name."""


@dataclass(frozen=True, eq=False)
class PlanLibrary:
    """The M files that plans may use at one moment: the most viewed so far."""

    files: list[str]
    size: Floats
    popularity: Floats
    """(M,) each file's share of all requests so far."""
    segments: Segments | None
    """With sizes, the segments that plans are made of."""

    @cached_property
    def column(self) -> dict[str, int]:
        return {file: column for column, file in enumerate(self.files)}


@dataclass(frozen=True, eq=False)
class Forecast:
    """Some users' preferences at one moment, and what the base station knows then."""

    library: PlanLibrary
    catalogue: FileCatalogue
    trending: Floats
    """(M,) the preferences of a user who follows what is popular."""
    users: Indices
    """(U,) the numbers of the log's users whom the forecast covers, in rising order."""
    rows: dict[str, Floats]
    """The users' (U, M) preferences, from each source other than TRENDING."""

    def preferences(self, source: str, users: Indices) -> Floats:
        if source == TRENDING:
            return np.tile(self.trending, (len(users), 1))
        return self.rows[source][self.users.searchsorted(users)]

    def only(self, users: Indices) -> "Forecast":
        """The forecast for these users alone, who are in rising order."""
        if len(users) == len(self.users):
            return self
        rows = {source: self.preferences(source, users) for source in self.rows}
        return replace(self, users=users, rows=rows)


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Makes forecasts. None depends on another, so they can be made in any order and process."""

    estimator: Estimator
    """The backtest's estimator, which is refitted to the past of each moment."""
    at_cut: PreferenceEstimate | None
    """The backtest's own estimate, which the first forecast need not fit again."""
    own_estimators: Mapping[str, OwnEstimator]
    sizes: Sizes | None
    most_members: int
    """The size of the largest cluster, which limits how many segments a plan can have."""

    def __call__(self, timeline: Timeline, known: int, users: Indices) -> Forecast:
        """The forecast for these users, from the timeline's first `known` requests."""
        fitted = self.at_cut if known == timeline.cut else None
        estimate = fitted or self.estimator.refit(timeline.views.where(slice(known)))
        files = [timeline.file_ids[file] for file in estimate.files]
        sizes, recent = timeline.size[estimate.files], timeline.recent_counts(known)
        library = PlanLibrary(files, sizes, estimate.popularity, self._segments(files))
        # The whole past counts as one request, which settles the ties among the recent ones.
        trending = (recent[estimate.files] + estimate.popularity) / (timeline.window + 1)
        rows = {LEARNED: estimate.preferences(users)}
        for name, estimator in self.own_estimators.items():
            rows[name] = np.tile(trending, (len(users), 1))
            if (is_known := np.isin(users, timeline.views.user[:known])).any():
                scores = estimator(timeline, known, users[is_known], estimate.files)
                has_scores = scores.any(axis=1)
                scored = np.flatnonzero(is_known)[has_scores]
                rows[name][scored] = scores[has_scores] * trending.sum()
        popular = timeline.most_popular(known, POPULAR_FILES)
        listed = [*files, *popular]
        size_of = dict(
            zip(listed, timeline.size[indices_of(listed, timeline.file_ids)].tolist(), strict=True)
        )
        catalogue = FileCatalogue(library.column, popular, size_of)
        return Forecast(library, catalogue, trending, users, rows)

    def _segments(self, files: Sequence[str]) -> Segments | None:
        try:
            return cut(self.sizes, files, self.most_members) if self.sizes else None
        except InputError:  # These files suit no segments, so they are planned whole.
            return None
