"""The driver: it orders epochs of the stations, journals their steps, and revives them."""

from dataclasses import dataclass, field

from ..common.errors import RunError
from ..coordinator.loop import EpochRequest
from .disk import Disk
from .station import StationReply, StationRequest
from .transport import Transport

MAX_CRASHES_IN_A_ROW = 5


def station_name(number: int) -> str:
    return f"station-{number}"


@dataclass
class _StationView:
    name: str
    under_way: dict[int, EpochRequest] = field(default_factory=dict)
    unsent: list[EpochRequest] = field(default_factory=list)
    held: set[int] = field(default_factory=set)
    """The clusters that it has been given since it last started."""
    step: int = 0
    crashes_in_a_row: int = 0
    is_busy: bool = False
    kill_pending: bool = False

    def start_over(self) -> None:
        self.step, self.held, self.unsent = 0, set(), list(self.under_way.values())


class Driver:
    """Call `open` for each epoch that is wanted, and `step` for as long as it `is_busy`."""

    def __init__(self, transport: Transport, disk: Disk, timeout_seconds: float) -> None:
        self._transport = transport
        self._stations: list[_StationView] = []
        self._disk = disk
        self._timeout_seconds = timeout_seconds

    @property
    def is_busy(self) -> bool:
        return any(view.under_way for view in self._stations)

    def open(self, station: int, request: EpochRequest) -> None:
        """A cluster stays with one station, and its last epoch must have closed."""
        while station >= len(self._stations):
            self._stations.append(_StationView(station_name(len(self._stations))))
        view = self._stations[station]
        view.under_way[request.cluster] = request
        view.unsent.append(request)

    def step(self) -> list[tuple[int, StationReply]]:
        """The progress of whichever stations answer next. It is durable by now."""
        for station, view in enumerate(self._stations):
            if view.under_way and not view.is_busy:
                self._order(station, view)
        replies = self._transport.finished(self._timeout_seconds)
        if not replies:
            raise RunError(f"no coordinator answered for {self._timeout_seconds:.0f} s")
        return [
            (station, progress)
            for station, progress in replies
            if self._take(self._stations[station], progress)
        ]

    def _order(self, station: int, view: _StationView) -> None:
        new = [each.cluster for each in view.unsent if each.cluster not in view.held]
        pasts = {cluster: past for cluster in new if (past := self._disk.past(cluster))}
        orders = StationRequest(view.step, view.unsent, pasts)
        view.held.update(new)
        view.step, view.unsent, view.is_busy = view.step + 1, [], True
        self._transport.start(view.name, orders, tag=station)
        if view.kill_pending:
            self._transport.crash(view.name)

    def _take(self, view: _StationView, progress: StationReply | None) -> bool:
        view.is_busy = False
        if view.kill_pending:
            # It dies with this step unjournalled: the proposal is out, and the votes are lost.
            view.kill_pending = False
            view.start_over()
            return False
        if progress is None:
            view.crashes_in_a_row += 1
            if view.crashes_in_a_row == MAX_CRASHES_IN_A_ROW:
                raise RunError("a coordinator keeps crashing; its machine may be out of memory")
            view.start_over()
            return False
        if progress.entries:
            self._disk.append(progress.entries)
            if view.step > 1:
                view.crashes_in_a_row = 0
        view.kill_pending = any(each.event == "kill-coordinator" for *_, each in progress.incidents)
        for cluster in progress.replies:
            if view.under_way.pop(cluster).is_last:
                view.held.remove(cluster)
        return True
