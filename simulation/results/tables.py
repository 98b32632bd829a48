"""A run's three CSV files. Stations render their rows, and the driver only appends the text."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...common.csv_output import CsvRenderer, CsvWriter, caches_writer
from ...coordinator.loop import Closing, Opening
from ...protocol.arrays import cached_files
from .epochs import EPOCH_COLUMNS, PLAN, EpochResult, epoch_row

EVENT_COLUMNS = ("cluster", "epoch", "event", "user", "detail")


class Described(NamedTuple):
    """One epoch of one cluster."""

    result: EpochResult
    caches: dict[str, list[str]]
    """Only after the last epoch, and only of a cluster that is kept in full."""
    texts: tuple[str, ...]
    """For caches.csv, epochs.csv and events.csv, if they are written."""


@dataclass(frozen=True)
class Describer:
    """The clerk of a scenario's stations."""

    files: Sequence[str]
    clusters_kept: int
    render: CsvRenderer | None

    def __call__(self, opening: Opening, closing: Closing) -> Described | Closing:
        """A closing that lacks its score, or has a split to keep, is handed on as it is."""
        if closing.split or (closing.outcome.committed and closing.score is None):
            return closing
        return self.describe(opening, closing)

    def describe(self, opening: Opening, closing: Closing) -> Described:
        result, name, files = _result(closing), opening.founded.name, self.files
        last = closing.outcome.caches if opening.is_last else {}
        caches = {user: [files[i] for i in cached_files(cache)] for user, cache in last.items()}
        texts: tuple[str, ...] = ()
        if render := self.render:
            epochs, events = [epoch_row(name, result)], event_rows(name, result)
            texts = render.caches(name, caches), render.rows(epochs), render.rows(events)
        return Described(result, caches if opening.cluster < self.clusters_kept else {}, texts)


@contextmanager
def result_tables(folder: Path, excel: bool) -> Iterator[Callable[[Described], None]]:
    """Yields a function that writes one epoch. The files get their names only when complete."""
    with ExitStack() as stack:
        tables = (
            stack.enter_context(caches_writer(folder, excel)),
            stack.enter_context(CsvWriter(folder / "epochs.csv", EPOCH_COLUMNS, excel)),
            stack.enter_context(CsvWriter(folder / "events.csv", EVENT_COLUMNS, excel)),
        )

        def write(epoch: Described) -> None:
            for table, text in zip(tables, epoch.texts, strict=True):
                if text:
                    table.write_text(text)

        yield write


def event_rows(cluster: str, epoch: EpochResult) -> list[tuple[object, ...]]:
    return [(cluster, epoch.epoch, each.event, each.user, each.detail) for each in epoch.incidents]


def _result(closing: Closing) -> EpochResult:
    outcome, closed = closing.outcome, closing.outcome.closed
    metrics, baselines, downloads, own_shares, utilities = closing.score or (None, {}, 0, (), ())
    designs = (PLAN, *baselines) if metrics else ()
    return EpochResult(
        epoch=closed.epoch,
        committed=outcome.committed,
        agreed=tuple(outcome.caches) if outcome.committed else (),
        set_aside=outcome.set_aside,
        plan_digest=outcome.plan_digest.hex() if outcome.committed else "",
        metrics=metrics,
        baselines=baselines,
        downloads=downloads,
        messages=closed.messages,
        message_bytes=closed.message_bytes,
        solves=closed.solves,
        processes=closed.processes,
        incidents=outcome.incidents,
        own_share=dict(zip(designs, own_shares, strict=True)),
        utility=dict(zip(designs, utilities, strict=True)),
    )
