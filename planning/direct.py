"""Plan one cluster directly, without agents."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from .. import planner
from ..demand import Member, ReadOptions, read_log, read_members
from ..demand.reading import FilePath, log_from_array, read_caches
from ..demand.tables.table import listed
from ..planner import InputError, Metrics, Problem, Settings
from ..planner.errors import require_known
from ..planner.own import take_solver
from ..planner.scoring import score
from ..planner.solvers import about
from ..storage.config import convert
from .cluster import NamedCaches, problem_from_log

_ONLY_CLUSTER = "1"


class PlanResult(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    cluster: str
    caches: dict[str, list[str]]
    """Each user's files. An array's ids are its row and column numbers, as text."""
    metrics: Metrics
    baselines: dict[str, Metrics]
    """The same users, planned from `global` popularity and `selfish`ly."""
    link_probability: float
    """With positions, the mean over all pairs of users."""
    upper_bound: float | None = None
    """No plan's objective is higher. Given with the `optimal` solver or `certify`, like `gap`."""
    gap: float | None = None
    downloads: int | None = None
    """Copies that `previous` did not hold, if it is given."""
    active_users: int
    settings: Settings
    notes: list[str]
    """How the inputs were read and put together."""


def plan(
    preferences: ArrayLike | FilePath,
    *,
    inactive: int = 0,
    members: FilePath | Sequence[Member] | None = None,
    cluster: str | None = None,
    previous: FilePath | NamedCaches | None = None,
    certify: bool = False,
    reading: ReadOptions | None = None,
    **settings: Any,
) -> PlanResult:
    """Decide who caches what in one cluster. Raises InputError for bad input.

    `preferences` is a users x files array of weights, or the path of a table; each user's weights
    are summed and normalised. `members` narrows the users to a group, and `cluster` chooses one
    if their file has several. `previous` is a caches.csv, or the `caches` of an earlier result.
    `settings` are the fields of `planner.Settings`, such as `cache_size` and `objective`. The
    `solver` may also be a function of your own, or 'mine.py:function'.
    """
    own = take_solver(settings)
    chosen = convert(msgspec.to_builtins(settings, enc_hook=_plain_number), Settings)
    if chosen.refill_cost and previous is None:
        raise InputError("--refill-cost needs the caches that users hold now; add --previous")
    if isinstance(members, str | os.PathLike):
        cluster, members = _one_cluster(members, cluster, reading)
    elif cluster is not None:
        raise InputError("--cluster chooses among the clusters of a --members file; add one")
    if isinstance(preferences, str | os.PathLike):
        log = read_log(preferences, reading)
    else:
        log = log_from_array(preferences)
    if isinstance(previous, str | os.PathLike):
        users = log.users if members is None else [member.user for member in members]
        previous = _merged(read_caches(previous), set(users))

    try:
        group = problem_from_log(log, chosen, members, inactive, previous)
    except InputError as error:
        # The cause may be a table that was not read as its owner expected.
        raise InputError(f"{error}\n{log.description}") from None
    problem = group.problem
    caches = (own or planner.solve)(problem).caches
    certify = certify or about(chosen.solver).is_certified
    proof = planner.certify(problem, caches) if certify else None
    metrics, baselines = score(problem, caches)
    return PlanResult(
        cluster=cluster or _ONLY_CLUSTER,
        caches=group.named(caches),
        metrics=metrics,
        baselines=baselines,
        link_probability=_mean_link(problem),
        upper_bound=None if proof is None else proof.upper_bound,
        gap=None if proof is None else proof.gap,
        downloads=None if previous is None else planner.downloads(problem.previous, caches),
        active_users=problem.active_users,
        settings=chosen,
        notes=[log.description, *group.notes],
    )


def _plain_number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise InputError(f"a setting must be a number or a name, not {value!r}")


def _one_cluster(
    path: FilePath, name: str | None, reading: ReadOptions | None
) -> tuple[str, Sequence[Member]]:
    clusters = read_members(path, reading)
    if name is None:
        if len(clusters) > 1:
            raise InputError(
                f"{path} has the clusters {listed(list(clusters))}; choose one with --cluster, or "
                "plan them all with `d2dcache run --members`"
            )
        (name,) = clusters
    require_known("cluster", name, clusters)
    return name, clusters[name]


def _merged(clusters: Mapping[str, NamedCaches], users: set[str]) -> NamedCaches:
    """Users keep their caches when they move. A name in several clusters is the likeliest one's."""
    by_overlap = sorted(clusters.values(), key=lambda caches: len(users.intersection(caches)))
    return {user: files for caches in by_overlap for user, files in caches.items()}


def _mean_link(problem: Problem) -> float:
    if not isinstance(problem.links, np.ndarray):
        return problem.links
    pairs = problem.links[~np.eye(problem.users, dtype=np.bool_)]
    return float(pairs.mean()) if len(pairs) else 1.0
