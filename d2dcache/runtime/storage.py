"""Where the driver keeps the stations' entries: in a journal, or else in memory."""

from collections import defaultdict
from collections.abc import Mapping
from copy import deepcopy
from typing import Protocol

from ..coordinator.history import ClusterHistory, history_of
from ..coordinator.journal import Encoded

_MOST_UNREAD_STEPS = 16
"""How many steps of a cluster a `MemoryDisk` keeps before it folds them into the history."""


class Disk(Protocol):
    """Where entries outlast a station: the journal, this process's memory, or chaos's stand-in."""

    def append(self, entries_by_cluster: Mapping[int, Encoded]) -> None:
        """Store these entries, either all of them or none."""

    def past(self, cluster: int) -> ClusterHistory | None:
        """What a cluster's entries add up to, if it has any."""


class MemoryDisk:
    """The disk of a run without a journal. It outlasts any actor's crash, but not this process.

    It keeps only what the entries add up to, so it does not grow with time.
    """

    def __init__(self) -> None:
        self._read: dict[int, ClusterHistory] = {}
        self._unread: dict[int, list[Encoded]] = defaultdict(list)

    def append(self, entries_by_cluster: Mapping[int, Encoded]) -> None:
        for cluster, encoded in entries_by_cluster.items():
            self._unread[cluster].append(encoded)
            if len(self._unread[cluster]) > _MOST_UNREAD_STEPS:
                self._catch_up(cluster)

    def past(self, cluster: int) -> ClusterHistory | None:
        self._catch_up(cluster)
        return deepcopy(self._read.get(cluster))  # A station in this process would change it.

    def forget(self, cluster: int) -> None:
        self._read.pop(cluster, None)
        self._unread.pop(cluster, None)

    def _catch_up(self, cluster: int) -> None:
        entries = [entry for each in self._unread.pop(cluster, ()) for entry in each.decoded()]
        if history := history_of(entries, self._read.get(cluster)):
            self._read[cluster] = history
