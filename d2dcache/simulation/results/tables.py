"""A run's CSV files, to which the driver appends each epoch's rows."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ...common.csv_output import CsvWriter, caches_writer
from ...runtime.events import EVENT_COLUMNS
from ...runtime.run_log import RunLog
from .epochs import EPOCH_COLUMNS, EncodedEpoch
from .traffic import TRAFFIC_COLUMNS


@contextmanager
def result_tables(
    folder: Path, excel: bool, log: RunLog
) -> Iterator[Callable[[EncodedEpoch], None]]:
    """Open a run's CSV files, and yield a function that writes one epoch to them.

    The driver's own events, from `log`, end events.csv. The files get their names only when they
    are complete.
    """
    with ExitStack() as stack:
        tables = (
            stack.enter_context(caches_writer(folder, excel)),
            stack.enter_context(CsvWriter(folder / "epochs.csv", EPOCH_COLUMNS, excel)),
            stack.enter_context(CsvWriter(folder / "events.csv", EVENT_COLUMNS, excel)),
            stack.enter_context(CsvWriter(folder / "traffic.csv", TRAFFIC_COLUMNS, excel)),
        )

        def write(epoch: EncodedEpoch) -> None:
            for table, text in zip(tables, epoch.texts, strict=False):
                if text:
                    table.write_text(text)

        yield write
        tables[2].write_rows(log.event_rows())
