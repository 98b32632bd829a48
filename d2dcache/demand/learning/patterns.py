"""Patterns in all users' views: the tastes, the files that are watched together, and the trends.

Shapes name U users and M modelled files. Column M stands for all files that are not modelled.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...planner.arrays import Floats
from . import portable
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
    """A table of each file's neighbours: the files that its viewers watch just before or after."""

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
        """Look up how popular each file was at each user's last event, whose time is in `clock`.

        Returns one (U, M + 1) array for each kind in `lifts`.
        """
        return list(self.lifts[:, _period(clock)].astype(np.float64))


def _period(clock: NDArray[np.float32]) -> NDArray[np.intp]:
    """The period in which each moment of `Histories.clock` falls."""
    return np.minimum(clock * _PERIODS, _PERIODS - 1).astype(np.intp)
