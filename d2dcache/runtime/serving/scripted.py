"""The radios of a run whose users follow a script, and the driver's calls to them.

After an epoch has closed, its cluster's radio gives the devices the plan and plays the requests
that follow. Those requests and the reach follow from the script. So if a crash has cost any cache,
the radio plays the cluster again from its first epoch, and arrives at the same figures.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from ...agents.cache import DevicePast, FileRequest
from ...agents.device_plan import AgreedPlan
from ...agents.policy import CacheTerms
from ...agents.reach import Reach
from ...agents.totals import TrafficTotals
from ...common.errors import RunError
from ..orchestrator import MAX_CRASHES_IN_A_ROW, Orchestrator
from ..transport import Transport
from .closed_plan import ClosedPlan
from .radio import ClusterRadio, RadioTerms
from .remote import CachesLostError

_MOST_ORDERS_IN_A_CALL = 16


class ScriptedEpoch(NamedTuple):
    """What one cluster's users do after an epoch's vote."""

    present: Sequence[str]
    present_at_start: Collection[str]
    """Who was present when the epoch began. Anyone else has a new device, if any."""
    pasts: Mapping[str, DevicePast]
    """The past of any user whose device does not start empty, or has limits of its own."""
    plan: AgreedPlan | None
    reach_at_plan: Mapping[str, Reach]
    requests: Iterator[Sequence[FileRequest]]
    """The requests in batches, so that they need not all be in memory at once."""


class ClusterScript(Protocol):
    """One cluster's users: those of a scenario, or of a chaos seed."""

    @property
    def terms(self) -> CacheTerms: ...

    def after(self, epoch: int, caches: Mapping[str, bytes] | None) -> ScriptedEpoch:
        """What follows the next epoch, which committed these caches or else failed."""


class PlayOrder(NamedTuple):
    """Has a radio play some consecutive epochs of a cluster."""

    cluster: int
    hosts: Mapping[str, str]
    first_epoch: int
    plans: Sequence[ClosedPlan]
    is_last: bool


class PlayedEpoch(NamedTuple):
    totals: list[TrafficTotals]
    """What was sent under each policy."""
    not_adopted: list[str]
    """The plan's members whose devices did not take it up in time."""


class _ClusterUnderWay:
    """A cluster whose radio has played its epochs up to `epoch`."""

    def __init__(self, script: ClusterScript, terms: RadioTerms, transport: Transport) -> None:
        self.epoch = 0
        self._script, self._radio = script, ClusterRadio(terms, script.terms, transport)
        self._present: Sequence[str] = ()

    def play(self, closed: ClosedPlan, hosts: Mapping[str, str]) -> PlayedEpoch:
        self.epoch += 1
        radio, scripted = self._radio, self._script.after(self.epoch, closed.caches)
        staying = set(self._present).intersection(scripted.present_at_start, scripted.present)
        for user in set(self._present) - staying:
            radio.stop(user)
        for user in scripted.present:
            if user not in staying:
                radio.start(user, hosts[user], scripted.pasts.get(user, DevicePast()))
        self._present, not_adopted = scripted.present, []
        radio.inflict(closed.faults)
        if plan := scripted.plan:
            users = [user for user in scripted.present if user not in closed.not_installed]
            parts = {user: plan.part(user) for user in users}
            not_adopted = radio.follow(parts, scripted.reach_at_plan)
        for requests in scripted.requests:
            radio.serve(requests)
        return PlayedEpoch(radio.take_totals(), not_adopted)


class ScriptedRadio:
    """The actor that plays some clusters' scripts."""

    def __init__(
        self, script_of: Callable[[int], ClusterScript], terms: RadioTerms, transport: Transport
    ) -> None:
        self._script_of, self._terms, self._transport = script_of, terms, transport
        self._clusters: dict[int, _ClusterUnderWay] = {}

    def handle(self, orders: Sequence[PlayOrder]) -> list[list[PlayedEpoch] | None]:
        """Carry out each order. Its reply is None if the cluster must start from epoch 1 again."""
        return [self._play(order) for order in orders]

    def _play(self, order: PlayOrder) -> list[PlayedEpoch] | None:
        cluster = self._clusters.pop(order.cluster, None)
        if order.first_epoch == 1:
            script = self._script_of(order.cluster)
            cluster = _ClusterUnderWay(script, self._terms, self._transport)
        if cluster is None or cluster.epoch + 1 != order.first_epoch:
            return None
        try:
            played = [cluster.play(closed, order.hosts) for closed in order.plans]
        except CachesLostError:
            return None
        if not order.is_last:
            self._clusters[order.cluster] = cluster
        return played


class RadioCalls:
    """The driver's calls to the radios. Each has at most one under way, with what was waiting."""

    def __init__(self, orchestrator: Orchestrator, radio_of: Callable[[int], str]) -> None:
        self._orchestrator, self._radio_of = orchestrator, radio_of
        self._plans: dict[int, list[ClosedPlan]] = defaultdict(list)
        """The plans of all closed epochs, for each cluster that has more to play."""
        self._waiting: dict[str, deque[PlayOrder]] = defaultdict(deque)
        self._under_way: dict[str, tuple[list[PlayOrder], dict[str, Any]]] = {}
        self._asked: dict[int, int] = {}
        """How many epochs the caller is waiting for, by cluster."""
        self._failures: dict[int, int] = defaultdict(int)

    @property
    def begun_calls(self) -> list[dict[str, Any]]:
        """The calls under way, as `Orchestrator.step` takes them."""
        return [reply for _, reply in self._under_way.values()]

    def ask(
        self, cluster: int, hosts: Mapping[str, str], plans: Sequence[ClosedPlan], is_last: bool
    ) -> None:
        """Queue a cluster's next epochs. Its earlier ones must have been played."""
        order = PlayOrder(cluster, hosts, len(self._plans[cluster]) + 1, plans, is_last)
        self._plans[cluster] += plans
        self._asked[cluster] = len(plans)
        self._waiting[self._radio_of(cluster)].append(order)

    def send(self) -> None:
        """Call every idle radio for which orders are waiting."""
        for radio, waiting in self._waiting.items():
            if waiting and radio not in self._under_way:
                orders = [
                    waiting.popleft() for _ in range(min(len(waiting), _MOST_ORDERS_IN_A_CALL))
                ]
                self._under_way[radio] = orders, self._orchestrator.begin_call(radio, orders)

    def collect(self) -> dict[int, list[PlayedEpoch]]:
        """Take the epochs that have been played since the last call, by cluster."""
        played = {}
        for radio in [radio for radio, (_, reply) in self._under_way.items() if reply]:
            orders, reply = self._under_way.pop(radio)
            for order, epochs in zip(orders, reply[radio] or [None] * len(orders), strict=True):
                if epochs is None:
                    self._start_over(order)
                    continue
                played[order.cluster] = epochs[-self._asked.pop(order.cluster) :]
                self._failures.pop(order.cluster, None)
                if order.is_last:
                    del self._plans[order.cluster]
        return played

    def _start_over(self, order: PlayOrder) -> None:
        self._failures[order.cluster] += 1
        if self._failures[order.cluster] == MAX_CRASHES_IN_A_ROW:
            raise CachesKeepCrashingError("a process with caches keeps crashing")
        again = order._replace(first_epoch=1, plans=list(self._plans[order.cluster]))
        self._waiting[self._radio_of(order.cluster)].append(again)


class CachesKeepCrashingError(RunError):
    """A radio, or a host with caches, has been lost several times in a row."""
