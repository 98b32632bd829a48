"""`d2dcache backtest`."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from ...demand import ReadOptions, read_log, read_members
from ...planner import InputError
from ...storage.config import convert
from ...storage.folders import create_folder, require_unused, write_summary
from .. import options
from ..reading_options import ExcelCsv, Members, with_reading_options
from ..terminal import progress_bar, say, show, show_json

_ONLY_FOR_RANDOM_CLUSTERS = ("users", "clusters", "min_events")


def _own(help: str, default: object) -> Any:
    return options.option(help=help, panel="Backtest", default=default)


LogFile = Annotated[
    Path, typer.Argument(help="A row per view with user, file and time, or a table of play counts.")
]
Users = Annotated[int | None, _own("Active users in each random cluster.", 20)]
Clusters = Annotated[int | None, _own("Random clusters to score.", 100)]
Files = Annotated[int | None, _own("Most viewed files to model; the rest are misses.", 1000)]
MinEvents = Annotated[int | None, _own("Events that a user needs to be scored.", 20)]
Split = Annotated[
    str | None, _own("time: one cut. per-user: one for each user.", "time, if the log allows")
]
Holdout = Annotated[float | None, _own("Share of the events to score on.", 0.2)]


@with_reading_options
def backtest(
    log: LogFile,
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
    seed: options.Seed = None,
    out: options.Out = None,
    excel_csv: ExcelCsv = False,
    json: options.Json = False,
    reading: ReadOptions,
) -> None:
    """Plan from a log's past, and score six policies on what people watched next."""
    flags = options.given(**locals())
    from ... import studies
    from ..views.backtest import show_backtest, write_backtest

    known = studies.BacktestSettings.__struct_fields__
    settings = convert(
        {name: flags[name] for name in known if name in flags}, studies.BacktestSettings
    )
    if members and (
        clash := next((name for name in _ONLY_FOR_RANDOM_CLUSTERS if name in flags), None)
    ):
        raise InputError(f"--members fixes the clusters, so leave out --{clash.replace('_', '-')}")
    require_unused(out, can_resume=False)
    groups = read_members(members, reading) if members else None
    events = read_log(log, reading)
    say(events.description)
    with progress_bar("Clusters") as progress:
        result = studies.backtest(events, settings, members=groups, progress=progress)

    folder = create_folder(out, "backtest")
    summary = msgspec.to_builtins(result) | {"log": events.description, "out": str(folder)}
    write_summary(folder, summary)
    write_backtest(folder, result, f"Backtest of {log.name}", events.description, excel_csv)
    if json:
        show_json(summary)
    else:
        show_backtest(result)
    (say if json else show)(f"Results are in {folder}; open report.html.")
