"""Forecasts: what is learned for the plans of one moment, from the requests before it alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...agents.device_plan import POPULAR_FILES, FileCatalogue
from ...common.errors import InputError
from ...demand.activity import expected_requests, newcomers_requests
from ...demand.learning.estimators import Estimator, PreferenceEstimate
from ...demand.log import Indices, indices_of
from ...demand.sizes import Segments, Sizes, cut
from ...demand.timeline import PlanMoment, Timeline
from ...planner.arrays import Floats
from .contenders import GLOBAL, LEARNED, TRENDING
from .own_code import OwnEstimator

_MOST_HORIZONS = 6
"""However often plans are made, they look ahead as far as if there were only so many."""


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
    """What some users are expected to ask for before the next plan."""

    library: PlanLibrary
    catalogue: FileCatalogue
    trending: Floats
    """(M,) the preferences of a user who follows what is popular."""
    newcomers: float
    """How many requests people who are not yet there will make, for each user who is."""
    users: Indices
    """(U,) the numbers of the log's users whom the forecast covers, in rising order."""
    requests: Floats
    """(U,) how many requests each of them is expected to make."""
    rows: dict[str, Floats]
    """Their (U, M) preferences, as learned and by each of a user's estimators."""

    def preferences(self, plan: str, users: Indices) -> Floats:
        """The preferences from which the plan of this name is made."""
        if plan in (TRENDING, GLOBAL):
            row = self.library.popularity if plan == GLOBAL else self.trending
            return np.tile(row, (len(users), 1))
        return self.rows.get(plan, self.rows[LEARNED])[self.users.searchsorted(users)]

    def requests_of(self, users: Indices) -> Floats:
        return self.requests[self.users.searchsorted(users)]

    def only(self, users: Indices) -> "Forecast":
        """The forecast for these users alone, who are in rising order."""
        if len(users) == len(self.users):
            return self
        rows = {name: self.preferences(name, users) for name in self.rows}
        return replace(self, users=users, requests=self.requests_of(users), rows=rows)


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Makes forecasts. None depends on another, so they can be made in any order and process."""

    estimator: Estimator
    """The backtest's estimator, which is refitted to the past of each moment."""
    at_cut: PreferenceEstimate
    """What it made of the past before the cut, which the first forecast need not fit again."""
    own_estimators: Mapping[str, OwnEstimator]
    sizes: Sizes | None
    most_seats: int
    """The most members that a cluster may have, which limits how many segments a plan can have."""
    population: Indices
    """The users for whom the clusters stand. Their past shows how many come, stay and leave."""
    every_s: float
    """The time between two plans."""

    def __call__(self, timeline: Timeline, moment: PlanMoment, users: Indices) -> Forecast:
        known, estimate = moment.known, self.at_cut
        if known != timeline.cut:
            estimate = self.estimator.refit(timeline.views.where(slice(known)))
        files = [timeline.file_ids[file] for file in estimate.files]
        sizes, recent = timeline.size[estimate.files], timeline.recent_counts(known)
        library = PlanLibrary(files, sizes, estimate.popularity, self._segments(files))
        # The whole past counts as one request, which settles the ties among the recent ones.
        trending = (recent[estimate.files] + estimate.popularity) / (timeline.window + 1)
        names = LEARNED, *self.own_estimators
        rows = {name: np.tile(trending, (len(users), 1)) for name in names}
        if len(seen := np.flatnonzero(estimate.histories.lengths[users])):
            rows[LEARNED][seen] = estimate.preferences(users[seen])
            for name, estimator in self.own_estimators.items():
                scores = estimator(timeline, known, users[seen], estimate.files)
                has_scores = scores.any(axis=1)
                rows[name][seen[has_scores]] = scores[has_scores] * trending.sum()
        popular = timeline.most_popular(known, POPULAR_FILES)
        listed = [*files, *popular] if self.sizes else []
        size_of = timeline.size[indices_of(listed, timeline.file_ids)].tolist()
        catalogue = FileCatalogue(library.column, popular, dict(zip(listed, size_of, strict=True)))
        requests, newcomers = self._activity(timeline, moment)
        return Forecast(library, catalogue, trending, newcomers, users, requests[users], rows)

    def _activity(self, timeline: Timeline, moment: PlanMoment) -> tuple[Floats, float]:
        """The requests expected of each of the log's users, and `Forecast.newcomers`."""
        # The last quarter of the past has as many requests as are usually held out.
        longest_s = float(timeline.cut_s - timeline.times[(timeline.cut - 1) * 3 // 4]) or 1.0
        horizon_s = min(max(self.every_s, longest_s / _MOST_HORIZONS), longest_s)
        place = np.full(timeline.views.users, -1)
        place[self.population] = np.arange(len(self.population))
        askers = place[timeline.views.user[: moment.known]]
        ages = (moment.time - timeline.times[: moment.known][askers >= 0]) / horizon_s
        askers, log_age = askers[askers >= 0], (moment.time - timeline.times[0]) / horizon_s
        everyone = np.ones(len(self.population), dtype=np.bool_)
        requests = expected_requests(askers, ages, log_age, everyone)
        return np.append(requests, 0.0)[place], newcomers_requests(askers, ages, log_age)

    def _segments(self, files: Sequence[str]) -> Segments | None:
        try:
            return cut(self.sizes, files, self.most_seats) if self.sizes else None
        except InputError:  # These files suit no segments, so they are planned whole.
            return None
