"""From a scenario to all that it names: read the log, take the caller's arrays, or generate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ... import demand
from ...common.errors import InputError, warn
from ...demand.learning.views import states_preferences
from ...demand.membership import INACTIVE_PREFIX, ONLY_CLUSTER
from ...demand.sizes import Sizes, cut
from ...demand.source import ESTIMATOR_VERSION, GENERATOR_VERSION, AdaptedSource, PreferenceSource
from ...inputs.limits import warn_of_idle_upload_limits
from ...inputs.loading import Groups, Inputs
from ...inputs.own_code import OwnSolver
from ...inputs.own_code.policy import OwnPolicy
from ...mobility.contacts import TRACE_VERSION
from ...mobility.movement import PROMISE, Linking, Movement
from ...planner.problem import require_size
from .arrays import ArrayPreferences, Weights
from .loaded import LoadedScenario
from .logged_requests import logged_requests
from .requests import ScenarioRequests
from .scenario import DEFAULT_REQUESTS, DEFAULT_USERS, Scenario


class CallerInputs(NamedTuple):
    """What a caller or a resumed journal can supply, but a scenario file cannot hold."""

    weights: Weights | None = None
    tables: Mapping[str, Any] = {}
    own_solver: OwnSolver | None = None
    own_policies: Mapping[str, OwnPolicy] = {}
    versions: Mapping[str, int] = {}
    """The versions of the estimator and of the trace with which a resumed run began."""


def load_scenario(
    scenario: Scenario,
    given: CallerInputs = CallerInputs(),  # noqa: B008
) -> tuple[LoadedScenario, ScenarioRequests | None]:
    """Read or generate all that a scenario names: preferences, members, sizes and contacts.

    The requests are None if there are none to play. Raises InputError for anything
    that would stop the run later.
    """
    if given.weights and (scenario.log or scenario.members):
        raise InputError(
            f"give either preferences or {'a log' if scenario.log else 'members'}, not both"
        )
    inputs = Inputs(scenario, given.tables, given.versions.get("trace", TRACE_VERSION))
    movement = inputs.movement()
    groups = inputs.groups or ({ONLY_CLUSTER: movement.everyone()} if movement else {})
    log, sizes = inputs.log, inputs.sizes()

    if given.weights:
        loaded = _from_arrays(scenario, given.weights)
    elif log:
        doubts = movement.doubts(log) if movement else []
        version = given.versions.get("estimator", ESTIMATOR_VERSION)
        loaded = _with_notes(_from_log(scenario, log, groups, version), doubts)
    else:
        loaded = _generated(scenario, groups)
        sizes = sizes and sizes.for_generated(loaded.source.files, scenario.seed)
    whole_files = loaded.source
    loaded = _with_notes(loaded, inputs.notes_on_members)
    if sizes:
        loaded = _with_sizes(loaded, sizes)
    if movement:
        loaded = _with_links(loaded, movement)
    loaded.check()
    digests = inputs.digests() | ({"preferences": given.weights.digest} if given.weights else {})
    loaded = replace(loaded, own_solver=given.own_solver, input_digests=digests)
    if not scenario.requests:
        warn_of_idle_upload_limits(chain(*groups.values()), "without requests")
        return loaded, None
    requests = _requests(loaded, whole_files, log, sizes, movement)
    return loaded, requests if requests.epochs else None


def _requests(
    loaded: LoadedScenario,
    source: PreferenceSource,
    log: demand.Log | None,
    sizes: Sizes | None,
    movement: Movement | None,
) -> ScenarioRequests:
    """A log's real requests, or else those that users draw from the preferences of `source`."""
    scenario, segments = loaded.scenario, loaded.segments
    if log and states_preferences(log):
        log = None
    size_of = {}
    if sizes and segments:
        files = log.files if log else source.files
        size_of = {file: sizes.by_file.get(file, segments.mean_size) for file in files}
    needs_users = range(loaded.clusters if log or movement else 0)
    clusters = [sorted(loaded.enrolment(cluster).users) for cluster in needs_users]
    links = {n: movement.links(users) for n, users in enumerate(clusters)} if movement else {}
    if log is None:
        return ScenarioRequests(loaded, source, None, size_of, links)
    if scenario.requests != DEFAULT_REQUESTS:
        warn("requests has no effect beside a log, whose own requests are played, unless it is 0")
    size = np.array([size_of.get(file, 1.0) for file in log.files])
    capacity = segments.sizing.capacity if segments else scenario.cache_size
    logged = logged_requests(
        log, clusters, scenario.epochs, scenario.seed, size, capacity, movement
    )
    return ScenarioRequests(loaded, source, logged, size_of, links)


def _known_users(scenario: Scenario, groups: Groups) -> int:
    """The most users with preferences in any cluster. Raises if the problem is too large."""
    users = max(
        map(len, groups.values()), default=(scenario.users or DEFAULT_USERS) + scenario.spare
    )
    # With sizes, the slots are not known until the library has been cut. Members may have others.
    is_usual = scenario.capacity is None and not (groups or scenario.cache_sizes)
    slots = scenario.cache_size * is_usual
    require_size((1 if groups else users) + scenario.inactive, scenario.files, slots)
    return users


def _generated(scenario: Scenario, groups: Groups) -> LoadedScenario:
    source: PreferenceSource = demand.GeneratedPreferences(
        scenario.generator,
        users=_known_users(scenario, groups),
        files=scenario.files,
        drift=scenario.drift,
        seed=scenario.seed,
    )
    description = (
        f"Generated preferences ({scenario.generator.kind}) over {scenario.files:,} files; "
        f"{scenario.drift:.0%} of users drift each epoch."
    )
    return LoadedScenario(
        scenario,
        AdaptedSource(source, list(groups.values())) if groups else source,
        len(groups) or scenario.clusters or 1,
        description,
        versions={"generator": GENERATOR_VERSION},
        names=tuple(groups),
        taken_ids=_taken_ids((), groups),
    )


def _from_log(scenario: Scenario, log: demand.Log, groups: Groups, version: int) -> LoadedScenario:
    users = _known_users(scenario, groups)
    clusters = len(groups) or scenario.clusters or 1
    if version == 1 and log.times is None:
        log = replace(log, weight_kind="views")  # Version 1 read watch time as views.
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
    return LoadedScenario(
        scenario,
        source,
        clusters,
        description=f"{log.description}\n{source.description}",
        versions={"estimator": min(version, ESTIMATOR_VERSION)},
        names=tuple(groups),
        taken_ids=_taken_ids(log.users, groups),
    )


def _taken_ids(users: Sequence[str], groups: Groups) -> frozenset[str]:
    """The real users' ids that look like the names made up for inactive users."""
    real_ids = [*users, *(member.user for group in groups.values() for member in group)]
    return frozenset(user for user in real_ids if user.startswith(INACTIVE_PREFIX))


def _from_arrays(scenario: Scenario, weights: Weights) -> LoadedScenario:
    source = ArrayPreferences(scenario, weights)
    return LoadedScenario(scenario, source, scenario.clusters or 1, "Preferences from an array.")


def _with_sizes(loaded: LoadedScenario, sizes: Sizes) -> LoadedScenario:
    """Cut the files into segments, and make those the things that are cached."""
    segments = cut(sizes, loaded.source.files, loaded.load.most_users)
    loaded = replace(
        loaded, source=AdaptedSource(loaded.source, segments=segments), segments=segments
    )
    return _with_notes(loaded, segments.notes)


def _with_links(loaded: LoadedScenario, movement: Movement) -> LoadedScenario:
    """Give each cluster its links from a contact trace.

    Each cluster's trust is calibrated on its first epoch. Only the links go to the hosts, and not
    the trace.
    """
    enrolments = [loaded.enrolment(cluster) for cluster in range(loaded.clusters)]
    notes = movement.strangers([user for each in enrolments for user in each.users], "the members")
    links, linkings = [], []
    for cluster, enrolment in enumerate(enrolments):
        linking = loaded.first_cluster(cluster, movement).linking
        assert linking
        linkings.append(linking)
        links.append(movement.links(enrolment.users, linking.trust))
    linking, contacts = Linking.mean(linkings), movement.contacts
    notes = [contacts.description, *notes, str(linking), PROMISE]
    versions = {**loaded.versions, "trace": contacts.version}
    loaded = replace(loaded, links=links, linking=linking, versions=versions)
    return _with_notes(loaded, notes)


def _with_notes(loaded: LoadedScenario, notes: Sequence[str]) -> LoadedScenario:
    """Add lines to the description."""
    return replace(loaded, description="\n".join([loaded.description, *notes]))
