"""`d2dcache run`. Its output opens on what happened, and ends on what the requests cost.

It exits with 1 if an epoch failed or has a wrong plan, or if the solver's plans differed.
"""

import gc
from pathlib import Path
from typing import Annotated, Any

import typer

from ...common.wording import first_few
from ...reports.metrics import metric_cells, metric_headers, metric_name
from ...simulation import running
from ...simulation.results import traffic_wording, wording
from ...simulation.results.epochs import PLAN
from ...simulation.results.gains import measure
from ...simulation.results.summary import RunResult
from ..flags import Json, with_flags
from ..terminal import say, show, show_summary, show_table

_MOST_EPOCHS = 24
"""The most rows, one for each cluster and epoch, for which the table of epochs is shown."""
_NAMES_SHOWN = 6

ScenarioFile = Annotated[
    Path | None, typer.Argument(help="A scenario file in TOML. Options override its keys.")
]


@with_flags(running.RUN_JOB)
def run(scenario: ScenarioFile = None, *, json: Json = False, **options: Any) -> None:
    """Let each user's Ray actor derive its cache, check that all agree, and serve requests."""
    # Batches of messages make no reference cycles, so let the garbage collector run seldom, and
    # skip all that has been imported.
    gc.freeze()
    gc.set_threshold(50_000)
    result = running.run(scenario, **options)
    went_wrong = wording.went_wrong(result)
    if json:
        show_summary(options["out"])
    else:
        _show(result, went_wrong)
    for line in wording.device_lines(result):
        (say if json else show)(line)
    raise typer.Exit(1 if went_wrong else 0)


def _show(result: RunResult, went_wrong: bool) -> None:
    show()
    show(wording.agreement(result), "bold red" if went_wrong else "bold green")
    for line in wording.troubles(result):
        show(line)
    if result.clusters * len(result.by_epoch) <= _MOST_EPOCHS:
        _show_epochs(result)
    if result.gain:
        show(wording.model_caveat(result))
        _show_designs(result)
    if result.spread and result.clusters >= wording.MANY_CLUSTERS:
        show(wording.spread_of_gain(result, result.spread))
    if result.traffic:
        show(wording.verdict(result))
        show()
        show(traffic_wording.extent(result, result.traffic))
        table = traffic_wording.policy_table(result.traffic, bool(result.sizes))
        show_table(table.headers, [list(map(str, row)) for row in table.rows])
    elif result.scenario["requests"] and result.scenario["log"]:
        show(traffic_wording.NONE_IN_THE_LOG)
    for line in wording.effort(result):
        show(line)
    show(f"Results are in {result.out}; open report.html there.")
    show()
    closing = traffic_wording.verdict(result.traffic) if result.traffic else wording.verdict(result)
    show(closing, "bold")


def _show_epochs(result: RunResult) -> None:
    gain, rows = result.gain, []
    compared = (PLAN, gain.rival) if gain else ()
    show()
    for cluster in result.by_cluster:
        if everyone := wording.members(cluster):
            show(f"Cluster {cluster.cluster}: {first_few(everyone, _NAMES_SHOWN)}.")
        for epoch in cluster.epochs:
            row = [cluster.cluster, str(epoch.epoch), wording.who_agreed(epoch, everyone)]
            if gain and epoch.committed:
                values = measure(gain.metric, [epoch])
                row += [wording.amount(gain.metric, values[design]) for design in compared]
            rows.append(row)
    name = metric_name(gain.metric, result.sizes).capitalize() if gain else ""
    figures = [f"{name}\nof {design}" for design in compared]
    show_table(["Cluster", "Epoch", "Agreed", *figures], rows, text_columns=3)


def _show_designs(result: RunResult) -> None:
    headers = [header.replace(" (", "\n(") for header in metric_headers(result.sizes)]
    headers[-1] = headers[-1].replace(" share", "\nshare")
    show_table(
        ["Mean of", *headers, "Own\ncache", "Neighbour", "Base\nstation"],
        (
            [name, *metric_cells(metrics), *(f"{x:.1%}" for x in wording.where_met(result, name))]
            for name, metrics in wording.designs(result).items()
        ),
    )
