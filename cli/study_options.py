"""What `sweep` and `reproduce` share: options, and running the work behind a progress bar."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec

from ..demand import ReadOptions
from .options import given, option
from .terminal import progress_bar, say

if TYPE_CHECKING:
    from ..studies.paper.reproduction import Reproduction
    from ..studies.sweeps.sweeping import Sweep
    from ..studies.sweeps.workers import Execution

Log = Annotated[
    Path | None,
    option(
        help="Take the users from this viewing log.",
        panel="Study",
        default="generated preferences",
        metavar="FILE",
    ),
]
Estimator = Annotated[
    str | None,
    option(help="From log to preferences: learned, counts.", panel="Study", default="learned"),
]


def study_keys(reading: ReadOptions, **options: Any) -> dict[str, Any]:
    """The keys of a study that the command line overrides."""
    return given(reading=given(**msgspec.structs.asdict(reading)) or None, **options)


def finish(job: "Sweep | Reproduction", execution: "Execution", folder: Path) -> None:
    to_do = job.remaining
    if to_do < job.total:
        say(f"Resuming with {job.total - to_do:,} of {job.total:,} samples done.")
    if not to_do:
        return
    say(f"Writing to {folder}; if this is interrupted, add --resume --out {folder}")
    with execution.workers() as workers, progress_bar("Samples") as progress:
        progress(0, to_do)
        for _ in job.run(workers):
            progress(to_do - job.remaining, to_do)
