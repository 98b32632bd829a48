"""The actor that leads the caches of a live run's clusters, and the driver's calls to it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...agents.cache import DevicePast, FileRequest
from ...agents.device_plan import DevicePlan
from ...agents.policy import CacheTerms
from ...agents.reach import Reach
from ...agents.totals import TrafficTotals
from ...common.own_limits import OwnLimits
from ...protocol.faults import InjectedFault
from ..serving.radio import ClusterRadio, RadioTerms
from ..transport import Transport


class DeviceEntry(NamedTuple):
    """One member's device, as the driver describes it with every call."""

    host: str
    life: int
    """A number that changes whenever the device must start afresh, as when its user joins again."""
    first_files: tuple[str, ...] = ()
    """What its cache holds if it starts now."""
    limits: OwnLimits = OwnLimits()
    uploaded: float = 0
    """What it has sent since the last plan, so that a restart does not renew its upload limit."""


class FollowPlanWork(NamedTuple):
    """Gives these users their parts of a plan. The result lists the members who were silent."""

    parts: Mapping[str, DevicePlan]
    reach: Mapping[str, Reach]


class ServeWork(NamedTuple):
    """Meets some requests. The result has the holder of each file."""

    requests: Sequence[FileRequest]


class ListFilesWork(NamedTuple):
    """Asks a device which files it holds. The result is None if the call to it was lost."""

    user: str


RadioWork = FollowPlanWork | ServeWork | ListFilesWork


class LiveCall(NamedTuple):
    """Work for one cluster. It says all that a radio needs, since that may just have restarted."""

    cluster: int
    serial: int
    """The call's number. A call that comes twice is answered as before."""
    terms: CacheTerms
    devices: Mapping[str, DeviceEntry]
    work: RadioWork
    faults: Sequence[InjectedFault] = ()
    """The message faults that strike this work."""


class LiveReply(NamedTuple):
    result: Any
    totals: TrafficTotals
    """What the work has sent."""


class _LiveClusterRadio:
    """One cluster's radio, with the devices that it was last told of."""

    def __init__(self, terms: RadioTerms, cache_terms: CacheTerms, transport: Transport) -> None:
        self._radio = ClusterRadio(terms, cache_terms, transport, self._past)
        self._devices: Mapping[str, DeviceEntry] = {}
        self._last: tuple[int, LiveReply] | None = None

    def handle(self, call: LiveCall) -> LiveReply:
        if not self._last or self._last[0] != call.serial:
            self._update_devices(call.devices)
            self._radio.inflict(call.faults)
            result = self._do(call.work)
            self._last = call.serial, LiveReply(result, *self._radio.take_totals())
        return self._last[1]

    def _past(self, user: str) -> DevicePast:
        entry = self._devices[user]
        uploaded = entry.uploaded + self._radio.uploads_of(user)
        return DevicePast(entry.first_files, {}, entry.limits, uploaded)

    def _update_devices(self, devices: Mapping[str, DeviceEntry]) -> None:
        before, self._devices = self._devices, devices
        for user in before.keys() - devices.keys():
            self._radio.stop(user)
        for user, entry in devices.items():
            if user not in before or before[user].life != entry.life:
                self._radio.start(user, entry.host, self._past(user))

    def _do(self, work: RadioWork) -> object:
        match work:
            case FollowPlanWork(parts, reach):
                return self._radio.follow(parts, reach)
            case ServeWork(requests):
                return self._radio.serve(requests)[0]
            case ListFilesWork(user):
                return self._radio.files_of(user)[0]


class LiveRadio:
    """The actor: one radio for each of its clusters, under the run's one policy."""

    def __init__(self, terms: RadioTerms, transport: Transport) -> None:
        self._terms, self._transport = terms, transport
        self._clusters: dict[int, _LiveClusterRadio] = {}

    def handle(self, call: LiveCall) -> LiveReply:
        if call.cluster not in self._clusters:
            radio = _LiveClusterRadio(self._terms, call.terms, self._transport)
            self._clusters[call.cluster] = radio
        return self._clusters[call.cluster].handle(call)
