"""`d2dcache backtest`."""

from typing import Annotated, Any

import msgspec

from ...common.folders import claimed_folder, require_unused, write_summary
from ...common.phases import phase
from ...demand import ReadOptions, read_log
from ...inputs.loading import CONDITIONS
from ...tables.sources import source_name
from .. import movement_options as moving
from .. import options
from ..reading_options import ExcelCsv, Members, TableFiles, with_reading_options
from ..terminal import progress_bar, say, show, show_json


def _own(help: str, default: object) -> Any:
    return options.option(help=help, panel="Backtest", default=default)


Users = Annotated[int | None, _own("Active users in each random cluster.", 20)]
Clusters = Annotated[
    int | None, _own("Random clusters to score, or pairings with --pair-users.", "100, or 8")
]
Files = Annotated[int | None, _own("Most viewed files to model; the rest are misses.", 1000)]
MinEvents = Annotated[int | None, _own("Events that a user needs to be scored.", 20)]
Split = Annotated[
    str | None,
    _own(
        "time: one cut. per-user: one for each user. Or a date, such as 2025-03-18.",
        "time, if the log allows",
    ),
]
Holdout = Annotated[float | None, _own("Share of the events to score on.", 0.2)]
PairUsers = Annotated[
    bool,
    options.option(
        "--pair-users",
        help="The trace's people are not the log's users; pair them at random.",
        panel=moving.PANEL,
    ),
]


@with_reading_options
def backtest(
    log: TableFiles,
    *,
    users: Users = None,
    clusters: Clusters = None,
    files: Files = None,
    min_events: MinEvents = None,
    split: Split = None,
    holdout: Holdout = None,
    cache_size: options.CacheSize = None,
    objective: options.Objective = None,
    zeta: options.Zeta = None,
    solver: options.Solver = None,
    inactive: options.Inactive = None,
    members: Members = None,
    side_m: options.Side = None,
    power_dbm: options.PowerDbm = None,
    link: options.Link = None,
    contacts: moving.Contacts = None,
    deadline: moving.Deadline = None,
    range: moving.Range = None,
    pair_users: PairUsers = False,
    sizes: moving.Sizes = None,
    capacity: moving.Capacity = None,
    segment: moving.Segment = None,
    seed: options.Seed = None,
    out: options.Out = None,
    excel_csv: ExcelCsv = False,
    json: options.Json = False,
    reading: ReadOptions,
) -> None:
    """Plan from a log's past, and score several policies on what people watched next."""
    flags = options.given(**locals())
    from ... import studies
    from ..views.backtest import show_backtest, write_backtest

    known = (*studies.BacktestSettings.__struct_fields__, *CONDITIONS, "members", "pair_users")
    require_unused(out, can_resume=False)
    with phase("Reading the log"):
        views = read_log(log, reading)
    say(views.description)
    with progress_bar("Clusters") as progress:
        given = {name: flags[name] for name in known if name in flags}
        result = studies.backtest(views, reading=reading, progress=progress, **given)

    with claimed_folder(out, "backtest") as folder:
        summary = msgspec.to_builtins(result) | {"log": views.description, "out": str(folder)}
        write_summary(folder, summary)
        write_backtest(
            folder,
            result,
            f"Backtest of {source_name([each.name or each for each in log])}",
            excel_csv,
        )
    for note in result.notes[1:]:
        (say if json else show)(note)
    if json:
        show_json(summary)
    else:
        show_backtest(result)
    (say if json else show)(f"Results are in {folder}; open report.html.")
