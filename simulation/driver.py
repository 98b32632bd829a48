"""The driver's loop, the same on every backend: hand clusters to cells, and journal their steps."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..coordinator import Journal
from ..planner.errors import RunError
from .calls import Calls
from .cell import Entries, Orders
from .cluster_run import Admission
from .ledger import Ledger
from .results.totals import Collector
from .scenarios.loaded import World
from .scoring import Scorer

MAX_CRASHES_IN_A_ROW = 5


class Deployment(NamedTuple):
    cells: Calls[Orders, Entries | None]
    capacity: int
    """Clusters that a cell runs at once. The rest wait their turn, and so take no memory."""
    timeout_seconds: float


@dataclass
class _CellView:
    """What the driver knows of a cell."""

    ledgers: dict[int, Ledger] = field(default_factory=dict)
    step: int = 0
    crashes_in_a_row: int = 0
    is_doomed: bool = False


class Driver:
    def __init__(self, world: World, journal: Journal | None, collector: Collector) -> None:
        self._world = world
        self._journal = journal
        self._collector = collector
        self._scorer = Scorer(world.source)

    def ledger(self, cluster: int) -> Ledger:
        """A cluster's ledger, with whatever an interrupted run has left in the journal."""
        ledger = Ledger(self._world, self._scorer, cluster)
        if self._journal:
            ledger.add(self._journal.entries(cluster))
            self._collector.count_epochs(len(ledger.epochs))
        return ledger

    def unfinished(self) -> Iterable[tuple[int, Ledger]]:
        """The clusters still to run. Those already finished go straight to the collector."""
        for cluster in range(self._world.clusters):
            ledger = self.ledger(cluster)
            if ledger.is_finished:
                self._collector.add(cluster, ledger.result())
            else:
                yield cluster, ledger

    def drive(self, deployment: Deployment, clusters: Iterable[tuple[int, Ledger]]) -> None:
        """Run the clusters to their end. Cell i starts with the i-th of them, if capacity is 1."""
        cells, waiting = deployment.cells, iter(clusters)
        views = [_CellView() for _ in range(len(cells))]

        def order_next_step(cell: int) -> None:
            view = views[cell]
            admissions = [] if view.step else [each.admission() for each in view.ledgers.values()]
            while len(view.ledgers) < deployment.capacity and (next_up := next(waiting, None)):
                view.ledgers[next_up[0]] = next_up[1]
                admissions.append(next_up[1].admission())
            if view.ledgers:
                self._start(deployment, cell, view, admissions)

        for cell in range(len(cells)):
            order_next_step(cell)
        while any(view.ledgers for view in views):
            steps = cells.finished(deployment.timeout_seconds)
            if not steps:
                raise RunError(f"no coordinator answered for {deployment.timeout_seconds:.0f} s")
            for cell, entries in steps:
                self._take(views[cell], entries)
                order_next_step(cell)

    @staticmethod
    def _start(
        deployment: Deployment, cell: int, view: _CellView, admissions: list[Admission]
    ) -> None:
        deployment.cells.start(cell, Orders(view.step, admissions), tag=cell)
        view.step += 1
        if view.is_doomed:
            deployment.cells.crash(cell)

    def _take(self, view: _CellView, entries: Entries | None) -> None:
        if view.is_doomed:
            # It dies with this step unjournalled: the proposal is out, and the votes are lost.
            view.step, view.is_doomed = 0, False
        elif entries is None:
            view.step = 0
            view.crashes_in_a_row += 1
            if view.crashes_in_a_row == MAX_CRASHES_IN_A_ROW:
                raise RunError("a coordinator keeps crashing; its machine may be out of memory")
        elif entries:
            if view.step > 1:
                view.crashes_in_a_row = 0
            if self._journal:
                self._journal.append(entries)
            for cluster in entries:
                self._account(view, cluster, entries)

    def _account(self, view: _CellView, cluster: int, entries: Entries) -> None:
        ledger = view.ledgers[cluster]
        epochs_before = len(ledger.epochs)
        for epoch, incident in ledger.add(entries[cluster]):
            self._collector.tell(self._world.name(cluster), epoch, incident)
            view.is_doomed |= incident.event == "kill-coordinator"
        self._collector.count_epochs(len(ledger.epochs) - epochs_before)
        if ledger.is_finished:
            self._collector.add(cluster, view.ledgers.pop(cluster).result())
