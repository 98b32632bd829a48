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
from itertools import chain, pairwise
from typing import Any

import numpy as np

from ...common.errors import InputError, RunError
from ...common.phases import ShowProgress
from ...demand.log import Indices
from ...demand.timeline import PlanMoment
from ...runtime.warming import warm_up
from ...runtime.workers import Work, Workers, run_in_order
from .clusters import ReplayedClusters
from .forecasts import Forecast, Forecaster
from .planning import ClusterPlanner, PlanTerms
from .play import ClusterPlay, PlayTerms
from .settings import USUAL_PLANS
from .totals import ClusterSums

MAX_PLANS = 10_000
_PERIODS = 12
_SEATS_IN_A_BLOCK = 3_000


class ReplayLostError(RunError):
    """A worker has crashed, and with it went the clusters that it was playing."""


class Schedule:
    """Which clusters are played, and when their plans are made."""

    def __init__(self, clusters: ReplayedClusters, every_s: float | None) -> None:
        """Without `every_s`, the usual number of plans are made at equal intervals."""
        self.clusters = clusters
        timeline, trace = clusters.templates[0].timeline, clusters.templates[0].trace
        length_s = float(timeline.times[-1] - timeline.cut_s)
        if trace and clusters.pairings:  # Requests are spread over the time of the trace.
            length_s = trace.contacts.until - trace.contacts.since
        # The margin keeps rounding from adding a last plan.
        self.every_s = every_s or length_s / (USUAL_PLANS - 1e-9) or 1.0
        if length_s > MAX_PLANS * self.every_s:
            raise InputError(f"--replan makes more than {MAX_PLANS:,} plans; raise it")
        self.period_ends_s = np.linspace(0, length_s, _PERIODS + 1)[1:]
        """The ends of the equal periods for which the hit rate over time is given."""
        self.moments: dict[int, list[PlanMoment]] = {}
        """The moments at which plans are made, for each group of `ReplayedClusters`."""
        self.requests = 0
        for number in range(len(clusters)):
            cluster, group = clusters.fresh(number), clusters.group_of(number)
            if group not in self.moments:
                self.moments[group] = cluster.timeline.plan_moments(self.every_s)
            self.requests += len(cluster.position) - cluster.first
        self.plans = max(map(len, self.moments.values()))

    def blocks(self) -> list[range]:
        """The clusters' numbers, in blocks of at most _SEATS_IN_A_BLOCK seats."""
        templates = self.clusters.templates
        size = max(_SEATS_IN_A_BLOCK // max(each.seats for each in templates), 1)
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
        self, schedule: Schedule, forecaster: Forecaster, planning: PlanTerms, playing: PlayTerms
    ) -> None:
        self.schedule = schedule
        self._forecaster, self._planning, self._playing = forecaster, planning, playing
        self._plan_names = list(dict.fromkeys(each.plan for each in playing.contenders.values()))
        self._in_play: dict[int, tuple[ClusterPlanner, ClusterPlay]] = {}
        self._is_warm = False

    def __call__(self, task: _ForecastTask | _PlayTask) -> Forecast | list[ClusterSums] | None:
        if isinstance(task, _PlayTask):
            self._warm_up()
            return self._play(task)
        moment = self.schedule.moments[task.group][task.step]
        return self._forecaster(self.schedule.clusters.timeline(task.group), moment, task.users)

    def _warm_up(self) -> None:
        if not self._is_warm:
            settings, forecaster = self._planning.settings, self._forecaster
            solves = len(self.schedule.clusters) * self.schedule.plans * len(self._plan_names)
            files, users = len(forecaster.at_cut.files), forecaster.most_seats
            warm_up(settings.solver, users, files, solves, settings.cache_size)
            self._is_warm = True

    def _play(self, task: _PlayTask) -> list[ClusterSums] | None:
        """Play some clusters on, and return their sums if these were the last steps, or else [].

        It returns None if this worker has lost the clusters, as after a restart.
        """
        schedule, sums = self.schedule, []
        for number in task.clusters:
            if task.steps.start == 0:
                cluster = schedule.clusters.fresh(number)
                planner = ClusterPlanner(self._planning, cluster, self._plan_names)
                play = ClusterPlay(cluster, self._playing)
            elif number in self._in_play:
                planner, play = self._in_play.pop(number)
            else:
                return None
            group = schedule.clusters.group_of(number)
            for step in task.steps:
                if (group, step) in task.forecasts:  # A group's timeline may end early.
                    moment = schedule.moments[group][step]
                    parts = planner.parts(moment, task.forecasts[group, step])
                    play.adopt(moment, parts, play.cluster.reach_at_plan(step + 1, moment))
                    play.serve(moment)
            if task.steps.stop < schedule.plans:
                self._in_play[number] = planner, play
            else:
                sums.append(ClusterSums.of(play))
        return sums


def play_all(work: ReplayWork, workers: Workers, progress: ShowProgress) -> Iterator[ClusterSums]:
    """Play every cluster, and give its sums in order. `progress` counts clusters times plans."""
    plans = work.schedule.plans
    total = len(work.schedule.clusters) * plans
    for block in work.schedule.blocks():

        def advance(steps: int, block: range = block) -> None:
            progress(block.start * plans + len(block) * steps, total)

        try:
            sums = _play_block(work, workers, block, advance)
        except ReplayLostError:  # The block is played from its start, once more.
            sums = _play_block(work, workers, block, advance)
        yield from sums


def _play_block(
    work: ReplayWork, workers: Workers, block: range, advance: Callable[[int], None]
) -> list[ClusterSums]:
    schedule, sums = work.schedule, list[ClusterSums]()
    for first in range(0, schedule.plans, workers.count):
        steps = range(schedule.plans)[first : first + workers.count]
        wanted = {
            (group, step): _ForecastTask(group, step, users)
            for group, users in schedule.users_by_group(block).items()
            for step in steps
            if step < len(schedule.moments[group])
        }
        forecasts = dict(zip(wanted, results_of(workers, work, [*wanted.values()]), strict=True))
        tasks = []
        for share in _split(block, workers.count):
            users = schedule.users_by_group(share)
            needed = {key: f.only(users[key[0]]) for key, f in forecasts.items() if key[0] in users}
            tasks.append(_PlayTask(share, steps, needed))
        sums += chain.from_iterable(results_of(workers, work, tasks))
        advance(steps.stop)
    return sums


def results_of(workers: Workers, work: Work, tasks: Sequence[object]) -> list[Any]:
    """The results of all these tasks in their order, unless one is lost."""
    results = list(run_in_order(workers, work, tasks))
    if any(each is None for each in results):
        raise ReplayLostError("a part of the replay was lost, because a worker's process ended")
    return results


def _split(numbers: range, most_parts: int) -> Sequence[range]:
    """Split a range into nearly equal parts, none of them empty."""
    parts = min(most_parts, len(numbers))
    ends = [len(numbers) * part // parts for part in range(parts + 1)]
    return [numbers[start:stop] for start, stop in pairwise(ends)]
