"""How many requests users will make soon, judging by when they made their earlier ones.

Time is counted in *horizons*, each as long as a plan looks ahead. Every function takes the past
requests as `rows`, which says whose each one is, and `ages`, which says how long ago it was.
"""

from typing import NamedTuple

import numpy as np

from ..planner.arrays import Flags, Floats
from .log import Indices

_MEMORY = 4
"""The age at which a request counts a quarter as much toward its user's rate as a new one."""
_AGE_EDGES = 4.0 ** np.arange(-3, 3)
_KINDS = (len(_AGE_EDGES) + 1) ** 2 + 1
_TRIALS = 4
"""How many of the last horizons show how far each kind of user keeps up its rate."""
_PRIOR_REQUESTS = 3
"""Each kind of user is taken to have kept up its rate for so many requests besides."""
_SILENT_RATE = 0.2
"""The rate of a user who has asked for nothing yet, as a share of the mean of the others."""


class _UserRates(NamedTuple):
    """What the past showed of each of K users at some moment."""

    rate: Floats
    """Each user's requests in a horizon, with the recent ones counting more."""
    kind: Indices
    """A number for how long ago it last asked, and how long it had been asking by then."""


def expected_requests(rows: Indices, ages: Floats, log_age: float, active: Flags) -> Floats:
    """How many requests each of K users is expected to make in the next horizon, as (K,).

    A past rate overstates that for people who have left. So the same forecast is made for each of
    the last few horizons, and each kind of user's rate is scaled by what that kind really went on
    to ask. The more users are given, the better this tells. Those not `active` make no requests.
    """
    made, foretold = np.full((2, _KINDS), float(_PRIOR_REQUESTS))
    for ago in range(1, _TRIALS + 1):
        if ago + 1 <= log_age:
            rate, kind = _rates(rows[ages > ago], ages[ages > ago] - ago, log_age - ago, active)
            foretold += np.bincount(kind, rate, _KINDS)
            made += np.bincount(kind[rows[(ages <= ago) & (ages > ago - 1)]], minlength=_KINDS)
    rate, kind = _rates(rows, ages, log_age, active)
    return np.asarray(active * (rate * (made / foretold)[kind] + 1e-9))


def newcomers_requests(rows: Indices, ages: Floats, log_age: float) -> float:
    """How many requests users who are not yet there will make in a horizon, for each who is.

    It is the mean over the last few horizons of what those asked who had not been there before.
    """
    trials, newcomers = int(min(max(log_age - 1, 1), _TRIALS)), 0
    for ago in range(1, trials + 1):
        asking = rows[(ages <= ago) & ((ages > ago - 1) | (ago == 1))]
        newcomers += int(np.count_nonzero(~np.isin(asking, rows[ages > ago])))
    return newcomers / trials / max(int(np.count_nonzero(np.bincount(rows))), 1)


def _rates(rows: Indices, ages: Floats, log_age: float, active: Flags) -> _UserRates:
    faded = np.bincount(rows, 1 / np.square(_MEMORY + ages), len(active))
    # Divided by the log's length, faded in the same way, the counts become rates.
    rate = faded * _MEMORY * (_MEMORY + log_age) / max(log_age, 1e-3)
    newest, oldest = np.full(len(active), np.inf), np.zeros(len(active))
    np.minimum.at(newest, rows, ages)
    np.maximum.at(oldest, rows, ages)
    silence, stay = _AGE_EDGES.searchsorted(newest), _AGE_EDGES.searchsorted(oldest - newest)
    has_asked = faded > 0
    mean = np.cumsum(rate)[-1] / max(np.count_nonzero(has_asked), 1)
    return _UserRates(
        np.where(has_asked, rate, _SILENT_RATE * mean * active),
        np.where(has_asked, silence * (len(_AGE_EDGES) + 1) + stay, _KINDS - 1),
    )
