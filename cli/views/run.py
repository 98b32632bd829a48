"""A run's result in the terminal. It opens on what happened, and ends on what was gained."""

from ...common.wording import first_few
from ...reports.metrics import metric_cells, metric_headers, metric_name
from ...simulation.results import wording as wording
from ...simulation.results.epochs import PLAN
from ...simulation.results.gains import measure
from ...simulation.results.summary import RunResult
from ...simulation.results.wording import has_unscripted_disagreement
from ..terminal import show, show_table

_MOST_EPOCHS = 24
_NAMES_SHOWN = 6


def show_run(result: RunResult) -> None:
    show()
    went_wrong = result.epochs_failed or has_unscripted_disagreement(result)
    show(wording.agreement(result), "bold red" if went_wrong else "bold green")
    for line in wording.troubles(result):
        show(line)
    if result.clusters * len(result.by_epoch) <= _MOST_EPOCHS:
        _show_epochs(result)
    if result.gain:
        _show_designs(result)
    for line in wording.effort(result):
        show(line)
    show(f"Results are in {result.out}; open report.html there.")
    show()
    if result.spread and result.clusters >= wording.MANY_CLUSTERS:
        show(wording.spread_of_gain(result, result.spread))
    show(wording.verdict(result), "bold")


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
    headers[-1] = headers[-1].replace(" of ", " of\n")
    show_table(
        ["Mean of", *headers, "Own\ncache", "Neighbour", "Base\nstation"],
        (
            [name, *metric_cells(metrics), *(f"{x:.1%}" for x in wording.where_met(result, name))]
            for name, metrics in wording.designs(result).items()
        ),
    )
