"""The `plan` job: plan one cluster directly, without agents.

`plan` loads the inputs, has `problem_from_log` turn them into a `Problem`, solves that, and scores
the plan against the baselines.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, cast

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from . import planner
from .common.config import plain_values
from .common.csv_output import caches_writer
from .common.errors import InputError, require_known
from .common.folders import claimed_folder, require_unused, write_summary
from .common.options import Option, narrowed, needs
from .common.phases import phase
from .common.wording import counted, listed
from .demand import Log, Member
from .demand.membership import ONLY_CLUSTER, inactive_member
from .demand.reading import LogSource, is_table, log_from_array, needs_reading, read_caches
from .demand.sizes import Sizes, Sizing, cut
from .inputs.clusters import build_cluster
from .inputs.jobs import Job, only
from .inputs.limits import warn_of_idle_upload_limits
from .inputs.loading import Inputs
from .inputs.options import INACTIVE, InputSettings, MembersOption, Output, table_option
from .mobility.movement import PROMISE, Linking, Movement
from .planner import Metrics, Problem, Settings
from .planner.arrays import EMPTY, Caches, Floats
from .planner.problem import MAX_USERS, require_size
from .planner.scoring import score
from .planner.settings import SEED_FOR_SOLVER
from .planner.solvers import about
from .tables.sources import source_name

__all__ = ["PlanResult", "plan"]

NamedCaches = Mapping[str, Sequence[str]]
"""The ids of the files that each user holds, by the user's id."""
_SUMMARY_VERSION = 1


class PlanSettings(InputSettings, frozen=True, kw_only=True):
    """The options of `plan`, besides those on its output."""

    inactive: Annotated[int, INACTIVE] = 0
    members: MembersOption = None
    cluster: Annotated[str | int | None, Option("The cluster in --members to plan.", "Users")] = (
        None
    )
    previous: Annotated[
        Path | None, table_option("A caches.csv of what users hold now.", "Users")
    ] = None
    certify: Annotated[bool, Option("Bound how much better any plan can be.", "Output")] = False

    _clashes = (
        needs("previous", "refill_cost"),
        needs("members", "cluster"),
    )


PLAN_JOB = Job(PlanSettings, Output, clashes=[SEED_FOR_SOLVER])


class PlanResult(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A cluster's plan and what it achieves. Its fields are the keys of the JSON."""

    cluster: str
    caches: dict[str, list[str]]
    """Each user's files. An array's ids are its row and column numbers, as text."""
    metrics: Metrics
    baselines: dict[str, Metrics]
    """The metrics of the same users under the `global` and the `selfish` plan."""
    link_probability: float
    """The chance that a link works. With positions or a trace it is the mean over all pairs,
    before a trace's links are scaled down by the trust in them."""
    upper_bound: float | None = None
    """A value that no plan's objective exceeds. Only `certify` or the `optimal` solver gives it."""
    gap: float | None = None
    """How far the plan may fall short of the best, as a share. It comes with `upper_bound`."""
    downloads: int | None = None
    """How many copies `previous` did not hold, if it is given."""
    contacts: Linking | None = None
    sizes: Sizing | None = None
    """How files were cut. With it, caches hold segments, and every hit rate is a share of bytes."""
    cache_sizes: dict[str, int] | None = None
    """The files or segments that each user can cache, if any member has a size of its own."""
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


@PLAN_JOB
def plan(
    preferences: ArrayLike | LogSource, settings: Settings | None = None, **options: Any
) -> PlanResult:
    """Decide who caches what in one cluster. Raises InputError for bad input.

    `preferences` is a users x files array of weights, or a table: anything that `read_log` takes or
    returns. Each user's weights are summed and normalised. The keywords override `settings`.
    `previous` may also be the `caches` of an earlier result, and `solver` a function of your own.
    """
    request = PLAN_JOB.parse(options, only(plain_values(settings or {}), Settings))
    chosen, output = request.get(PlanSettings), request.get(Output)
    request.check(chosen, facts=["reads log"] * needs_reading(preferences))
    require_unused(output.out, can_resume=False)

    source = preferences if is_table(preferences) else log_from_array(cast(ArrayLike, preferences))
    inputs = Inputs(chosen, request.tables | {"log": source})
    (cluster, members), previous = _one_cluster(inputs, chosen.cluster), inputs.source("previous")
    log = cast(Log, inputs.log)
    movement, sizes = inputs.movement(), inputs.sizes()
    doubts = movement.doubts(log) if movement else []
    if movement and members is None:
        members = movement.everyone()
    warn_of_idle_upload_limits(members or (), "in a plan, which makes no requests")
    held = _previous_caches(previous, log, members)
    try:
        group = problem_from_log(log, chosen, members, chosen.inactive, held, sizes, movement)
    except InputError as error:
        # The cause may be a table that was not read as its owner expected.
        raise InputError(f"{error}\n{log.description}".rstrip()) from None

    problem, proof = group.problem, None
    with phase(f"Planning with {chosen.solver}"):
        caches = (request.own_solver or planner.solve)(problem).caches
    if chosen.certify or about(chosen.solver).is_certified:
        with phase("Bounding the best possible plan"):
            proof = planner.certify(problem, caches)
    with phase("Planning the baselines"):
        metrics, baselines = score(problem, caches)
    usual_slots = group.sizing.slots if group.sizing else chosen.cache_size
    result = PlanResult(
        cluster=cluster,
        caches=group.named(caches),
        metrics=metrics,
        baselines=baselines,
        link_probability=group.linking.mean_link if group.linking else _mean_link(problem),
        upper_bound=None if proof is None else proof.upper_bound,
        gap=None if proof is None else proof.gap,
        downloads=None if previous is None else planner.downloads(problem.previous, caches),
        contacts=group.linking,
        sizes=group.sizing,
        cache_sizes=group.own_sizes,
        active_users=problem.active_users,
        settings=narrowed(chosen, Settings, cache_size=usual_slots),
        notes=[log.description, *inputs.notes_on_members, *group.notes, *doubts],
    )
    if output.out:
        _write(result, output.out, output.excel_csv)
    return result


def _write(result: PlanResult, out: Path, excel: bool) -> None:
    with claimed_folder(out), caches_writer(out, excel) as writer:
        writer.write_text(writer.render.caches(result.cluster, result.caches))
        summary = {"format_version": _SUMMARY_VERSION, **msgspec.to_builtins(result)}
        write_summary(out, summary | {"out": str(out)})


def _one_cluster(inputs: Inputs, name: str | int | None) -> tuple[str, Sequence[Member] | None]:
    """The name and members of the cluster to plan. The members are None without --members."""
    if (groups := inputs.groups) is None:
        return ONLY_CLUSTER, None
    if name is None:
        if len(groups) != 1:
            source = inputs.source("members")
            raise InputError(
                f"{source_name(source) if is_table(source) else 'members'} has the clusters "
                f"{listed(list(groups))}; choose one with --cluster, or plan them all with "
                "`d2dcache run --members`"
            )
        (name,) = groups
    require_known("cluster", str(name), groups)
    return str(name), groups[str(name)]


def _previous_caches(
    previous: Any, log: Log, members: Sequence[Member] | None
) -> NamedCaches | None:
    """What each user holds now, from a mapping or a caches.csv.

    Users keep their caches when they change cluster. A name that stands in several clusters of the
    file takes its cache from the one that shares most users with this cluster.
    """
    if previous is None:
        return None
    if not needs_reading(previous):
        return {str(user): [*map(str, files)] for user, files in dict(previous).items()}
    users = set(log.users if members is None else (member.user for member in members))
    by_overlap = sorted(read_caches(previous).values(), key=lambda held: len(users & held.keys()))
    return {user: files for caches in by_overlap for user, files in caches.items()}


def _mean_link(problem: Problem) -> float:
    if not isinstance(problem.links, np.ndarray):
        return problem.links
    pairs = problem.links[~np.eye(problem.users, dtype=np.bool_)]
    return float(pairs.mean()) if len(pairs) else 1.0


@dataclass(frozen=True)
class NamedProblem:
    """A `Problem`, with the ids of its rows and columns."""

    users: list[str]
    files: list[str]
    problem: Problem
    notes: list[str]
    """How the inputs were put together, where that is not obvious."""
    linking: Linking | None
    sizing: Sizing | None

    @property
    def own_sizes(self) -> dict[str, int] | None:
        sizes = self.problem.cache_sizes
        return None if sizes is None else dict(zip(self.users, sizes.tolist(), strict=True))

    def named(self, caches: Caches) -> dict[str, list[str]]:
        return {
            user: [self.files[file] for file in row if file != EMPTY]
            for user, row in zip(self.users, caches.tolist(), strict=True)
        }


def problem_from_log(
    log: Log,
    settings: Settings,
    members: Sequence[Member] | None,
    inactive: int,
    previous: NamedCaches | None,
    sizes: Sizes | None = None,
    movement: Movement | None = None,
) -> NamedProblem:
    """Build one cluster's problem from a log's shares. Without `members`, all users belong."""
    notes: list[str] = []
    log = _by_user(log)
    totals = np.bincount(log.user_index, log.weights, len(log.users)).astype(np.float64)
    # The users with any weight in the log, each with its index there.
    askers = {log.users[index]: index for index in np.flatnonzero(totals).tolist()}
    if members is None:
        members = _everyone(log, askers, inactive)
    else:
        members = sorted(members, key=lambda member: member.user)
        notes += _notes_on_members(members, askers)
    taken = {*log.users, *(member.user for member in members)}
    everyone = [*members, *(inactive_member(number + 1, taken) for number in range(inactive))]
    users = [member.user for member in everyone]
    # A copy that nobody here asks for still fills a slot, and replacing it is a download.
    held = {file for user in users for file in (previous or {}).get(user, ())}
    segments = cut(sizes, log.files, len(users)) if sizes else None
    if segments:
        files = [*segments.ids, *sorted(held.difference(segments.ids))]
        settings = segments.applied_to(settings)
        notes += segments.notes
    else:
        files = sorted(held.union(log.files))
    require_size(len(users), len(files), cache_size=0)
    sizing = segments.sizing if segments else None

    column_of = {file: column for column, file in enumerate(files)}
    columns = [column_of[file] for file in (segments.ids if segments else log.files)]
    by_file = _shares(log, members, askers, totals)
    rows = np.zeros((len(by_file), len(files)))
    rows[:, columns] = segments.rows(by_file) if segments else by_file
    held_now = None if previous is None else _held(previous, users, column_of, notes)
    if movement:
        notes += [movement.contacts.description, *movement.strangers(sorted(users), "the members")]
    problem, users, linking = build_cluster(
        settings, everyone, rows[:-1], rows[-1], links=movement, previous=held_now, sizing=sizing
    )
    if linking:
        notes += [str(linking), PROMISE]
    elif isinstance(problem.links, np.ndarray):
        notes.append("Each pair's link probability follows from the members' positions.")
    elif any(member.position_m for member in members):
        notes.append("The given link probability stands in for the members' positions.")
    return NamedProblem(users, files, problem, notes, linking, sizing)


def _shares(
    log: Log, members: Sequence[Member], askers: Mapping[str, int], totals: Floats
) -> Floats:
    """A row of preferences for each member, and a last row with the table's popularity.

    The popularity is the mean of all users' preferences, so a heavy viewer counts no more than
    others. An active member without requests gets it as its own row.
    """
    rows, files = np.zeros((len(members) + 1, len(log.files))), len(log.files)
    shares = log.weights / totals[log.user_index]
    rows[-1] = np.bincount(log.file_index, shares, files) / len(askers)
    starts = np.searchsorted(log.user_index, np.arange(len(log.users) + 1))
    for row, member in zip(rows, members, strict=False):
        if (index := askers.get(member.user)) is not None:
            views = slice(starts[index], starts[index + 1])
            row[:] = np.bincount(log.file_index[views], log.weights[views], files) / totals[index]
        elif member.active:
            row[:] = rows[-1]
    return rows


def _by_user(log: Log) -> Log:
    """Sort a log by user. One that was read is sorted already; one made by hand need not be."""
    if (np.diff(log.user_index) >= 0).all():
        return log
    return log.take(np.argsort(log.user_index, kind="stable"))


def _everyone(log: Log, askers: Mapping[str, int], inactive: int) -> list[Member]:
    """Make all users of the log the members of one cluster."""
    if len(log.users) + inactive > MAX_USERS:
        raise InputError(
            f"{len(log.users) + inactive:,} users are past the limit of {MAX_USERS:,} in one "
            "cluster; choose some with --members, or let `d2dcache run --log` form clusters"
        )
    if silent := [user for user in log.users if user not in askers]:
        raise InputError(
            f"every weight of the user {listed(silent)} is 0, so there is nothing to normalise; "
            "remove those rows and count such users with --inactive, or mark them in --members"
        )
    return [Member(user) for user in log.users]


def _notes_on_members(members: Sequence[Member], askers: Mapping[str, int]) -> list[str]:
    """Check the members against the table's users, and note who is in only one of the two."""
    users = {member.user for member in members}
    active = [member.user for member in members if member.active]
    unknown = [user for user in active if user not in askers]
    if len(users) < len(members):
        raise InputError("a user is listed twice among the members")
    if not active:
        raise InputError("none of the members is active, so there are no users to plan for")
    if unknown == active:
        raise InputError(
            f"no active member ({listed(active, 3)}) has a request in the table, whose users are "
            f"{listed(list(askers), 3)}; ids must match as text"
        )
    notes = []
    if unknown:
        notes.append(f"Members with no requests follow the table's popularity: {listed(unknown)}.")
    if outsiders := len(askers.keys() - users):
        notes.append(f"Not in the cluster: {counted(outsiders, 'user')} of the table.")
    return notes


def _held(
    previous: NamedCaches, users: list[str], column_of: Mapping[str, int], notes: list[str]
) -> Caches:
    """The previous caches as an array, in which a user who had none has empty slots."""
    newcomers = [user for user in users if user not in previous]
    if previous and newcomers == users:
        raise InputError(
            f"the previous caches are of other users ({listed(list(previous), 3)}) than these "
            f"({listed(users, 3)})"
        )
    if newcomers:
        notes.append(f"No previous cache: {listed(newcomers)}.")
    rows = [sorted({column_of[file] for file in previous.get(user, ())}) for user in users]
    slots = max(1, *map(len, rows))
    return np.array([[EMPTY] * (slots - len(row)) + row for row in rows], dtype=np.int32)
