"""How each file's popularity moves through a log with times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...planner.arrays import Floats
from . import portable
from .histories import Histories

_PERIODS = 128
"""Equal numbers of events, so that neither a quiet year nor one wrong date stretches the scale."""
_HALF_LIVES_IN_PERIODS = (0.5, 2, 8, 32)
_SMOOTHING_EVENTS_PER_FILE = 0.3


@dataclass(frozen=True, eq=False)
class Trends:
    """Lifts are logs of a file's share of some period's events over its share of all."""

    latest: Floats
    """(4, M + 1) lifts at the end of the log, from the shortest memory to the longest."""
    youth: Floats
    """(M + 1,) minus the log of the share of the log that came after the file's first event."""
    lateness: Floats
    """(M + 1,) how late in their histories people come to the file; 0 is the middle."""
    lifts: NDArray[np.float16]
    """(views, periods, M + 1) lifts close to, around and perhaps after each period."""

    @classmethod
    def of(cls, histories: Histories, look_ahead: bool) -> "Trends":
        """`look_ahead` suits histories that end at different times, as a per-user split leaves."""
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
        """For each view, (U, M + 1) lifts at the moment of each user's last event."""
        return list(self.lifts[:, _period(clock)].astype(np.float64))


def _period(clock: NDArray[np.float32]) -> NDArray[np.intp]:
    return np.minimum(clock * _PERIODS, _PERIODS - 1).astype(np.intp)
