"""From a scenario to all that it names: read the log, take the caller's arrays, or generate."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ... import demand
from ...demand.membership import INACTIVE_PREFIX
from ...demand.reading import is_table, source_digest
from ...demand.source import ESTIMATOR_VERSION, GENERATOR_VERSION
from ...planner import InputError
from ...planner.own import OwnSolver, take_solver
from ...planner.problem import require_size
from ...planner.solvers import require_built_in
from .arrays import ArrayPreferences, Weights
from .loaded import LoadedScenario
from .scenario import DEFAULT_USERS, NO_FILE, PATH_KEYS, Scenario


class Given(NamedTuple):
    """What a caller can pass, but a scenario file cannot hold."""

    weights: Weights | None = None
    tables: Mapping[str, Any] = {}
    """By key of the scenario: data frames, loaded logs and lists of files."""
    own_solver: OwnSolver | None = None
    estimator_version: int = ESTIMATOR_VERSION
    """A resumed run goes on with the one that it began with."""

    @classmethod
    def taken_from(cls, options: dict[str, Any], preferences: object) -> "Given":
        """It leaves names in their place."""
        tables = {
            key: options[key]
            for key in PATH_KEYS
            if is_table(options.get(key)) and not isinstance(options[key], str | os.PathLike)
        }
        options |= dict.fromkeys(tables, NO_FILE)
        weights = None if preferences is None else Weights.of(preferences)
        if weights and weights.values.ndim == 3:
            options.setdefault("epochs", len(weights.values))
        return cls(weights, tables, take_solver(options))

    def table(self, scenario: Scenario, key: str) -> Any:
        if key not in self.tables and getattr(scenario, key) == NO_FILE:
            raise InputError(f"this run's {key} was not one file; pass it again to resume")
        return self.tables.get(key, getattr(scenario, key))


def load_scenario(scenario: Scenario, given: Given = Given()) -> LoadedScenario:  # noqa: B008
    """Raises InputError for anything that would stop the run later."""
    if given.own_solver is None:
        require_built_in(scenario.solver)
    if given.weights:
        loaded = _from_arrays(scenario, given.weights)
    elif scenario.log:
        loaded = _from_log(scenario, given)
    else:
        loaded = _generated(scenario)
    loaded.check()
    return replace(loaded, own_solver=given.own_solver)


def _known_users(scenario: Scenario) -> int:
    users = (scenario.users or DEFAULT_USERS) + scenario.spare
    require_size(users + scenario.inactive, scenario.files, scenario.cache_size)
    return users


def _generated(scenario: Scenario) -> LoadedScenario:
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
    versions = {"generator": GENERATOR_VERSION}
    return LoadedScenario(scenario, source, scenario.clusters or 1, description, versions=versions)


def _from_log(scenario: Scenario, given: Given) -> LoadedScenario:
    table, members = given.table(scenario, "log"), given.table(scenario, "members")
    users = _known_users(scenario)
    groups = {} if members is None else demand.read_members(members, scenario.reading)
    clusters = len(groups) or scenario.clusters or 1
    log = demand.read_log(table, scenario.reading)
    if given.estimator_version == 1 and log.times is None:
        log = replace(log, weight_kind="views")  # It took watch time for so many views.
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
    return LoadedScenario(
        scenario,
        source,
        clusters,
        description=f"{log.description}\n{source.description}",
        inputs_digest=" ".join(
            source_digest(each) for each in (table, members) if each is not None
        ),
        versions={"estimator": min(given.estimator_version, ESTIMATOR_VERSION)},
        names=tuple(groups),
        taken_ids=frozenset(user for user in real_ids if user.startswith(INACTIVE_PREFIX)),
    )


def _from_arrays(scenario: Scenario, weights: Weights) -> LoadedScenario:
    if scenario.log:
        raise InputError("give either preferences or a log, not both")
    source = ArrayPreferences(scenario, weights)
    digest = hashlib.sha256(weights.values.data).hexdigest()
    return LoadedScenario(
        scenario, source, scenario.clusters or 1, "Preferences from an array.", digest
    )
