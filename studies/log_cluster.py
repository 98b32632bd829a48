"""One cluster, with its ids, from a log and perhaps a list of members and their present caches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..common.wording import counted, listed
from ..demand import Log, Member
from ..demand.membership import inactive_member
from ..demand.sizes import Sizes, Sizing, cut
from ..inputs.clusters import build_cluster
from ..mobility.movement import PROMISE, Linking, Movement
from ..planner import InputError, Problem, Settings
from ..planner.arrays import EMPTY, Caches, Floats
from ..planner.problem import MAX_USERS, require_size

NamedCaches = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class NamedProblem:
    users: list[str]
    files: list[str]
    problem: Problem
    notes: list[str]
    """How the inputs were put together, where that is not obvious."""
    linking: Linking | None
    sizing: Sizing | None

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
    notes: list[str] = []
    log = _by_user(log)
    totals = np.bincount(log.user_index, log.weights, len(log.users)).astype(np.float64)
    askers = {log.users[index]: index for index in np.flatnonzero(totals).tolist()}
    if members is None:
        members = _everyone(log, askers, inactive)
    else:
        members = sorted(members, key=lambda member: member.user)
        notes += _compare(members, askers)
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
    require_size(len(users), len(files), settings.cache_size)

    column_of = {file: column for column, file in enumerate(files)}
    columns = [column_of[file] for file in (segments.ids if segments else log.files)]
    by_file = _shares(log, members, askers, totals)
    rows = np.zeros((len(by_file), len(files)))
    rows[:, columns] = segments.rows(by_file) if segments else by_file
    held_now = None if previous is None else _held(previous, users, column_of, notes)
    if movement:
        notes += [movement.contacts.description, *movement.strangers(sorted(users), "the members")]
    problem, users, linking = build_cluster(
        settings, everyone, rows[:-1], rows[-1], links=movement, previous=held_now
    )
    if linking:
        notes += [str(linking), PROMISE]
    elif isinstance(problem.links, np.ndarray):
        notes.append("Each pair's link probability follows from the members' positions.")
    elif any(member.position_m for member in members):
        notes.append("The given link probability stands in for the members' positions.")
    return NamedProblem(
        users, files, problem, notes, linking, segments.sizing if segments else None
    )


def _shares(
    log: Log, members: Sequence[Member], askers: Mapping[str, int], totals: Floats
) -> Floats:
    """(K + 1, M) each member's preferences, and then the table's popularity."""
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
    """A log that was read is in this order already; one made by hand need not be."""
    if (np.diff(log.user_index) >= 0).all():
        return log
    return log.take(np.argsort(log.user_index, kind="stable"))


def _everyone(log: Log, askers: Mapping[str, int], inactive: int) -> list[Member]:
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


def _compare(members: Sequence[Member], askers: Mapping[str, int]) -> list[str]:
    """Notes on who is in the table but not the cluster, and the reverse."""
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
    newcomers = [user for user in users if user not in previous]
    if newcomers == users:
        raise InputError(
            f"the previous caches are of other users ({listed(list(previous), 3)}) than these "
            f"({listed(users, 3)})"
        )
    if newcomers:
        notes.append(f"No previous cache: {listed(newcomers)}.")
    rows = [sorted({column_of[file] for file in previous.get(user, ())}) for user in users]
    slots = max(1, *map(len, rows))
    return np.array([[EMPTY] * (slots - len(row)) + row for row in rows], dtype=np.int32)
