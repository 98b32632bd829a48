"""Plan one cluster directly, without agents."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard, cast

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from .. import planner
from ..common.config import convert, plain_values
from ..common.errors import require_known
from ..common.phases import phase
from ..common.wording import listed
from ..demand import Log, Member, ReadOptions, read_log, read_members
from ..demand.reading import (
    ONLY_CLUSTER,
    LogSource,
    MembersSource,
    is_table,
    log_from_array,
    read_caches,
)
from ..demand.segments import Sizing
from ..inputs.loading import Conditions
from ..inputs.own_code import take_solver
from ..mobility.movement import Linking
from ..planner import InputError, Metrics, Problem, Settings
from ..planner.scoring import score
from ..planner.solvers import about
from ..tables.options import take_reading
from ..tables.sources import TableSource, is_frame, source_name
from .log_cluster import NamedCaches, problem_from_log


class PlanResult(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    cluster: str
    caches: dict[str, list[str]]
    """Each user's files. An array's ids are its row and column numbers, as text."""
    metrics: Metrics
    baselines: dict[str, Metrics]
    """The same users, planned from `global` popularity and `selfish`ly."""
    link_probability: float
    """With positions or a trace, the mean over all pairs of users, before any loss of trust."""
    upper_bound: float | None = None
    """No plan's objective is higher. Given with the `optimal` solver or `certify`, like `gap`."""
    gap: float | None = None
    downloads: int | None = None
    """Copies that `previous` did not hold, if it is given."""
    contacts: Linking | None = None
    sizes: Sizing | None = None
    """With sizes, caches hold segments, and every hit rate is a share of bytes."""
    active_users: int
    settings: Settings
    notes: list[str]
    """How the inputs were read and put together."""

    def rows(self) -> list[dict[str, str]]:
        """The rows of caches.csv, as `pandas.DataFrame` takes them."""
        return [
            {"cluster": self.cluster, "user": user, "file": file}
            for user, files in self.caches.items()
            for file in files
        ]


def plan(
    preferences: ArrayLike | LogSource,
    settings: Settings | None = None,
    *,
    inactive: int = 0,
    members: MembersSource | None = None,
    cluster: str | None = None,
    previous: TableSource | NamedCaches | None = None,
    certify: bool = False,
    reading: ReadOptions | None = None,
    **options: Any,
) -> PlanResult:
    """Decide who caches what in one cluster. Raises InputError for bad input.

    `preferences` is a users x files array of weights, or a table: anything that `read_log` takes or
    returns. Each user's weights are summed and normalised. `members` narrows the users to a group,
    and `cluster` chooses one if they form several. `previous` is a caches.csv, or the `caches` of
    an earlier result. `options` override the fields of `settings`, such as `cache_size`; the
    `solver` may also be a function of your own, or 'mine.py:function'. They also take those of
    docs/movement.md: `contacts`, `deadline`, `range`, `sizes`, `capacity` and `segment`; and the
    fields of `reading`, such as `user_column`.
    """
    reading = take_reading(options, reading)
    own, conditions = take_solver(options), Conditions.taken_from(options)
    chosen = _settings(settings, options if settings else conditions.defaults | options)
    conditions.refuse_other_links(chosen)
    if chosen.refill_cost and previous is None:
        raise InputError("--refill-cost needs the caches that users hold now; add --previous")
    tables = preferences, members, conditions.contacts, conditions.sizes
    if reading not in (None, ReadOptions()) and not any(map(_is_read, tables)):
        warnings.warn("`reading` has no effect, because no table is read", stacklevel=2)
    with phase("Reading the table"):
        cluster, chosen_members = _one_cluster(members, cluster, reading)
        if is_table(preferences):
            log = read_log(preferences, reading)
        else:
            log = log_from_array(cast(ArrayLike, preferences))
        if is_frame(preferences) and _goes_by_numbers(log, preferences, chosen_members, previous):
            log = log_from_array(cast(ArrayLike, preferences))
        movement, sizes = conditions.read_movement(reading), conditions.read_sizes(log, reading)
        doubts = movement.doubts(log) if movement else []
        if movement and chosen_members is None:
            chosen_members = movement.everyone()
        held = _previous_caches(previous, log, chosen_members)
        try:
            group = problem_from_log(log, chosen, chosen_members, inactive, held, sizes, movement)
        except InputError as error:
            # The cause may be a table that was not read as its owner expected.
            raise InputError(f"{error}\n{log.description}".rstrip()) from None

    problem, proof = group.problem, None
    with phase(f"Planning with {chosen.solver}"):
        caches = (own or planner.solve)(problem).caches
    if certify or about(chosen.solver).is_certified:
        with phase("Bounding the best possible plan"):
            proof = planner.certify(problem, caches)
    with phase("Planning the baselines"):
        metrics, baselines = score(problem, caches)
    return PlanResult(
        cluster=cluster or ONLY_CLUSTER,
        caches=group.named(caches),
        metrics=metrics,
        baselines=baselines,
        link_probability=group.linking.mean_link if group.linking else _mean_link(problem),
        upper_bound=None if proof is None else proof.upper_bound,
        gap=None if proof is None else proof.gap,
        downloads=None if previous is None else planner.downloads(problem.previous, caches),
        contacts=group.linking,
        sizes=group.sizing,
        active_users=problem.active_users,
        settings=msgspec.structs.replace(chosen, cache_size=problem.rules.cache_size),
        notes=[log.description, *group.notes, *doubts],
    )


def _settings(settings: Settings | None, options: dict[str, Any]) -> Settings:
    values = {key: getattr(settings, key) for key in Settings.__struct_fields__} if settings else {}
    return convert(plain_values(values | options), Settings)


def _is_read(source: object) -> TypeGuard[TableSource]:
    return is_table(source) and not isinstance(source, Log)


def _goes_by_numbers(log: Log, frame: Any, members: Sequence[Member] | None, previous: Any) -> bool:
    """Whether the members or caches know a matrix's users by row, as they would an array's."""
    if np.shape(frame) != (len(log.users), len(log.files)):
        return False
    named = {each.user for each in members or ()} or set(
        _previous_caches(previous, log, None) or ()
    )
    rows = map(str, range(len(log.users)))
    if not named.isdisjoint(log.users) or named.isdisjoint(rows):
        return False
    warnings.warn("the frame's labels are not used, since users are named by row", stacklevel=3)
    return True


def _one_cluster(
    members: Any, name: str | None, reading: ReadOptions | None
) -> tuple[str | None, Sequence[Member] | None]:
    origin = "members"
    if _is_read(members):
        origin, members = source_name(members), read_members(members, reading)
    if not isinstance(members, Mapping):
        if name is not None:
            raise InputError("--cluster chooses among the clusters of a --members file; add one")
        return None, members
    if name is None:
        if len(members) != 1:
            raise InputError(
                f"{origin} has the clusters {listed(list(members))}; choose one with --cluster, or "
                "plan them all with `d2dcache run --members`"
            )
        (name,) = members
    require_known("cluster", name, members)
    return name, members[name]


def _previous_caches(
    previous: Any, log: Log, members: Sequence[Member] | None
) -> NamedCaches | None:
    """Users keep their caches when they move. A name in several clusters is the likeliest one's."""
    if not _is_read(previous):
        return cast(NamedCaches | None, previous)
    users = set(log.users if members is None else (member.user for member in members))
    by_overlap = sorted(read_caches(previous).values(), key=lambda held: len(users & held.keys()))
    return {user: files for caches in by_overlap for user, files in caches.items()}


def _mean_link(problem: Problem) -> float:
    if not isinstance(problem.links, np.ndarray):
        return problem.links
    pairs = problem.links[~np.eye(problem.users, dtype=np.bool_)]
    return float(pairs.mean()) if len(pairs) else 1.0
