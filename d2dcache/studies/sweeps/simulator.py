"""Monte Carlo simulation of a cluster: draw requests and radio links, then schedule them.

This checks the analysis, so it takes only constants from `planner` and none of its formulas.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...planner import Metrics, Settings
from ...planner.arrays import EMPTY, Caches, Flags, Floats

_LINKS_AT_A_TIME = 15_000
"""How many links are drawn at once: so few that the arrays stay in the processor's cache."""


class Spots(NamedTuple):
    """The positions and shadowing of K users who stay where they are."""

    positions_m: Floats
    """(K, 2) each user's place in the cluster's square."""
    shadowing_db: Floats
    """(K, K) the shadowing between two users, which is the same both ways."""


class Rounds(NamedTuple):
    """Every random event of R rounds, so that designs can face the same ones.

    The K_A active users come first.
    """

    wishes: Floats
    """(R, K_A) uniform numbers, which preferences turn into requests."""
    links: Flags
    """(R, K_A, K) whether the second user can send to the first."""
    selected: NDArray[np.int64]
    """(R,) the user whom random-push scheduling picks."""


def draw_spots(settings: Settings, users: int, random: np.random.Generator) -> Spots:
    shadowing = np.triu(random.normal(0, settings.channel.shadowing_db, (users, users)), 1)
    return Spots(random.uniform(0, settings.side_m, (users, 2)), shadowing + shadowing.T)


def draw_rounds(
    settings: Settings,
    shape: tuple[int, int, int],
    random: np.random.Generator,
    spots: Spots | None = None,
    chances: Floats | None = None,
) -> Rounds:
    """Draw the requests, links and scheduling of all rounds. `shape` is (R, K_A, K).

    Without `spots`, every round has new positions and shadowing. `chances` are (K, K) link
    probabilities, in place of the radio.
    """
    rounds, active, users = shape
    wishes, selected = random.random((rounds, active)), random.integers(active, size=rounds)
    links = np.empty(shape, dtype=np.bool_)
    step = max(1, _LINKS_AT_A_TIME // (active * users))
    for start in range(0, rounds, step):
        batch = links[start : start + step]
        if chances is not None:
            batch[:] = random.random(batch.shape) < chances[:active]
        elif settings.link is None:
            batch[:] = _snr_db(settings, batch.shape, random, spots) > settings.channel.min_snr_db
        else:
            batch[:] = random.random(batch.shape) < settings.link
    return Rounds(wishes, links, selected)


def simulate(
    settings: Settings, rounds: Rounds, preferences: Floats, caches: Caches, scheduler: str
) -> Metrics:
    """Play the rounds, and return the metrics of the mean one.

    In a round, all users who hold their own request are served, and at most one other.
    """
    own, nearby = _where_requests_are_found(rounds, preferences, caches)
    if scheduler == "priority-push":
        by_d2d = nearby.any(axis=1)
        by_base_station = ~by_d2d & ~own.all(axis=1)
    else:
        picked = np.arange(len(own)), rounds.selected
        by_d2d = nearby[picked]
        by_base_station = ~by_d2d & ~own[picked]
    served = np.array([by_base_station.mean(), by_d2d.mean(), own.sum(axis=1).mean()])

    channel = settings.channel
    d2d_hz, own_hz = channel.d2d_bandwidth_hz, channel.d2d_bandwidth_hz * channel.own_rate_factor
    bandwidth_hz = (served * (channel.base_station_bandwidth_hz, d2d_hz, own_hz)).sum()
    sending_mw = _from_db(channel.base_station_power_dbm), _from_db(settings.transmit_power_dbm)
    return Metrics.of(
        throughput_bps=float(bandwidth_hz * math.log2(1 + _from_db(channel.min_snr_db))),
        power_w=float((served[:2] * sending_mw).sum() / 1000 + served[2] * channel.own_power_w),
        hit_rate=float((own | nearby).mean()),
    )


def _where_requests_are_found(
    rounds: Rounds, preferences: Floats, caches: Caches
) -> tuple[Flags, Flags]:
    """(R, K_A) the requests in the user's own cache, and the others that a neighbour can meet."""
    users, files = preferences.shape
    active = rounds.wishes.shape[1]
    laws = zip(preferences[:active].cumsum(axis=1), rounds.wishes.T, strict=True)
    requests = np.array([law.searchsorted(wishes, "right") for law, wishes in laws]).T
    # One row more, for requests outside the library.
    holders = np.zeros((files + 1, users), dtype=np.bool_)
    owners, slots = np.nonzero(caches != EMPTY)
    holders[caches[owners, slots], owners] = True
    own = holders[requests, np.arange(active)]
    return own, ~own & (holders[requests] & rounds.links).any(axis=2)


def _snr_db(
    settings: Settings, shape: tuple[int, ...], random: np.random.Generator, spots: Spots | None
) -> Floats:
    """Draw the signal-to-noise ratio of each link, from its distance, shadowing and fading."""
    rounds, active, users = shape
    channel = settings.channel
    if spots is None:
        x, y = random.uniform(0, settings.side_m, (2, rounds, users))
        shadowing_db = random.normal(0, channel.shadowing_db, shape)
    else:
        x, y = spots.positions_m.T
        shadowing_db = spots.shadowing_db[:active]
    squared_m2 = (x[..., :active, None] - x[..., None, :]) ** 2
    squared_m2 += (y[..., :active, None] - y[..., None, :]) ** 2
    wavelength_m = 3e8 / channel.carrier_hz
    free_space_db = 20 * math.log10(4 * math.pi * channel.breakpoint_m / wavelength_m)
    noise_dbm = channel.noise_dbm_per_hz + 10 * math.log10(channel.d2d_bandwidth_hz)
    with np.errstate(divide="ignore"):  # A user is no distance from itself.
        spread_db = 5 * channel.path_loss_exponent * np.log10(squared_m2 / channel.breakpoint_m**2)
        fading_db = 10 * np.log10(random.standard_exponential(shape))
    margin_db = settings.transmit_power_dbm - free_space_db - noise_dbm
    return np.asarray(margin_db - spread_db + shadowing_db + fading_db)


def _from_db(decibels: float) -> float:
    return math.pow(10, decibels / 10)
