"""From a scenario to its world: read the log, take the caller's arrays, or generate."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ... import demand
from ...demand.membership import INACTIVE_PREFIX, Member
from ...planner import InputError
from ...planner.arrays import Floats
from ...planner.problem import require_size
from ...planner.settings import checked_amounts
from .loaded import World
from .scenario import DEFAULT_USERS, Scenario


def build_world(scenario: Scenario, preferences: ArrayLike | None = None) -> World:
    """Raises InputError for anything that would stop the run later."""
    if preferences is not None:
        world = _from_arrays(scenario, preferences)
    elif scenario.log:
        world = _from_log(scenario, scenario.log)
    else:
        world = _generated(scenario)
    world.check()
    return world


def _known_users(scenario: Scenario) -> int:
    users = (scenario.users or DEFAULT_USERS) + scenario.spare
    require_size(users + scenario.inactive, scenario.files, scenario.cache_size)
    return users


def _generated(scenario: Scenario) -> World:
    source = demand.GeneratedPreferences(
        scenario.generator,
        users=_known_users(scenario),
        files=scenario.files,
        drift=scenario.drift,
        seed=scenario.seed,
    )
    description = (
        f"Generated preferences ({scenario.generator.kind}) over {scenario.files:,} files; "
        f"{scenario.drift:.0%} of users drift each epoch."
    )
    return World(scenario, source, scenario.clusters or 1, description)


def _from_log(scenario: Scenario, path: Path) -> World:
    users = _known_users(scenario)
    groups = demand.read_members(scenario.members, scenario.reading) if scenario.members else {}
    clusters = len(groups) or scenario.clusters or 1
    log = demand.read_log(path, scenario.reading)
    source = demand.LogReplay(
        log,
        clusters=clusters,
        users=users,
        files=scenario.files,
        epochs=scenario.epochs,
        seed=scenario.seed,
        estimator=scenario.estimator,
        members=list(groups.values()) or None,
    )
    real_ids = [*log.users, *(member.user for group in groups.values() for member in group)]
    return World(
        scenario,
        source,
        clusters,
        description=f"{log.description}\n{source.description}",
        inputs_digest=" ".join(_file_digest(each) for each in (path, scenario.members) if each),
        names=tuple(groups),
        taken_ids=frozenset(user for user in real_ids if user.startswith(INACTIVE_PREFIX)),
    )


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _from_arrays(scenario: Scenario, preferences: ArrayLike) -> World:
    if scenario.log:
        raise InputError("give either preferences or a log, not both")
    weights = checked_amounts("preferences", preferences)
    if weights.ndim == 2:
        weights = weights[None]
    elif weights.ndim != 3 or len(weights) != scenario.epochs:
        raise InputError(
            f"preferences must be users x files, or {scenario.epochs} epochs x users x files, "
            f"not of shape {weights.shape}"
        )
    clusters, rows = scenario.clusters or 1, weights.shape[1]
    users = scenario.users + scenario.spare if scenario.users else rows // clusters
    if users * clusters != rows or users <= scenario.spare:
        raise InputError(
            f"{rows} rows of preferences do not make {clusters} clusters of {users} users"
        )
    totals = weights.sum(axis=2, keepdims=True)
    if not totals.all():
        raise InputError(f"row {np.argwhere(totals == 0)[0][1]} of the preferences is all zeros")
    source = ArrayPreferences(weights / totals, users)
    digest = hashlib.sha256(weights.data).hexdigest()
    return World(scenario, source, clusters, "Preferences from an array.", digest)


class ArrayPreferences:
    """Consecutive rows form a cluster. Ids are row and column numbers, as text."""

    def __init__(self, rows_by_epoch: Floats, users: int) -> None:
        self.files = sorted(map(str, range(rows_by_epoch.shape[2])))
        self._rows_by_epoch = rows_by_epoch[:, :, list(map(int, self.files))]
        self._popularity: Floats = self._rows_by_epoch.mean(axis=1)
        self._users = users

    def members(self, cluster: int) -> Sequence[Member]:
        first = cluster * self._users
        return [Member(str(row)) for row in range(first, first + self._users)]

    def preferences(self, cluster: int, users: Sequence[str], epoch: int) -> Floats:
        return self._rows_by_epoch[self._index(epoch), list(map(int, users))]

    def popularity(self, epoch: int) -> Floats:
        return np.asarray(self._popularity[self._index(epoch)])

    def _index(self, epoch: int) -> int:
        return min(epoch, len(self._rows_by_epoch)) - 1
