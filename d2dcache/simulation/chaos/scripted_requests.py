"""The requests of a scripted run, which real radios play after each epoch, and the checks on them.

The figures of `plan` and `lru` must be exactly those of a naive twin, which knows nothing of hosts,
radios or crashes. Only a device that is stalled while requests are played excuses a difference.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from random import Random

import numpy as np
from msgspec.structs import replace

from ...agents.cache import DevicePast, FileRequest
from ...agents.device_plan import AgreedPlan, FileCatalogue
from ...agents.policy import CacheTerms
from ...coordinator.history import EpochOutcome, history_steps
from ...runtime.live.profiles import limits_of
from ...runtime.orchestrator import Orchestrator
from ...runtime.serving.closed_plan import ClosedPlan
from ...runtime.serving.scripted import (
    CachesKeepCrashingError,
    PlayedEpoch,
    RadioCalls,
    ScriptedEpoch,
)
from .backend import SimulatedBackend
from .cluster import SimulatedCluster
from .policies import (
    SCRIPTED_POLICIES,
    due_outcome,
    require_serving,
    require_sound,
    require_within_limit,
)
from .reference import FILE_IDS, FILES, files_in, size_of, upload_limit_of

RADIO = "radio-0"
_REQUESTS_AFTER_AN_EPOCH = 6
_LINK = 0.8
_CATALOGUE = FileCatalogue({file: column for column, file in enumerate(FILE_IDS)}, {})


class ChaosScript:
    """The `ClusterScript` of a simulated cluster. Everyone is expected to like all files alike."""

    def __init__(self, cluster: SimulatedCluster, terms: CacheTerms, seed: int) -> None:
        self.terms = replace(terms, cluster=cluster.schedule.cluster)
        self._cluster, self._seed = cluster, seed
        devices = {user: cluster.reference.profile_of(user) for user in cluster.reference.users}
        self._pasts = {user: DevicePast(limits=limits_of(devices[user])) for user in devices}
        self.sizes = {user: size_of(devices[user]) for user in devices}
        self.limits = {user: upload_limit_of(devices[user], terms.upload_limit) for user in devices}

    def after(self, epoch: int, caches: Mapping[str, bytes] | None) -> ScriptedEpoch:
        cluster, random = self._cluster, Random(f"{self._seed} requests {epoch}")
        at_start, present = (
            [user for user in sorted(cluster.reference.users) if cluster.newest(user, step).profile]
            for step in (2 * epoch, 2 * epoch + 1)
        )

        def reach(asker: str) -> frozenset[str]:
            return frozenset(user for user in present if user != asker and random.random() < _LINK)

        askers = random.choices(present, k=_REQUESTS_AFTER_AN_EPOCH) if present else []
        requests = [
            FileRequest(user, random.choice(FILE_IDS[:6]), 0, reach(user)) for user in askers
        ]
        plan = None
        if caches:
            named = {user: files_in(cache) for user, cache in caches.items()}
            rows, expected = np.full((len(caches), FILES), 1 / FILES), np.full(len(caches), 5.0)
            plan = AgreedPlan(named, rows, expected, _LINK, _CATALOGUE)
        reach_at_plan = {user: reach(user) for user in present}
        return ScriptedEpoch(present, at_start, self._pasts, plan, reach_at_plan, iter([requests]))


class _NaiveCaches:
    """One cluster's caches under `plan` or `lru`, as lists in one place."""

    def __init__(self, policy: str, script: ChaosScript) -> None:
        self._is_lru, self._script = policy == "lru", script
        self._sent: Counter[str] = Counter()
        self._files: dict[str, list[str]] = {}

    def play(self, closed: ClosedPlan, epoch: ScriptedEpoch) -> Counter[str]:
        """Follow an epoch's plan and requests, and count them by the fields of the totals."""
        counts: Counter[str] = Counter()
        kept = {user: self._files[user] for user in epoch.present_at_start if user in self._files}
        self._files = files = {user: kept.get(user, []) for user in epoch.present}
        sent, unplanned = self._sent, closed.not_installed if closed.caches else kept
        self._sent = sent = Counter({user: sent[user] for user in unplanned if user in kept})
        for user in (
            files.keys() - closed.not_installed if closed.caches and not self._is_lru else ()
        ):
            planned = files_in((closed.caches or {}).get(user, b""))
            counts["prefetches"] += len({*planned} - {*files[user]})
            files[user] = planned
        for request in next(epoch.requests):
            user, file = request.user, request.file
            spent = [each for each in files if sent[each] >= self._script.limits[each]]
            holder, messages = due_outcome(request, files, spent)
            counts.update(own_hits=int(holder == user), messages=messages)
            if holder and holder != user:
                counts["neighbour_hits"] += 1
                sent[holder] += 1
            if self._is_lru:
                newest_first = [file, *(each for each in files[user] if each != file)]
                files[user] = newest_first[: self._script.sizes[user]]
        return counts


class ScriptedRequests:
    """Has the requests after each closed epoch played, as a scenario's runner does."""

    def __init__(
        self, cluster: SimulatedCluster, script: ChaosScript, backend: SimulatedBackend
    ) -> None:
        self._cluster, self._script, self._backend = cluster, script, backend
        self._calls: RadioCalls | None = None
        self._orchestrator: Orchestrator | None = None
        self._asked = 0
        """How many epochs the present `RadioCalls` has been asked for."""
        self._has_met_stall = False

    def play(self, orchestrator: Orchestrator) -> None:
        """Play and check the epochs that have closed. A new driver asks for all of them again."""
        cluster, backend = self._cluster, self._backend
        if self._calls is None or orchestrator is not self._orchestrator:
            orchestrator.actors.launch([RADIO])
            self._calls, self._asked = RadioCalls(orchestrator, lambda _: RADIO), 0
            self._orchestrator = orchestrator
        outcomes = (news for *_, news in history_steps(cluster.journal))
        plans = [ClosedPlan.of(each) for each in outcomes if isinstance(each, EpochOutcome)]
        if len(plans) == self._asked:
            return
        calls, before, began = self._calls, backend.trouble(), cluster.schedule.clock.now
        calls.ask(0, cluster.request.hosts, plans[self._asked :], is_last=False)
        cluster.changes["requests-after-epochs"] += 1
        played: dict[int, list[PlayedEpoch]] = {}
        try:
            while not played:
                calls.send()
                orchestrator.step(calls.begun_calls)
                played = calls.collect()
        except CachesKeepCrashingError:
            is_whole = all(map(cluster.checker.is_live, cluster.reference.users))
            is_calm = cluster.schedule.is_calm_since(began) and is_whole
            require_serving(not is_calm, "the requests were given up, though faults had stopped")
            self._calls = None
        self._has_met_stall |= backend.stalls_since(before) > 0
        cluster.checker.station_up = cluster.schedule.clock.now  # It was not asked meanwhile.
        if played:
            self._asked = len(plans)
            self._check(plans, played[0])

    def _check(self, plans: Sequence[ClosedPlan], played: Sequence[PlayedEpoch]) -> None:
        """Check the figures of the last epochs of all these."""
        twins = {name: _NaiveCaches(name, self._script) for name in ("plan", "lru")}
        figures = dict(enumerate(played, len(plans) - len(played) + 1))
        for number, closed in enumerate(plans, 1):
            epochs = {name: self._script.after(number, closed.caches) for name in twins}
            due = {name: twin.play(closed, epochs[name]) for name, twin in twins.items()}
            if number not in figures:
                continue
            totals = dict(zip(SCRIPTED_POLICIES, figures[number].totals, strict=True))
            for each in totals.values():
                require_sound(each, _REQUESTS_AFTER_AN_EPOCH * bool(epochs["lru"].present))
                for user, sent in each.uploads.items():
                    require_within_limit(user, sent, self._script.limits[user])
            if self._has_met_stall:
                continue
            require_serving(not figures[number].not_adopted, "a device did not take up a plan")
            for name, counts in due.items():
                for key in ("own_hits", "neighbour_hits", "prefetches", "messages"):
                    found = getattr(totals[name], key)
                    wrong = f"after epoch {number}, {name} has {found:g} {key}, not {counts[key]}"
                    require_serving(found == counts[key], wrong)
            if number == 1 and due["plan"]["prefetches"] and not self._script.terms.prefetch_price:
                idle = "adaptive prefetched nothing into empty caches, though that was free"
                require_serving(totals["adaptive"].prefetches, idle)
