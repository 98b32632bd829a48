"""Several policies on one cluster, side by side, with the same requests, reach and forecasts."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...agents.tuning import Tuning
from .device_replay import DeviceReplay
from .forecasts import Forecast
from .own_code import OwnPolicy
from .planning import ClusterPlans, PlanTerms
from .policy_replay import Planned, PolicyReplay, Prices
from .requests import Outcome, PlanMoment, ReplayedCluster
from .rules import play_rules


class OnDevices(NamedTuple):
    """A policy that devices run: `AdaptiveCache` with a tuning and a source of preferences."""

    source: str
    tuning: Tuning


@dataclass(frozen=True, eq=False)
class Contenders:
    """The policies to play, by their names in the results."""

    prices: Prices
    rules: tuple[str, ...]
    on_devices: Mapping[str, OnDevices]
    on_cluster: Mapping[str, OwnPolicy | None]
    """The policies that see the whole cluster: a user's own, or with None the policy `learned`."""


class ClusterPlay:
    """All contenders on one cluster, advanced from plan to plan."""

    def __init__(self, cluster: ReplayedCluster, contenders: Contenders, terms: PlanTerms) -> None:
        self.cluster = cluster
        self._contenders, self._terms = contenders, terms
        self._devices = {
            name: DeviceReplay(cluster, contenders.prices, each.tuning)
            for name, each in contenders.on_devices.items()
        }
        self._policies: dict[str, PolicyReplay] = {}
        for name, own in contenders.on_cluster.items():
            with _running(own) as make:
                self._policies[name] = PolicyReplay(cluster, make, contenders.prices)

    def follow(self, moment: PlanMoment, forecast: Forecast) -> None:
        """Plan for this moment, and play the requests up to the next one."""
        contenders = self._contenders
        plans = ClusterPlans(self._terms, self.cluster, moment, forecast)
        for name, own in contenders.on_cluster.items():
            plan = plans.for_hit_rate if own else plans.as_backtest
            with _running(own):
                self._policies[name].follow(plan, moment)
        for name, (source, _) in contenders.on_devices.items():
            parts = plans.for_devices(source, contenders.prices.transfer)
            self._devices[name].follow(parts, moment)

    def outcomes(self) -> dict[str, Outcome]:
        """What each contender did, once the last plan has been followed."""
        outcomes = play_rules(self.cluster, self._contenders.rules)
        outcomes |= {name: replay.outcome() for name, replay in self._policies.items()}
        return outcomes | {name: replay.outcome() for name, replay in self._devices.items()}


def _running(own: OwnPolicy | None) -> AbstractContextManager[Callable[..., Any]]:
    """The policy's class. If it is a user's, whatever the block raises is put down to it."""
    return own.running() if own else nullcontext(Planned)
