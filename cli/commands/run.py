"""`d2dcache run`."""

import gc
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from ...demand import ReadOptions
from .. import movement_options as moving
from .. import options
from ..reading_options import ExcelCsv, Members, with_reading_options
from ..terminal import progress_bar, say, show, show_json


def _scenario(help: str, default: object = None, **extra: Any) -> Any:
    return options.option(help=help, panel="Scenario", default=default, **extra)


ScenarioFile = Annotated[
    Path | None, typer.Argument(help="A scenario file in TOML. Options override its keys.")
]
Log = Annotated[
    list[Path] | None,
    _scenario("A viewing log to replay; repeat it for several files.", "generated", metavar="FILE"),
]
Clusters = Annotated[int | None, _scenario("Clusters, all at once.", 1)]
Users = Annotated[int | None, _scenario("Active users per cluster.", 5)]
Files = Annotated[int | None, _scenario("Files to plan over, M.", 1000)]
Epochs = Annotated[int | None, _scenario("Rounds of planning, the first included.", 3)]
Estimator = Annotated[str | None, _scenario("From log to preferences: learned, counts.", "learned")]
Drift = Annotated[float | None, _scenario("Share of generated users who change per epoch.", 0.2)]
Placement = Annotated[
    str | None,
    options.option(
        help="per-user (an actor each), pooled (an actor per core), or auto.",
        panel="Execution",
        default="auto",
    ),
]
MixedDevices = Annotated[
    bool | None,
    options.option(
        "--mixed-devices",
        help="Run the agents as unlike machines would; exit 1 if their plans differ.",
        panel="Execution",
    ),
]
Journal = Annotated[
    bool | None,
    options.option(
        "--journal/--no-journal",
        help="Keep what --resume and verify need.",
        panel="Output",
        default="on",
    ),
]


@with_reading_options
def run(
    scenario: ScenarioFile = None,
    *,
    log: Log = None,
    clusters: Clusters = None,
    users: Users = None,
    files: Files = None,
    epochs: Epochs = None,
    estimator: Estimator = None,
    drift: Drift = None,
    members: Members = None,
    inactive: options.Inactive = None,
    cache_size: options.CacheSize = None,
    objective: options.Objective = None,
    zeta: options.Zeta = None,
    solver: options.Solver = None,
    side_m: options.Side = None,
    power_dbm: options.PowerDbm = None,
    link: options.Link = None,
    refill_cost: options.RefillCost = None,
    contacts: moving.Contacts = None,
    deadline: moving.Deadline = None,
    range: moving.Range = None,
    sizes: moving.Sizes = None,
    capacity: moving.Capacity = None,
    segment: moving.Segment = None,
    seed: options.Seed = None,
    backend: options.Backend = None,
    placement: Placement = None,
    address: options.Address = None,
    cpus: options.Cpus = None,
    mixed_devices: MixedDevices = None,
    journal: Journal = None,
    out: options.Out = None,
    resume: options.Resume = False,
    excel_csv: ExcelCsv = False,
    json: options.Json = False,
    reading: ReadOptions,
) -> None:
    """Let each user, as a Ray actor, derive its own cache, and check that all agree."""
    flags = options.given(**locals())
    from ...simulation import Scenario
    from ...simulation.results.report import write_run_report
    from ...simulation.results.totals import Observer
    from ...simulation.results.wording import device_lines, has_unscripted_disagreement
    from ...simulation.running import Output, run_job
    from ..views.run import show_run

    keys = {name: value for name, value in flags.items() if name in Scenario.__struct_fields__}
    if log:
        keys["log"] = log if len(log) > 1 else log[0]
    keys["reading"] = options.given(**msgspec.structs.asdict(reading))
    if not keys["reading"]:
        del keys["reading"]
    gc.freeze()  # Batches make no cycles, yet each would set off a search through all modules.
    gc.set_threshold(50_000)
    with progress_bar("Epochs") as progress:
        result = run_job(scenario, keys, Output(out, resume, excel_csv), Observer(say, progress))
    write_run_report(result, Path(str(result.out), "report.html"))
    if json:
        show_json(result)
    else:
        show_run(result)
    for line in device_lines(result):
        (say if json else show)(line)
    raise typer.Exit(1 if result.epochs_failed or has_unscripted_disagreement(result) else 0)
