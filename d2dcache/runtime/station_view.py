"""What the orchestrator keeps about a station between its steps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..coordinator.history import ClusterHistory
from ..coordinator.loop import EpochRequest
from .station import StationRequest


@dataclass
class StationView:
    """What the orchestrator knows of one station."""

    name: str
    under_way: dict[int, EpochRequest] = field(default_factory=dict)
    """The open request of each cluster."""
    unsent: list[EpochRequest] = field(default_factory=list)
    held: set[int] = field(default_factory=set)
    """The clusters that the station has been given since it last started."""
    step: int = 0
    answers: int = 0
    """How many steps have ended, over all starts of the station."""
    crashes_in_a_row: int = 0
    is_busy: bool = False
    """Whether a step has been asked for, and its entries are not yet written."""
    kill_pending: bool = False
    """Whether a scripted fault is to kill the station in its next step."""
    referee: str | None = None
    """The name of the station's referee, if one is running."""
    needs_referee: bool = False

    def start_over(self) -> None:
        self.step, self.held, self.unsent = 0, set(), list(self.under_way.values())
        self.needs_referee = False

    def next_request(self, past_of: Callable[[int], ClusterHistory | None]) -> StationRequest:
        """Make the request for the next step, which counts as under way from now on.

        If it names a referee, the caller must launch that first. No name is used twice, so a call
        that made one referee hang cannot reach the next.
        """
        new = [each.cluster for each in self.unsent if each.cluster not in self.held]
        pasts = {cluster: past for cluster in new if (past := past_of(cluster))}
        referee = f"referee-{self.name}.{self.answers}" if self.needs_referee else None
        request = StationRequest(self.step, self.unsent, pasts, referee)
        self.held.update(new)
        self.step, self.unsent, self.is_busy = self.step + 1, [], True
        return request


class AwaitedStep(NamedTuple):
    """A station's step that a thread is about to wait for."""

    station: int
    view: StationView
    earlier_answers: int
    request: StationRequest | None
    """What to send to the station, or None if the step is under way already."""
    is_fatal: bool
    """Whether the station is to be killed after this step."""

    def has_ended(self) -> bool:
        return self.view.answers > self.earlier_answers
