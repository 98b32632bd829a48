"""The replay of the devices' own policy: one `AdaptiveCache` for each member, and their radio.

This file plays the world around the devices. It hands each its user's requests and its part of
each plan, tells the radio who is in reach, and answers downloads as the base station would.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...agents.adaptive import AdaptiveCache, CacheTerms
from ...agents.cache import FileFacts
from ...agents.device_plan import DevicePlan
from ...agents.radio import DeviceRadio
from ...agents.tuning import Tuning
from ...protocol.peer_messages import PeerMessage
from .policy_replay import Prices
from .requests import SLACK, Outcome, PlanMoment, ReplayedCluster, Timeline


class DeviceReplay:
    """The replay of one cluster's adaptive caches under one tuning, advanced from plan to plan."""

    def __init__(self, cluster: ReplayedCluster, prices: Prices, tuning: Tuning) -> None:
        self.devices = _first_devices(cluster, prices, tuning)
        self._cluster, self._origin = cluster, _FileOrigin(cluster.timeline)
        self._radio = DeviceRadio(partial(_deliver, self.devices), self._origin.download)
        self._holders: list[str | None] = []
        self._plans = 0
        """How many plans have been followed."""

    def follow(self, plans: Sequence[DevicePlan], moment: PlanMoment) -> None:
        """Give each device its part of a new plan, and then play the requests up to the next."""
        devices, radio = self.devices, self._radio
        self._plans, self._origin.known = self._plans + 1, moment.known
        for device, plan in zip(devices.values(), plans, strict=True):
            device.adopt(plan)
        in_reach = self._cluster.reach_at_plan(self._plans, moment.time)
        for device, neighbours in zip(devices.values(), in_reach, strict=True):
            radio.carry(device.announce(), neighbours)
        for device in devices.values():
            radio.carry(device.prefetch(), ())
        for user, file, _, known, neighbours in self._cluster.requests_after(moment):
            self._origin.known = known
            self._holders.append(radio.carry(devices[user].request(file), neighbours))

    def outcome(self) -> Outcome:
        cluster, counts = self._cluster, self._radio.counts
        passed = np.array([counts.passed[user] for user in cluster.ids])
        return Outcome(cluster.rows_of(self._holders), passed, counts.prefetches, counts.messages)


def _deliver(
    devices: Mapping[str, AdaptiveCache], users: Sequence[str], message: PeerMessage
) -> list[PeerMessage]:
    return [reply for user in users if (reply := devices[user].receive(message))]


@dataclass
class _FileOrigin:
    """The base station as the sender of files, which has seen the first `known` requests."""

    timeline: Timeline
    known: int = 0

    def download(self, file: str) -> FileFacts:
        size = self.timeline.file_facts(file)[0]
        return FileFacts(size, self.timeline.popularity(file, self.known))


def _first_devices(
    cluster: ReplayedCluster, prices: Prices, tuning: Tuning
) -> dict[str, AdaptiveCache]:
    """Each member's device at the cut. It knows its own user's past, and nobody else's."""
    timeline, capacity = cluster.timeline, cluster.timeline.capacity * SLACK
    terms = CacheTerms(
        capacity=capacity,
        slots=timeline.usual_slots,
        prefetch_price=prices.prefetch,
        transfer_price=prices.transfer,
        tuning=tuning,
    )
    histories: dict[str, list[str]] = {user: [] for user in cluster.ids}
    for user, file in cluster.named[: cluster.first]:
        histories[user].append(file)
    devices = {}
    for user, files in zip(cluster.ids, cluster.start, strict=True):
        held = [(timeline.file_ids[file], timeline.size.item(file)) for file in files]
        devices[user] = AdaptiveCache(user, terms, held, histories[user])
    return devices
