"""A player fetches one video with many range requests, which together are one view."""

from dataclasses import replace

import numpy as np

from ...planner.arrays import Flags
from ...tables.table import Block
from ..log import Log

LONGEST_PAUSE_S = 300


class RangeColumn:
    """Which of a web log's statuses are 206, the answer to a range request."""

    def __init__(self) -> None:
        self._blocks: list[Flags] = []

    def check(self, cells: Block) -> None:
        """The log's format has vouched for them."""

    def add(self, cells: Block) -> None:
        self._blocks.append(cells.equals("206"))

    def finish(self) -> Flags:
        return np.concatenate(self._blocks)


def join_ranges(log: Log, is_range: Flags, has_weights: bool) -> Log:
    """A view has its first request's time, and the bytes of its ranges or of the whole file."""
    assert log.times is not None
    order = np.lexsort([is_range, log.times, log.file_index, log.user_index])
    log, is_range = log.take(order), is_range[order]
    assert log.times is not None
    goes_on = (np.diff(log.user_index) == 0) & (np.diff(log.file_index) == 0)
    goes_on &= (np.diff(log.times) <= LONGEST_PAUSE_S) & (is_range[1:] | is_range[:-1])
    starts = np.flatnonzero(np.append(True, ~goes_on))
    views = log.take(starts)
    if has_weights:
        views = replace(views, weights=np.add.reduceat(log.weights, starts))
    if log.sizes is None:
        return views
    in_ranges = np.add.reduceat(np.where(is_range, np.nan_to_num(log.sizes), 0), starts)
    largest = np.fmax.reduceat(log.sizes, starts)
    return replace(views, sizes=np.maximum(largest, in_ranges))
