"""A log in two parts: the past that plans may know, and the views on which they are scored."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...common.errors import InputError
from ...common.wording import format_period, format_time
from ...demand import Log
from ...demand.learning.views import Views, views_of
from ...demand.log import Indices
from ...planner.arrays import Floats
from .settings import SPLITS, BacktestSettings, time_of


@dataclass(frozen=True, eq=False)
class TrainTestSplit:
    """A log's past and its held-out views.

    Both parts have one more user than the log, who stands for all users that it does not know.
    """

    kind: str
    """How the log was split: "time" is one cut for all, "per-user" is a cut in each user's events,
    and "random" is for a log without times."""
    past: Views
    later: Views
    held_out: str
    """What `later` is, in words."""
    cut_s: float | None = None
    later_times: Floats | None = None
    """The time of each row of `later`. Like `cut_s`, it is set only with one cut in time."""

    def scorable(self, min_events: int) -> Indices:
        """The users who can be scored: those with events on both sides, and enough of them.

        With one cut in time, `min_events` must lie before it. Otherwise both sides count.
        """
        before, after = self.past.per_user(), self.later.per_user()
        events = before if self.kind == "time" else before + after
        return np.flatnonzero((events >= min_events) & (before > 0) & (after > 0))

    def __str__(self) -> str:
        return f"Planned from {self.past.per_user().sum():,.0f} events; held out {self.held_out}."


def possible_splits(log: Log, settings: BacktestSettings) -> Iterator[TrainTestSplit]:
    """The split that the settings ask for, or else each possible one, one cut in time first."""
    are_views = log.weight_kind == "views" and not (log.weights % 1).any()
    views = views_of(log, settings.seed, whole_rows=not are_views)
    views = replace(views, users=len(log.users) + 1)
    share = f"{settings.holdout:.0%}"
    if not views.timed:
        if settings.split not in (None, "per-user"):
            raise InputError(
                f"--split {settings.split} needs times that differ, and the log has none; leave "
                "--split out to hold out a random share of each user's views"
            )
        held = "views" if are_views else "rows"
        words = f"a random {share} of the {held}, since the log has no times"
        if log.weight_kind == "unknown" and not (log.weights % 1).any():
            words += (
                ". If its weights count views, set --weight-kind views to hold out single views"
            )
        yield TrainTestSplit(
            "random", *views.split("random", settings.holdout, settings.seed), words
        )
        return
    for kind in [settings.split] if settings.split else SPLITS:
        if kind != "per-user":
            yield _cut(log, views, time_of(kind), settings.holdout)
            continue
        words = f"the last {share} of each user's events"
        if not settings.split:
            words += ", since one cut in time leaves too few users to score"
        yield TrainTestSplit(kind, *views.split(kind, settings.holdout, settings.seed), words)


def _cut(log: Log, views: Views, cut_s: float | None, holdout: float) -> TrainTestSplit:
    """Split at the time `cut_s`, or with None before the last `holdout` of the rows."""
    assert log.times is not None
    times = np.sort(log.times)
    if cut_s is None:
        past = round(len(times) * (1 - holdout))
        cut_s = float(times[min(past, len(times) - 1)])
    elif not 0 < (past := int(np.searchsorted(times, cut_s))) < len(times):
        raise InputError(
            f"--split leaves no events {'after' if past else 'before'} it: the log runs from "
            f"{format_period(times[0], times[-1])}"
        )
    words = f"the last {1 - past / len(times):.0%} of the log, from {format_time(cut_s)}"
    parts = views.where(slice(past)), views.where(slice(past, None))
    return TrainTestSplit("time", *parts, words, cut_s, times[past:].copy())
