"""A run's three CSV files. Stations render their rows, and the driver only appends the text."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...common.csv_output import CsvRenderer, CsvWriter, caches_writer
from ...coordinator.loop import EpochReply, EpochRequest
from ...protocol.arrays import cached_files
from .epochs import EPOCH_COLUMNS, PLAN, EpochResult, epoch_row

EVENT_COLUMNS = ("cluster", "epoch", "event", "user", "detail")


class EncodedEpoch(NamedTuple):
    """One epoch of one cluster."""

    result: EpochResult
    caches: dict[str, list[str]]
    """Only after the last epoch, and only of a cluster that is kept in full."""
    texts: tuple[str, ...]
    """For caches.csv, epochs.csv and events.csv, if they are written."""


@dataclass(frozen=True)
class ResultEncoder:
    """Turns an epoch's reply into its result and CSV rows. It runs in the stations."""

    files: Sequence[str]
    clusters_kept: int
    render: CsvRenderer | None

    def __call__(self, request: EpochRequest, reply: EpochReply) -> EncodedEpoch | EpochReply:
        """A reply that lacks its score, or has a split to keep, is handed on as it is."""
        if reply.split or reply.lacks_score:
            return reply
        return self.encode(request, reply)

    def encode(self, request: EpochRequest, reply: EpochReply) -> EncodedEpoch:
        result, name, files = _result(reply), request.founded.name, self.files
        last = reply.outcome.caches if request.is_last else {}
        caches = {user: [files[i] for i in cached_files(cache)] for user, cache in last.items()}
        texts: tuple[str, ...] = ()
        if render := self.render:
            epochs, events = [epoch_row(name, result)], event_rows(name, result)
            texts = render.caches(name, caches), render.rows(epochs), render.rows(events)
        return EncodedEpoch(result, caches if request.cluster < self.clusters_kept else {}, texts)


@contextmanager
def result_tables(folder: Path, excel: bool) -> Iterator[Callable[[EncodedEpoch], None]]:
    """Yields a function that writes one epoch. The files get their names only when complete."""
    with ExitStack() as stack:
        tables = (
            stack.enter_context(caches_writer(folder, excel)),
            stack.enter_context(CsvWriter(folder / "epochs.csv", EPOCH_COLUMNS, excel)),
            stack.enter_context(CsvWriter(folder / "events.csv", EVENT_COLUMNS, excel)),
        )

        def write(epoch: EncodedEpoch) -> None:
            for table, text in zip(tables, epoch.texts, strict=True):
                if text:
                    table.write_text(text)

        yield write


def event_rows(cluster: str, epoch: EpochResult) -> list[tuple[object, ...]]:
    return [(cluster, epoch.epoch, each.event, each.user, each.detail) for each in epoch.incidents]


def _result(reply: EpochReply) -> EpochResult:
    outcome, closed = reply.outcome, reply.outcome.closed
    metrics, baselines, downloads, own_shares, utilities = reply.score or (None, {}, 0, (), ())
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
