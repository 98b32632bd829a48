"""Who a study's users are, and what a contact trace and file sizes add to each of its points.

A *point* is one combination of the swept settings, and a *realisation* is one random cluster there.

A *population* supplies the preferences of each realisation's users. With one epoch it is a `Pool`
from which they are drawn. With several it is an `EpochSource`, which follows each cluster's own
users through time. `Populations` makes both, from a log or the generator.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ... import demand
from ...common.errors import InputError
from ...common.phases import phase, tell
from ...common.streams import random_stream
from ...common.wording import format_duration, format_time
from ...demand import Member
from ...demand.log_preferences import named_pool
from ...demand.sizes import Segments, cut
from ...demand.source import PreferenceSource
from ...inputs.clusters import build_cluster
from ...inputs.limits import with_mix
from ...inputs.loading import Inputs
from ...mobility.movement import calibrate_trust, trusted
from ...planner import Problem, Settings
from ...planner.arrays import Floats, Indices
from .point import Point
from .study import Study


class PointInputs(NamedTuple):
    """What sizes and a trace add to one point. It is sent to the workers with each task."""

    segments: Segments | None = None
    past: Floats | None = None
    """(P, P) the links between all of a trace's people in its first half, as measured."""
    later: Floats | None = None
    """(P, P) the same links in the trace's second half."""
    trust: float = 1.0
    """The factor by which the `past` links are scaled down for planning."""

    def people(self, point: Point, realisation: int, users: int) -> Indices:
        """Draw which of the trace's people a realisation's users are."""
        assert self.past is not None
        return random_stream(point.seed, realisation, "people").permutation(len(self.past))[:users]

    def links(self, point: Point, realisation: int, users: int) -> tuple[Floats, Floats] | None:
        """A realisation's links to plan with, and those to evaluate on. None without a trace."""
        if self.past is None or self.later is None:
            return None
        people = self.people(point, realisation, users)
        pairs = np.ix_(people, people)
        return trusted(self.past[pairs], self.trust), self.later[pairs]

    def problem(
        self,
        point: Point,
        realisation: int,
        active: int,
        preferences: Floats,
        popularity: Floats,
        links: float | Floats,
    ) -> Problem:
        """Build a realisation's problem. Its active users come first, as the simulator needs."""
        members = [Member(f"{row:04}", active=row < active) for row in range(len(preferences))]
        members = with_mix(members, point.cache_sizes, bool(self.segments), realisation)
        settings: Settings = point
        sizing = None
        if segments := self.segments:
            settings, sizing = segments.applied_to(point), segments.sizing
            preferences, popularity = segments.rows(preferences), segments.rows(popularity)
        return build_cluster(
            settings, members, preferences, popularity, links=links, sizing=sizing
        ).problem


class Demand(NamedTuple):
    """What a cluster's users want in one epoch."""

    preferences: Floats
    """(K, M) each user's preferences, with the active users first."""
    popularity: Floats


class Pool(NamedTuple):
    """The preferences of many users, from whom each realisation draws its cluster."""

    rows: Floats
    popularity: Floats
    files: Sequence[str]

    def epochs(self, point: Point, realisation: int) -> Iterator[Demand]:
        order = random_stream(point.seed, realisation, "users").permutation(len(self.rows))
        yield Demand(
            self.rows[order[_chosen_users(point, realisation, len(order))]], self.popularity
        )


class EpochSource(NamedTuple):
    """Users whose preferences change over the epochs. Each realisation has its own."""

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
    """Count a realisation's active and inactive users.

    With a density of users, the count is a Poisson number. It comes from the same draws at every
    point, so a larger area keeps the users of a smaller one.
    """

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
    """Choose a cluster among `size` users: the active from the front, the inactive from the back.

    Points with different counts then share as many users as they can.
    """
    active, inactive = user_counts(point, realisation)
    return [*range(active), *range(size - 1, size - 1 - inactive, -1)]


class PopulationKey(NamedTuple):
    """All that a population depends on besides the log. Points with one key share it."""

    generator: demand.Generator
    estimator: str
    files: int
    pool: int
    """How many users a generated pool has."""
    seed: int
    drift: float
    epochs: int
    clusters: int
    """The number of realisations, each of which needs users of its own."""
    users: int
    """The users in a cluster. Like `clusters` it is 0 for a pool, which serves any number."""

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


class Populations:
    """A study's inputs, and the populations made from them.

    Pools are large, so only the latest population is kept.
    """

    def __init__(self, study: Study, inputs: Inputs) -> None:
        first = study.point(study.grid[0])
        self._inputs = inputs
        self._latest: tuple[PopulationKey, Population] | None = None
        self._links: dict[float, tuple[Floats, Floats]] = {}
        self._told: set[str] = set()
        self._log = inputs.log
        if self._log:
            tell(self._log.description)
        self._movement = inputs.movement(first)
        if self._movement:
            contacts = self._movement.contacts
            self._movement.everyone()  # Refuses too many.
            tell(contacts.description)
            tell(
                "The pairing of users with the trace's people is made up. Designs plan from the "
                f"contacts before {format_time(contacts.middle)}, and are evaluated on those after."
            )
        self.digests = inputs.digests(first)
        """The digests of the log, the sizes and the trace, which a resumed sweep must match."""

    def with_users(self, point: Point) -> Point:
        """Give a point as many users as the trace has people, unless it sets their number."""
        if not self._movement:
            return point
        people = len(self._movement.contacts.people)
        if point.users is None and point.active_per_m2 is None:
            point = structs.replace(point, users=max(1, people - point.most_inactive))
        if point.most_users > people:
            raise InputError(
                f"the trace has {people:,} people, and a cluster of this study can hold "
                f"{point.most_users:,}; use smaller clusters"
            )
        return point

    def inputs_of(self, key: PopulationKey, point: Point) -> PointInputs:
        """Work out a point's segments, links and trust. Refuses a log that is too small for it."""
        population, most_users = self.get(key), point.most_users
        point.require_size_with(len(population.files))
        if isinstance(population, Pool) and len(population.rows) < most_users:
            raise InputError(
                f"the log has {len(population.rows):,} usable users, and a cluster of this study "
                f"can hold {most_users:,}; use smaller clusters or a larger log"
            )
        segments = None
        if sizes := self._inputs.sizes(point):
            sizes = sizes if self._log else sizes.for_generated(population.files, point.seed)
            segments = cut(sizes, population.files, most_users)
            self._tell_once(*segments.notes)
        if not (movement := self._inputs.movement(point)):
            return PointInputs(segments)
        past, later = movement.cut(movement.contacts.middle)
        people, deadline_s = movement.contacts.people, movement.deadline_s
        if deadline_s not in self._links:
            self._links[deadline_s] = past.links(people), later.links(people)
        inputs = PointInputs(segments, *self._links[deadline_s])
        # The trust is calibrated on one cluster of the usual size.
        usual = structs.replace(point, users=round(point.mean_active) or 1, active_per_m2=None)
        preferences, popularity = next(population.epochs(usual, 0))
        users = [people[each] for each in inputs.people(usual, 0, len(preferences))]
        problem = inputs.problem(usual, 0, usual.most_active, preferences, popularity, 0.0)
        trust = calibrate_trust(past.contacts, deadline_s, users, problem)
        within = format_duration(deadline_s)
        self._tell_once(f"Within {within}, calibration trusts the links {trust:.0%}.")
        return inputs._replace(trust=trust)

    def _tell_once(self, *notes: str) -> None:
        for note in notes:
            if note not in self._told:
                self._told.add(note)
                tell(note)

    def get(self, key: PopulationKey) -> Population:
        if self._latest is None or self._latest[0] != key:
            self._latest = None
            make = self._epoch_source if key.epochs > 1 else self._pool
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
            tell(f"The pool holds {len(rows):,} users and {rows.shape[1]:,} files.")
        return Pool(rows, rows.mean(axis=0), files)

    def _epoch_source(self, key: PopulationKey) -> EpochSource:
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
        tell(source.description)
        return EpochSource(source)
