"""The order in which a replay's work is done, so that memory stays flat and every core has work.

Clusters do not depend on each other, but each must be played in order of time, and all of them
need the same costly forecasts. So the clusters are taken in *blocks*, and a block is shared out
among the workers. Then two steps alternate until the block's last plan has been followed:

1. Each worker makes the forecast for one of the next few moments.
2. Each worker plays its share of the clusters through those moments. It keeps them in between.

Only one block is in memory at a time. Blocks do not depend on the number of workers, so the result
does not either.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...common.errors import RunError
from ...demand.log import Indices
from ...demand.timeline import PlanMoment
from ...runtime.workers import CRASHED, Workers, run_in_order
from .forecasts import Forecast, Forecaster
from .planning import PlanTerms
from .play import ClusterPlay, Contenders
from .requests import ReplayedClusters
from .totals import ClusterSums, periods_until

_MEMBERS_IN_A_BLOCK = 2_000
_TRIES = 2
"""How often a block is played from its start, if workers crash, before the replay fails."""


class Schedule:
    """Which clusters are played, and when their plans are made."""

    def __init__(self, clusters: ReplayedClusters, every_s: float) -> None:
        self.clusters = clusters
        self.moments: dict[int, list[PlanMoment]] = {}
        """The moments at which plans are made, for each group of `ReplayedClusters`."""
        self.requests, last_s = 0, 0.0
        for number in range(len(clusters)):
            cluster, group = clusters.fresh(number), clusters.group_of(number)
            if group not in self.moments:
                self.moments[group] = cluster.timeline.plan_moments(every_s)
            self.requests += len(elapsed_s := cluster.replayed_elapsed_s)
            last_s = max(last_s, elapsed_s.max(initial=0.0))
        self.period_ends_s = periods_until(last_s)
        self.plans = max(map(len, self.moments.values()))

    def blocks(self) -> list[range]:
        """The clusters' numbers, in blocks of at most _MEMBERS_IN_A_BLOCK members."""
        templates = self.clusters.templates
        size = max(_MEMBERS_IN_A_BLOCK // max(len(each.members) for each in templates), 1)
        return [range(len(templates))[at : at + size] for at in range(0, len(templates), size)]

    def users_by_group(self, numbers: range) -> dict[int, Indices]:
        """For each group, the log's users who are in these clusters, in rising order."""
        groups: dict[int, list[Indices]] = {}
        for number in numbers:
            users = self.clusters.templates[number].users
            groups.setdefault(self.clusters.group_of(number), []).append(users)
        return {group: np.unique(np.concatenate(users)) for group, users in groups.items()}


@dataclass(frozen=True, eq=False)
class _ForecastTask:
    """A task to make the forecast of one moment, for these users."""

    group: int
    step: int
    """The number of the plan's moment, from 0."""
    users: Indices


@dataclass(frozen=True, eq=False)
class _PlayTask:
    """A task to play these clusters through the moments with these numbers."""

    clusters: range
    steps: range
    forecasts: dict[tuple[int, int], Forecast]
    """The forecasts that the clusters need, by group and step."""


class ReplayWork:
    """The function that each worker is sent once, and then runs on both kinds of task.

    Between tasks it keeps the half-played clusters, so a share must go to the same worker each
    time.
    """

    def __init__(
        self, schedule: Schedule, forecaster: Forecaster, terms: PlanTerms, contenders: Contenders
    ) -> None:
        self.schedule = schedule
        self._forecaster, self._terms, self._contenders = forecaster, terms, contenders
        self._in_play: dict[int, ClusterPlay] = {}

    def __call__(self, task: _ForecastTask | _PlayTask) -> Forecast | list[ClusterSums] | None:
        if isinstance(task, _PlayTask):
            return self._play(task)
        known = self.schedule.moments[task.group][task.step].known
        return self._forecaster(self.schedule.clusters.timeline(task.group), known, task.users)

    def _play(self, task: _PlayTask) -> list[ClusterSums] | None:
        """Play some clusters on, and return their sums if these were the last steps, or else [].

        It returns None if this worker has lost the clusters, as after a restart.
        """
        schedule, sums = self.schedule, []
        for number in task.clusters:
            if task.steps.start == 0:
                play = ClusterPlay(schedule.clusters.fresh(number), self._contenders, self._terms)
            elif number in self._in_play:
                play = self._in_play.pop(number)
            else:
                return None
            group = schedule.clusters.group_of(number)
            for step in task.steps:
                if (group, step) in task.forecasts:  # A group's timeline may end early.
                    play.follow(schedule.moments[group][step], task.forecasts[group, step])
            if task.steps.stop < schedule.plans:
                self._in_play[number] = play
            else:
                sums.append(ClusterSums.of(play.cluster, play.outcomes(), schedule.period_ends_s))
        return sums


def play_all(
    work: ReplayWork, workers: Workers, progress: Callable[[int, int], None] = lambda *_: None
) -> Iterator[ClusterSums]:
    """Play every cluster, and give its sums in order. `progress` counts clusters times plans."""
    plans = work.schedule.plans
    total = len(work.schedule.clusters) * plans
    for block in work.schedule.blocks():

        def advance(steps: int, block: range = block) -> None:
            progress(block.start * plans + len(block) * steps, total)

        for _ in range(_TRIES):
            if (sums := _play_block(work, workers, block, advance)) is not None:
                break
        else:
            raise RunError(f"a part of the replay was lost: {CRASHED}")
        yield from sums


def _play_block(
    work: ReplayWork, workers: Workers, block: range, advance: Callable[[int], None]
) -> list[ClusterSums] | None:
    """The sums of the block's clusters, or None if a worker has crashed."""
    schedule, sums = work.schedule, list[ClusterSums]()
    shares = _split(block, workers.count)
    for first in range(0, schedule.plans, workers.count):
        steps = range(schedule.plans)[first : first + workers.count]
        if (forecasts := _forecasts(work, workers, block, steps)) is None:
            return None
        tasks = []
        for share in shares:
            users = schedule.users_by_group(share)
            needed = {key: f.only(users[key[0]]) for key, f in forecasts.items() if key[0] in users}
            tasks.append(_PlayTask(share, steps, needed))
        for result in list(run_in_order(workers, work, tasks)):
            if not isinstance(result, list):
                return None
            sums += result
        advance(steps.stop)
    return sums


def _forecasts(
    work: ReplayWork, workers: Workers, block: range, steps: range
) -> dict[tuple[int, int], Forecast] | None:
    """The block's forecasts for these steps by group and step, or None after a crash."""
    tasks = [
        _ForecastTask(group, step, users)
        for group, users in work.schedule.users_by_group(block).items()
        for step in steps
        if step < len(work.schedule.moments[group])
    ]
    forecasts = {}
    for task, result in zip(tasks, list(run_in_order(workers, work, tasks)), strict=True):
        if not isinstance(result, Forecast):
            return None
        forecasts[task.group, task.step] = result
    return forecasts


def _split(numbers: range, most_parts: int) -> Sequence[range]:
    """Split a range into nearly equal parts, none of them empty."""
    parts = min(most_parts, len(numbers))
    ends = [len(numbers) * part // parts for part in range(parts + 1)]
    return [numbers[start:stop] for start, stop in pairwise(ends)]
