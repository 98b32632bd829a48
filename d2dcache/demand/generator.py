"""Made-up users with genre-structured, Zipf or Mandelbrot-Zipf tastes, which drift over epochs.

Each user draws an exponential random number for each genre and file, which is multiplied by its
overall rank. Sorting by these products is a draw without replacement with weights 1/rank.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from ..common.errors import InputError, require_known, require_range
from ..common.streams import random_stream
from ..planner.arrays import Floats
from ..planner.problem import MAX_FILES
from .membership import Member

_PARAMETERS = {
    "genres": {"genres", "genre_size_exponent", "liked_genres", "plateau"},
    "zipf": set(),
    "mandelbrot-zipf": {"plateau"},
}
"""The parameters that each kind of generator takes besides `exponent` and `individuality`."""

_LIKED_GENRES_SHAPE = 4.0
_GENRE_PLATEAU = 0.5
_REDRAWN_IN_A_DRIFT = 0.25
_USERS_AT_A_TIME = 64

# A sort key holds a genre, the 31 bits of a positive float32, and a file index.
_INDEX_BITS = MAX_FILES.bit_length()
_GENRE_SHIFT = _INDEX_BITS + 31

_POPULARITY_SAMPLE = 2_000
_POPULARITY_BATCH = 100
_REMEMBERED_ENTRIES = 6_600_000
"""How many users x files are kept for the latest clusters, at 12 bytes each or less. That is more
than a host has at once."""


class Generator(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A law for users' tastes. A user's n-th file gets a share (n + plateau) ** -exponent.

    With `genres` that holds within each genre that the user likes. `zipf` has no plateau.
    """

    kind: str = "genres"
    exponent: float = 1.0
    plateau: float = 2.0
    individuality: float = 1.0
    """How much users differ: at 1 each draws a ranking of its own, and at 0 all share one."""
    genres: int = 30
    genre_size_exponent: float = 0.7
    liked_genres: float = 8.0
    """The mean number of genres that a user watches."""

    def __post_init__(self) -> None:
        require_known("generator kind", self.kind, _PARAMETERS)
        require_range("exponent", self.exponent, 0, 10)
        require_range("plateau", self.plateau, 0, 10**6)
        require_range("individuality", self.individuality, 0, 1)
        require_range("genres", self.genres, 1, 10_000)
        require_range("genre_size_exponent", self.genre_size_exponent, 0, 10)
        require_range("liked_genres", self.liked_genres, 1, 10_000)
        for name in sorted(_PARAMETERS["genres"] - _PARAMETERS[self.kind]):
            if getattr(self, name) != getattr(Generator(), name):
                raise InputError(f"the {self.kind} generator has no {name}; drop it")

    def draw(self, users: int, files: int, random: np.random.Generator) -> Floats:
        """Draw the request probabilities of independent users, as a (users, files) array."""
        catalog = GenreCatalog(self, files)
        rows = np.empty((users, files))
        for start in range(0, users, _USERS_AT_A_TIME):
            block = rows[start : start + _USERS_AT_A_TIME]
            block[:] = catalog.preferences(catalog.draw_tastes(len(block), random))
        return rows


@dataclass(frozen=True)
class Tastes:
    """The random numbers from which the preferences of K users follow."""

    liked: NDArray[np.int64]
    """How many genres each user watches, of shape (K,)."""
    draws: NDArray[np.float32]
    """Each user's random numbers for the G genres and then the M files, of shape (K, G + M)."""

    def of(self, users: NDArray[np.int64]) -> "Tastes":
        return Tastes(self.liked[users], self.draws[users])

    def drift(self, users: NDArray[np.int64], random: np.random.Generator) -> None:
        """Redraw some of these users' numbers. The population's distribution stays the same."""
        shape = len(users), self.draws.shape[1]
        redrawn = random.random(shape, np.float32) < _REDRAWN_IN_A_DRIFT
        fresh = random.standard_exponential(shape, np.float32)
        self.draws[users] = np.where(redrawn, fresh, self.draws[users])


class GenreCatalog:
    """M files in G genres, laid out genre by genre, each from its most popular file down."""

    def __init__(self, generator: Generator, files: int) -> None:
        require_range("files", files, 1, MAX_FILES)
        self._generator = generator
        self._genres = min(generator.genres, files) if generator.kind == "genres" else 1
        self._sizes = _genre_sizes(files, self._genres, generator.genre_size_exponent)
        plateau = 0.0 if generator.kind == "zipf" else generator.plateau
        laws = [_power_law(size, generator.exponent, plateau) for size in self._sizes]
        self._file_shares = np.concatenate(laws)
        ranks = [np.arange(1, size + 1) for size in (self._genres, *self._sizes)]
        self._ranks = np.concatenate(ranks).astype(np.float32)
        genre_of_file = np.repeat(np.arange(self._genres), self._sizes)
        self._labels = genre_of_file << _GENRE_SHIFT | np.arange(files)

    def draw_tastes(self, users: int, random: np.random.Generator) -> Tastes:
        scale = self._generator.liked_genres / _LIKED_GENRES_SHAPE
        liked = random.gamma(_LIKED_GENRES_SHAPE, scale, users).round().astype(np.int64)
        draws = random.standard_exponential((users, len(self._ranks)), np.float32)
        return Tastes(np.maximum(liked, 1), draws)

    def preferences(self, tastes: Tastes) -> Floats:
        """The request probabilities that follow from tastes, as (K, M) rows that sum to 1.

        A row depends on its own user alone, to the last bit.
        """
        individuality = np.float32(self._generator.individuality)
        scores = (tastes.draws * individuality + (1 - individuality)) * self._ranks
        genre_shares = self._genre_shares(scores[:, : self._genres], tastes.liked)
        shares = np.repeat(genre_shares, self._sizes, axis=1) * self._file_shares
        rows = np.empty_like(shares)
        np.put_along_axis(rows, self._rankings(scores[:, self._genres :]), shares, axis=1)
        return rows

    def _genre_shares(self, scores: NDArray[np.float32], liked: NDArray[np.int64]) -> Floats:
        """Each user's share of requests in each genre, which is 0 outside those it likes."""
        places = 1 + scores.argsort(axis=1, kind="stable").argsort(axis=1)
        masses = (places <= liked[:, None]) / (places + _GENRE_PLATEAU)
        return np.asarray(masses / masses.cumsum(axis=1)[:, -1:])

    def _rankings(self, scores: NDArray[np.float32]) -> NDArray[np.int64]:
        """Each user's files from first to last choice within each genre, as (K, M).

        Positive floats sort like their bits. One sort of packed keys is several times faster than a
        stable argsort, and it too breaks ties by index on every machine.
        """
        keys = scores.view(np.int32).astype(np.int64)
        keys <<= _INDEX_BITS
        keys |= self._labels
        keys.sort(axis=1)
        keys &= (1 << _INDEX_BITS) - 1
        return keys


def _power_law(size: int, exponent: float, plateau: float = 0.0) -> Floats:
    """Shares that sum to 1, in proportion to (rank + plateau) ** -exponent."""
    # Python's pow, since NumPy's differs in the last bit between its vector paths.
    masses = [(rank + plateau) ** -exponent for rank in range(1, size + 1)]
    return np.array(masses) / math.fsum(masses)


def _genre_sizes(files: int, genres: int, exponent: float) -> NDArray[np.int64]:
    """The number of files in each genre: one, and of the rest a share by rank ** -exponent."""
    ends = np.round(_power_law(genres, exponent).cumsum() * (files - genres))
    return 1 + np.diff(ends, prepend=0).astype(np.int64)


@dataclass
class _ClusterTastes:
    """One cluster's tastes as they stand at an epoch."""

    epoch: int
    tastes: Tastes
    rows: dict[int, Floats]
    """The preferences of the users who have been asked about, kept until they drift."""


class GeneratedPreferences:
    """A `PreferenceSource` with `users` users in every cluster.

    In each epoch after the first, a share `drift` of a cluster's users change their taste
    somewhat, and the other rows stay exactly as they were.
    """

    def __init__(
        self, generator: Generator, *, users: int, files: int, drift: float, seed: int
    ) -> None:
        require_range("users", users, 1)
        require_range("drift", drift, 0, 1)
        self._catalog = GenreCatalog(generator, files)
        self._users = users
        self._drift = drift
        self._seed = seed
        self._recent: dict[int, _ClusterTastes] = {}
        self.files = tuple(f"f{number:0{len(str(files))}}" for number in range(1, files + 1))

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_recent": {}}

    def members(self, cluster: int) -> Sequence[Member]:
        first = cluster * self._users + 1
        return [Member(f"u{number:07}") for number in range(first, first + self._users)]

    def preferences(self, cluster: int, users: Sequence[str], epoch: int) -> Floats:
        state = self._recent.pop(cluster, None)
        if state is None or state.epoch > epoch:
            random = random_stream(self._seed, cluster, "taste")
            state = _ClusterTastes(1, self._catalog.draw_tastes(self._users, random), {})
        while state.epoch < epoch:
            self._advance(cluster, state)
        if len(self._recent) * self._users * len(self.files) > _REMEMBERED_ENTRIES:
            del self._recent[min(self._recent)]  # Clusters run in order, so it has ended.
        self._recent[cluster] = state
        first = cluster * self._users + 1
        wanted = [int(user[1:]) - first for user in users]
        if lacking := [user for user in wanted if user not in state.rows]:
            rows = self._catalog.preferences(state.tastes.of(np.array(lacking)))
            state.rows.update(zip(lacking, rows, strict=True))
        return np.array([state.rows[user] for user in wanted]).reshape(-1, len(self.files))

    def popularity(self, epoch: int) -> Floats:
        """The mean preferences of a sample of users.

        They are the same in every epoch, since drift leaves the population's distribution as it is.
        """
        return self._popularity

    def only(self, users: Collection[str]) -> "GeneratedPreferences":
        return self  # It holds nobody's history, and works each taste out from the seed.

    @cached_property
    def _popularity(self) -> Floats:
        random = random_stream(self._seed, "popularity")
        total = np.zeros(len(self.files))
        for _ in range(_POPULARITY_SAMPLE // _POPULARITY_BATCH):
            tastes = self._catalog.draw_tastes(_POPULARITY_BATCH, random)
            total += self._catalog.preferences(tastes).sum(axis=0)
        return total / _POPULARITY_SAMPLE

    def _advance(self, cluster: int, state: _ClusterTastes) -> None:
        """Take a cluster to its next epoch, in which some users' tastes drift."""
        state.epoch += 1
        random = random_stream(self._seed, cluster, "drift", state.epoch)
        # Rounded at random, so that the share is right on average in small clusters too.
        count = int(self._drift * self._users + random.random())
        drifting = random.permutation(self._users)[:count]
        state.tastes.drift(drifting, random)
        for user in drifting.tolist():
            state.rows.pop(user, None)
