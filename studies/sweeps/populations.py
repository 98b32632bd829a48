"""Who a study's users are: drawn from a pool, or followed through the epochs of a source."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from ... import demand
from ...common.phases import phase
from ...common.streams import random_stream
from ...demand.pool import named_pool
from ...demand.reading import LogSource, is_table, source_digest
from ...demand.source import PreferenceSource
from ...planner import InputError
from ...planner.arrays import Floats
from ...planner.problem import require_size
from ...tables.sources import source_name
from .point import Point
from .staging import PointInputs, Staging
from .study import Study


class Demand(NamedTuple):
    preferences: Floats
    """(K, M), active users first."""
    popularity: Floats


class Pool(NamedTuple):
    rows: Floats
    popularity: Floats
    files: Sequence[str]

    def epochs(self, point: Point, realisation: int) -> Iterator[Demand]:
        order = random_stream(point.seed, realisation, "users").permutation(len(self.rows))
        yield Demand(
            self.rows[order[_chosen_users(point, realisation, len(order))]], self.popularity
        )


class EpochSource(NamedTuple):
    source: PreferenceSource

    @property
    def files(self) -> Sequence[str]:
        return self.source.files

    def epochs(self, point: Point, realisation: int) -> Iterator[Demand]:
        members = self.source.members(realisation)
        users = [members[user].user for user in _chosen_users(point, realisation, len(members))]
        for epoch in range(1, point.epochs + 1):
            rows = self.source.preferences(realisation, users, epoch)
            yield Demand(rows, self.source.popularity(epoch))


Population = Pool | EpochSource


def user_counts(point: Point, realisation: int) -> tuple[int, int]:
    """Active and inactive users. A larger area keeps the users of a smaller one."""

    def count(most: int, density: float | None, kind: str) -> int:
        if density is None:
            return most
        arrivals = random_stream(point.seed, realisation, kind).standard_exponential(most).cumsum()
        return int(np.count_nonzero(arrivals < density * point.area_m2))

    return (
        count(point.most_active, point.active_per_m2, "active"),
        count(point.most_inactive, point.inactive_per_m2, "inactive"),
    )


def _chosen_users(point: Point, realisation: int, size: int) -> list[int]:
    """Active users from the front and inactive ones from the back, so that points share users."""
    active, inactive = user_counts(point, realisation)
    return [*range(active), *range(size - 1, size - 1 - inactive, -1)]


class PopulationKey(NamedTuple):
    """All that a population depends on besides the log. Points with one key share it."""

    generator: demand.Generator
    estimator: str
    files: int
    pool: int
    seed: int
    drift: float
    epochs: int
    clusters: int
    users: int
    """Like `clusters`, 0 for a pool, which serves any number."""

    @classmethod
    def of(cls, study: Study, point: Point) -> "PopulationKey":
        sizes = (study.realisations, point.most_users) if point.epochs > 1 else (0, 0)
        return cls(
            point.generator,
            point.estimator,
            point.files,
            point.pool,
            point.seed,
            point.drift,
            point.epochs,
            *sizes,
        )


def take_log(options: dict[str, Any]) -> LogSource | None:
    """A study holds one path. Of any other log in `options` it gets only the name."""
    log = options.get("log")
    if not is_table(log) or isinstance(log, str | os.PathLike):
        return None
    options["log"] = source_name(log)
    return log


class Populations:
    """Makes populations from one log or none. It keeps only the latest, since pools are large."""

    def __init__(
        self,
        study: Study,
        say: Callable[[str], None] = lambda _: None,
        log: LogSource | None = None,
        tables: Mapping[str, Any] = {},
    ) -> None:
        self._log: demand.Log | None = None
        self._latest: tuple[PopulationKey, Population] | None = None
        self._say = say
        self.digest = ""
        """Of the content of the log, the sizes and the trace."""
        if (source := study.log if log is None else log) is not None:
            with phase("Reading the log"):
                self._log = demand.read_log(source, study.reading)
                self.digest = source_digest(source)
            say(self._log.description)
        self.staging = Staging(study, tables, self._log, say)
        self.digest = " ".join([self.digest, *self.staging.digests]).strip()

    def stage(self, key: PopulationKey, point: Point) -> PointInputs:
        """Refuses a log with too few users or files for this point."""
        population = self.get(key)
        require_size(
            point.most_users, len(population.files), point.cache_size * (point.capacity is None)
        )
        if isinstance(population, Pool) and len(population.rows) < point.most_users:
            raise InputError(
                f"the log has {len(population.rows):,} usable users, and a cluster of this study "
                f"can hold {point.most_users:,}; use smaller clusters or a larger log"
            )
        counts = {"users": round(point.mean_active) or 1, "active_per_m2": None}
        usual = structs.replace(point, **counts)
        return self.staging.stage(
            usual, point.most_users, population.files, lambda: next(population.epochs(usual, 0))
        )

    def get(self, key: PopulationKey) -> Population:
        if self._latest is None or self._latest[0] != key:
            self._latest = None
            make = self._follow if key.epochs > 1 else self._pool
            with phase("Estimating preferences" if self._log else "Generating users"):
                self._latest = key, make(key)
        return self._latest[1]

    def _pool(self, key: PopulationKey) -> Pool:
        if self._log is None:
            random = random_stream(key.seed, "pool")
            rows = key.generator.draw(key.pool, key.files, random)
            files = [f"f{number:0{len(str(key.files))}}" for number in range(1, key.files + 1)]
        else:
            rows, files = named_pool(self._log, key.files, key.estimator, None, key.seed)
            self._say(f"The pool holds {len(rows):,} users and {rows.shape[1]:,} files.")
        return Pool(rows, rows.mean(axis=0), files)

    def _follow(self, key: PopulationKey) -> EpochSource:
        users, files, seed = key.users, key.files, key.seed
        if self._log is None:
            return EpochSource(
                demand.GeneratedPreferences(
                    key.generator, users=users, files=files, drift=key.drift, seed=seed
                )
            )
        if len(self._log.users) < key.clusters * users:
            raise InputError(
                f"the log has {len(self._log.users):,} users, too few for {key.clusters:,} "
                f"realisations with {users:,} users of their own each; lower either"
            )
        source = demand.LogReplay(
            self._log,
            clusters=key.clusters,
            users=users,
            files=files,
            epochs=key.epochs,
            seed=seed,
            estimator=key.estimator,
        )
        self._say(source.description)
        return EpochSource(source)
