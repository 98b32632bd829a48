"""What `sweep` and `reproduce` share: options, and running the work behind a progress bar."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec

from ..common.phases import phase
from ..demand import ReadOptions
from .options import given, option
from .terminal import progress_bar, say

if TYPE_CHECKING:
    from ..studies.paper.reproduction import Reproduction
    from ..studies.sweeps.sweeping import Sweep
    from ..studies.sweeps.workers import Execution

Log = Annotated[
    list[Path] | None,
    option(
        help="Take the users from this viewing log: a file, folder, pattern or -. Repeatable.",
        panel="Study",
        default="generated preferences",
        metavar="FILE",
    ),
]
Estimator = Annotated[
    str | None,
    option(help="From log to preferences: learned, counts.", panel="Study", default="learned"),
]


def study_keys(reading: ReadOptions, log: list[Path] | None, **options: Any) -> dict[str, Any]:
    """The keys of a study that the command line overrides."""
    usual = ReadOptions()
    changed = {
        key: value
        for key, value in msgspec.structs.asdict(reading).items()
        if value != getattr(usual, key)
    }
    if log:
        options["log"] = log[0] if len(log) == 1 else log
    return given(reading=changed or None, **options)


def finish(job: "Sweep | Reproduction", execution: "Execution", folder: Path) -> None:
    to_do = job.remaining
    if to_do < job.total:
        say(f"Resuming with {job.total - to_do:,} of {job.total:,} samples done.")
    if not to_do:
        return
    from ..studies.sweeps.sweeping import resumable

    resuming = f"--resume --out {shlex.quote(str(folder))}"
    say(f"Writing to {folder}; if this is interrupted, add {resuming}")
    with resumable(resuming), execution.workers() as workers, progress_bar("Samples") as progress:
        progress(0, to_do)
        steps = job.run(workers)
        with phase("Waiting for the first samples"):
            next(steps)
        for _ in steps:
            progress(to_do - job.remaining, to_do)
