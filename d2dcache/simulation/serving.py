"""The requests of a scenario's run: which radio plays a cluster's, and the wait for its figures."""

import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from msgspec.structs import replace

from ..agents.policy import PolicySource
from ..agents.totals import Prices
from ..coordinator.history import Incident
from ..coordinator.loop import EpochRequest
from ..inputs.own_code.policy import OwnPolicy, PolicyError
from ..runtime.events import event_rows
from ..runtime.orchestrator import Orchestrator
from ..runtime.placement import Layout
from ..runtime.run_log import RunLog
from ..runtime.serving.options import policy_named
from ..runtime.serving.radio import RadioTerms
from ..runtime.serving.scripted import (
    CachesKeepCrashingError,
    PlayedEpoch,
    RadioCalls,
    ScriptedRadio,
)
from ..runtime.transport import Build
from .results.epochs import EncodedEpoch, ResultEncoder
from .results.traffic import TrafficSums, traffic_rows
from .scenarios.requests import ScenarioRequests
from .scenarios.scenario import ALWAYS_COMPARED, Scenario


def compared_policies(scenario: Scenario, own: Mapping[str, OwnPolicy]) -> dict[str, PolicySource]:
    """A scenario's policies, by their names in the results. `own` are the caller's classes."""
    names = (*ALWAYS_COMPARED, *scenario.policy) if scenario.requests else ()
    return {name.rpartition(":")[2]: policy_named(name, own, "--policy") for name in names}


class ScenarioServing:
    """Has the radios play the requests after each epoch, and adds their figures to its result."""

    def __init__(
        self,
        requests: ScenarioRequests,
        policies: Mapping[str, PolicySource],
        layout: Layout,
        encoder: ResultEncoder,
    ) -> None:
        scenario = requests.loaded.scenario
        self.policies = policies
        self._requests, self._layout, self._encoder = requests, layout, encoder
        self._prices = Prices(scenario.prefetch_price, scenario.transfer_price)
        self.sums = TrafficSums([*policies], requests.epochs, self._prices, bool(requests.logged))
        clusters = requests.loaded.clusters
        self._radios = min(layout.radios, clusters) if layout.is_shared else clusters
        self._unplayed: dict[int, Sequence[EncodedEpoch]] = {}

    def radio_of(self, cluster: int) -> str:
        return f"radio-{cluster % self._radios}"

    def build_radio(self, name: str, round_seconds: float) -> Build:
        """The way to build a radio, which gets the histories and requests of its own clusters."""
        clusters = range(
            int(name.removeprefix("radio-")), self._requests.loaded.clusters, self._radios
        )
        policies, is_shared = list(self.policies.values()), self._layout.is_shared
        terms = RadioTerms(policies, is_shared, round_seconds, time.monotonic)
        return partial(ScriptedRadio, self._requests.only(clusters).script, terms)

    def radios(self, wave: Sequence[EpochRequest]) -> list[str]:
        """The radios that these clusters need, and any that follow them on shared hosts."""
        clusters = (
            range(self._radios) if self._layout.is_shared else [each.cluster for each in wave]
        )
        return list(map(self.radio_of, clusters))

    def connect(self, orchestrator: Orchestrator, log: RunLog) -> None:
        self._stamped = log.stamped
        self._calls = RadioCalls(orchestrator, self.radio_of)

    def is_due(self, epoch: EncodedEpoch) -> bool:
        """Whether requests follow this epoch, and have yet to be played."""
        return epoch.plan is not None and epoch.result.epoch <= self._requests.epochs

    def ask(self, request: EpochRequest, epochs: Sequence[EncodedEpoch]) -> None:
        """Queue the requests after a cluster's newest epochs, for all of which they are due."""
        self._unplayed[request.cluster] = epochs
        plans = [each.plan for each in epochs if each.plan]
        is_last = epochs[-1].result.epoch == self._requests.epochs
        self._calls.ask(request.cluster, request.hosts, plans, is_last)

    def begin_calls(self) -> list[dict[str, object]]:
        """Send what is queued, and return the calls under way for `Orchestrator.step`."""
        self._calls.send()
        return self._calls.begun_calls

    def played(self) -> Iterator[tuple[int, list[EncodedEpoch]]]:
        """Yield each cluster whose queued epochs have been played, with those and their figures."""
        try:
            collected = self._calls.collect()
        except CachesKeepCrashingError as error:
            own = [each.name for each in self.policies.values() if isinstance(each, OwnPolicy)]
            raise (PolicyError(" or ".join(own), str(error), "") if own else error) from None
        for cluster, figures in collected.items():
            add = partial(self._with_figures, self._requests.loaded.name(cluster))
            yield cluster, list(map(add, self._unplayed.pop(cluster), figures))

    def _with_figures(self, cluster: str, epoch: EncodedEpoch, played: PlayedEpoch) -> EncodedEpoch:
        """Add to an epoch what the requests after it have cost, and who missed its plan."""
        traffic = dict(zip(self.policies, played.totals, strict=True))
        incidents = [self._stamped(Incident("not-adopted", user)) for user in played.not_adopted]
        result, texts = epoch.result, epoch.texts
        if render := self._encoder.render:
            caches, epochs, events = texts
            events += render.rows(event_rows(cluster, result.epoch, incidents))
            rows = traffic_rows(cluster, result.epoch, traffic, self._prices)
            texts = caches, epochs, events, render.rows(rows)
        result = replace(result, incidents=(*result.incidents, *incidents))
        return EncodedEpoch(result, epoch.caches, texts, None, traffic)
