"""A log in two parts: the past that the first plans know, and the requests that are played."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.streams import random_stream
from ...common.wording import counted, format_period, format_time
from ...demand import Log
from ...demand.learning.views import Views, views_of
from ...demand.timeline import Timeline
from ...planner.arrays import Floats
from .settings import BacktestSettings, time_of

MOST_COUNTED_VIEWS = 10_000_000
"""About how many views are drawn from a log without times whose counts add up to more."""
_DAY_S = 86_400


class CutLog(NamedTuple):
    """A log's requests in the order in which they are played."""

    timeline: Timeline
    """The requests, whose files have no sizes yet. It has one more user than the log, who stands
    for all users that the log does not know."""
    has_times: bool
    """If not, the order is the seed's, and a request's time is its place in that order."""
    note: str


def cut_log(log: Log, settings: BacktestSettings) -> CutLog:
    """Cut a log at the date of the settings, or else before its last `holdout` of the requests."""
    are_whole = not (log.weights % 1).any()
    views = views_of(log, settings.seed, whole_rows=not (are_whole and log.weight_kind == "views"))
    if views.timed:
        assert log.times is not None
        times, order = np.sort(log.times), ""
    elif settings.split:
        raise InputError(
            f"--split {settings.split} needs times that differ, and the log has none; leave "
            "--split out to play it in a random order"
        )
    else:
        views, order = _in_seeded_order(views, settings.seed)
        times = np.arange(len(views), dtype=np.float64)
        if are_whole and log.weight_kind == "unknown" and (log.weights > 1).any():
            order += " If its weights count views, set --weight-kind views to play each of those."
    cut, cut_s = _cut(times, time_of(settings.split), settings.holdout)
    note = f"Planned from {counted(cut, 'event')}; held out the last {1 - cut / len(times):.0%}"
    note += f". {order}" if order else f" of the log, from {format_time(cut_s)}."
    if not (order or (times % _DAY_S).any()):
        note += " It has only dates, so each day is played in a random order, by the seed."
    views = replace(views, users=len(log.users) + 1)
    size, capacity = np.ones(len(log.files)), float(settings.cache_size)
    timeline = Timeline(views, times, cut, cut_s, log.users, log.files, size, capacity)
    return CutLog(timeline, not order, note)


def _in_seeded_order(views: Views, seed: int) -> tuple[Views, str]:
    """A row for each view of a log without times, in a random order, and a note that says so."""
    random, rows, played = random_stream(seed, "order"), np.arange(len(views)), "its rows are"
    if views.counted:
        counts, played = views.weight.astype(np.int64), "its views are"
        if (share := MOST_COUNTED_VIEWS / counts.sum()) < 1:
            counts, played = random.binomial(counts, share), f"{share:.2%} of its views are"
        rows = rows.repeat(counts)
        views = replace(views, weight=np.ones(len(views)), counted=False)
    note = f"The log has no times, so {played} played in a random order, by the seed."
    return replace(views.where(random.permutation(rows)), timed=True), note


def _cut(times: Floats, cut_s: float | None, holdout: float) -> tuple[int, float]:
    """The position and the time of the cut. It leaves some requests on either side."""
    if len(times) < 2:
        raise InputError(
            "the log has one event; a backtest needs one to learn from and one to play"
        )
    if cut_s is None:
        cut = min(max(round(len(times) * (1 - holdout)), 1), len(times) - 1)
        return cut, float(times[cut])
    if not 0 < (cut := int(np.searchsorted(times, cut_s))) < len(times):
        raise InputError(
            f"--split leaves no events {'after' if cut else 'before'} it: the log runs from "
            f"{format_period(times[0], times[-1])}"
        )
    return cut, cut_s
