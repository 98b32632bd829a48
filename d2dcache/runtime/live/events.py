"""A live run's events: events.csv, and what its report says of faults and of who was set aside."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ...common.csv_output import CsvWriter
from ...common.wording import counted
from ...coordinator import Journal
from ...coordinator.history import EpochOutcome, history_steps
from ...protocol.faults import FAULTS
from ...reports.page import Block, Paragraph, Section, Table
from ..diagrams import diagram_sections
from ..events import EVENT_COLUMNS, event_rows
from ..run_log import DriverEvent, RunLog

_MOST_ROWS = 100


def write_events(path: Path, journal: Journal, log: RunLog, excel: bool) -> list[Section]:
    """Write all events since the run first began. Returns the report's sections on them."""
    counts: Counter[str] = Counter()
    trouble: list[DriverEvent] = []
    with CsvWriter(path, EVENT_COLUMNS, excel) as table:
        for event in (*_journalled(journal), *log.events):
            cluster, epoch, incident = event
            table.write_rows(event_rows(cluster, epoch, [incident]))
            counts[incident.event] += 1
            if incident.is_trouble:
                trouble.append(event)
    if not trouble:
        return []
    trouble.sort(key=lambda each: each.incident.time_s or 0.0)
    is_bad = counts["epoch-failed"] or counts["wrong-commit"]
    blocks: list[Block] = [Paragraph(" ".join(_story(counts)), "bad" if is_bad else "plain")]
    if aside := [each for each in trouble if each.incident.event == "set-aside"]:
        rows = [[*_when(each), each.incident.user, each.incident.detail] for each in aside]
        blocks.append(_table("Who was set aside", ["User", "Why"], rows))
    rows = [[*_when(each), each.incident] for each in trouble]
    blocks.append(_table("Faults, and what was done about them", ["Event"], rows))
    return [Section("Faults", blocks), *diagram_sections(log.diagrams)]


def _journalled(journal: Journal) -> Iterator[DriverEvent]:
    """Every incident in a journal. Those since a cluster's last epoch belong to its next."""
    for cluster in journal.clusters():
        for _, history, news in history_steps(journal.entries(cluster)):
            if isinstance(news, EpochOutcome):
                name, epoch = history.record.name, news.closed.epoch
                yield from (DriverEvent(name, epoch, each) for each in news.incidents)
        name, epoch = history.record.name, history.epochs_closed + 1
        yield from (DriverEvent(name, epoch, each) for each in history.incidents)


def _story(counts: Counter[str]) -> Iterator[str]:
    if wrong := counts["wrong-commit"]:
        yield f"A WRONG plan was committed in {counted(wrong, 'epoch')}: every member lied alike."
    if failed := counts["epoch-failed"]:
        yield f"{counted(failed, 'epoch')} FAILED to agree on a plan."
    if lost := counts["node-lost"]:
        yield f"The Ray cluster lost {counted(lost, 'node')}."
    yield f"The program inflicted {counted(sum(counts[kind] for kind in FAULTS), 'fault')}."
    yield (
        f"An agent was set aside {counted(counts['set-aside'], 'time')}, and one rejoined "
        f"{counted(counts['rejoined'], 'time')}."
    )


def _when(event: DriverEvent) -> list[object]:
    time_s = event.incident.time_s
    return [event.cluster, event.epoch, None if time_s is None else f"{time_s:,.2f}"]


def _table(caption: str, headers: list[str], rows: list[list[object]]) -> Table:
    if len(rows) > _MOST_ROWS:
        caption += f" (events.csv has all {len(rows):,})"
    return Table(["Cluster", "Epoch", "Time (s)", *headers], rows[:_MOST_ROWS], caption)
