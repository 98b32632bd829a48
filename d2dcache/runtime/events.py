"""The rows of events.csv, and the time and the node that each gives."""

import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass

from msgspec.structs import astuple

from ..coordinator.history import Incident

EVENT_COLUMNS = ("cluster", "epoch", "event", "user", "detail", "time_s", "node")


@dataclass(frozen=True)
class RunClock:
    """Gives the seconds since a run began, by the wall clock, which all nodes and resumes share."""

    began: float

    def __call__(self) -> float:
        return time.time() - self.began


def this_node() -> str:
    """The name of the Ray node that runs this process, or "local" outside Ray."""
    ray = sys.modules.get("ray")
    if ray is None or not ray.is_initialized():
        return "local"
    return node_name(ray.get_runtime_context().get_node_id())


def node_name(node_id: str) -> str:
    """The start of Ray's id for a node. An address would not do: one machine may run several."""
    return node_id[:8]


def event_rows(
    cluster: str, epoch: int | None, incidents: Iterable[Incident]
) -> list[tuple[object, ...]]:
    """The rows for some incidents, in the order of `EVENT_COLUMNS`."""
    return [(cluster, epoch, *astuple(each)) for each in incidents]
