"""Which files go together: in the same person's taste, and one after the other."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...planner.arrays import Floats
from . import portable
from .histories import Histories

_MOST_TASTES = 48
_POWER_ITERATIONS = 6
_AMOUNT_BITS, _FACTOR_BITS = 8, 12

_NEIGHBOURS = 100
_EVENTS_PER_USER = 500
_HALF_LIVES_IN_REACH = 4


@dataclass(frozen=True, eq=False)
class TasteFactors:
    """The leading singular vectors of who watched what, the weaker ones shrunk."""

    factors: NDArray[np.float32]
    """(tastes, M + 1)"""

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
        """(U, M + 1) in standard deviations, from how much each user has had of each file."""
        factors = self.factors[:tastes].astype(np.float64)
        scores = portable.on_grid(amounts, _AMOUNT_BITS) @ factors.T @ factors
        scores -= scores.mean(axis=1, keepdims=True)
        scores /= np.sqrt((scores * scores).mean(axis=1, keepdims=True)) + 1e-9
        return scores


def _orthonormalise(rows: Floats) -> Floats:
    """Gram-Schmidt in place, since LAPACK's bits vary. Returns the lengths divided out."""
    lengths = np.empty(len(rows))
    for index, row in enumerate(rows):
        lengths[index] = np.sqrt((row * row).sum())
        row /= lengths[index] + 1e-9
        later = rows[index + 1 :]
        later -= (later * row).sum(axis=1, keepdims=True) * row
    return lengths


@dataclass(frozen=True, eq=False)
class Neighbours:
    """For each file, the files that the same people watch close to it."""

    columns: NDArray[np.unsignedinteger]
    """(M + 1, neighbours)"""
    strengths: NDArray[np.float16]

    @classmethod
    def of(cls, histories: Histories, half_life: int, backwards: float) -> "Neighbours":
        """A file `half_life` events later counts half. An earlier one counts times `backwards`."""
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
            best = np.lexsort((others, -cosines))[:_NEIGHBOURS]
            columns[file, : len(best)], strengths[file, : len(best)] = others[best], cosines[best]
        return cls(columns, strengths)

    def pull(self, histories: Histories, half_life: int) -> Floats:
        """(U, M + 1) how strongly each user's last events lead to each file; 1 is average."""
        width = histories.files + 1
        rows = np.flatnonzero(histories.age < _HALF_LIVES_IN_REACH * half_life)
        watched = histories.column[rows]
        amounts = self.strengths[watched] * portable.halved(histories.age[rows, None] / half_life)
        cells = histories.owner[rows, None] * width + self.columns[watched]
        sums = np.bincount(cells.ravel(), amounts.ravel(), len(histories) * width)
        sums = sums.reshape(len(histories), width)
        pulls: Floats = sums / (sums.mean(axis=1, keepdims=True) + 1e-12)
        return pulls
