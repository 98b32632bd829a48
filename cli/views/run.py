"""How a run's result reads, in the terminal and in its report."""

from collections.abc import Iterable
from pathlib import Path

from ...planner import Metrics
from ...planner.wording import counted, first_few
from ...simulation.results.summary import ClusterResult, EpochResult, RunResult
from ..terminal import METRIC_HEADERS, metric_cells, show, show_table
from .report import Block, Figure, Paragraph, Section, Table, settings_table, write_report
from .run_figure import epoch_figure

_EPOCHS_SHOWN_BY_CLUSTER = 24
_NAMES_SHOWN = 12
_CLUSTERS_IN_REPORT = 30


def show_run(result: RunResult) -> None:
    headers = [header.replace(" (", "\n(") for header in METRIC_HEADERS]
    show()
    if result.clusters > 1 and result.clusters * len(result.by_epoch) > _EPOCHS_SHOWN_BY_CLUSTER:
        show(f"The mean of {result.clusters:,} clusters (each is in epochs.csv)", style="bold")
        show_table(["Epoch", "Agreed", "Design", *headers], _overall_rows(result), text_columns=3)
    else:
        for cluster in result.by_cluster:
            show(
                f"Cluster {cluster.cluster}: {first_few(_members(cluster), _NAMES_SHOWN)}",
                style="bold",
            )
            rows = _cluster_rows(result, cluster)
            show_table(["Epoch", "Agreed", "Design", *headers], rows, text_columns=3)
    show(_verdict(result), style="bold red" if result.epochs_failed else "bold green")
    for line in _facts(result):
        show(line)
    show(f"Results are in {result.out}; open report.html there.")


def write_run_report(result: RunResult, path: Path) -> None:
    headers = ["Epoch", "Agreed", "Design", *METRIC_HEADERS]
    overview: list[Block] = [
        Paragraph(" ".join([_verdict(result), *_facts(result)])),
        Figure(epoch_figure(result), "The mean cluster, on the preferences that it planned for."),
        Table(headers, list(_overall_rows(result))),
    ]
    shown = result.by_cluster[:_CLUSTERS_IN_REPORT]
    if len(shown) < result.clusters:
        overview.append(
            Paragraph(f"The first {len(shown)} clusters follow; the CSV files have all.")
        )
    sections = [
        Section("Overview", overview),
        *(_cluster_section(cluster, folded=len(shown) > 3) for cluster in shown),
        Section("Settings", [settings_table(result.scenario)]),
    ]
    write_report(path, "d2dcache run", sections)


def _cluster_section(cluster: ClusterResult, folded: bool) -> Section:
    agreement = [
        [
            str(epoch.epoch),
            ", ".join(epoch.agreed) or "no agreement",
            epoch.plan_digest[:12],
            *(metric_cells(epoch.metrics) if epoch.metrics else ("", "", "")),
            f"{epoch.downloads:,}",
        ]
        for epoch in cluster.epochs
    ]
    caches = [[user, ", ".join(files)] for user, files in cluster.caches.items()]
    events = [[str(epoch.epoch), str(each)] for epoch in cluster.epochs for each in epoch.incidents]
    headers = ["Epoch", "Who agreed", "Plan", *METRIC_HEADERS, "Downloads"]
    blocks = [
        Table(headers, agreement, caption="Agreement in each epoch", folded=folded),
        Table(["User", "Files"], caches, caption="Who caches what in the end", folded=folded),
    ]
    if events:
        blocks.append(Table(["Epoch", "Event"], events, caption="What happened", folded=folded))
    return Section(f"Cluster {cluster.cluster}", blocks)


def _verdict(result: RunResult) -> str:
    committed = f"{counted(result.epochs_committed, 'epoch')} committed"
    failed = f", {result.epochs_failed:,} failed" if result.epochs_failed else ""
    return (
        f"{committed}{failed} in {counted(result.clusters, 'cluster')}; "
        f"{counted(result.agents, 'agent')} made {counted(result.solves, 'solve')}."
    )


def _facts(result: RunResult) -> list[str]:
    epochs = result.epochs_committed + result.epochs_failed
    seconds = result.seconds
    return [
        f"Per cluster and epoch: {result.messages / epochs:,.0f} messages, "
        f"{result.message_bytes / epochs / 1000:,.1f} kB, "
        f"{result.downloads / epochs:,.1f} files downloaded.",
        f"Preparing took {seconds.preparing:.1f} s, start-up {seconds.startup:.1f} s and planning "
        f"{seconds.planning:.2f} s.",
        f"Digest: {result.digest}",
    ]


def _overall_rows(result: RunResult) -> Iterable[list[str]]:
    for epoch in result.by_epoch:
        agreed = f"{epoch.committed:,} of {counted(result.clusters, 'cluster')}"
        metrics = epoch.metrics if epoch.committed else None
        yield from _design_rows(result, epoch.epoch, agreed, metrics, epoch.baselines)


def _cluster_rows(result: RunResult, cluster: ClusterResult) -> Iterable[list[str]]:
    members = _members(cluster)
    for epoch in cluster.epochs:
        agreed = _who_agreed(epoch, members)
        yield from _design_rows(result, epoch.epoch, agreed, epoch.metrics, epoch.baselines)


def _design_rows(
    result: RunResult, epoch: int, agreed: str, metrics: Metrics | None, others: dict[str, Metrics]
) -> Iterable[list[str]]:
    if metrics is None:
        yield [str(epoch), agreed, "", "", "", ""]
        return
    solver = str(result.scenario["solver"])
    yield [str(epoch), agreed, solver, *metric_cells(metrics)]
    for name, baseline in others.items():
        if name != solver:
            yield ["", "", name, *metric_cells(baseline)]


def _members(cluster: ClusterResult) -> list[str]:
    return sorted({user for epoch in cluster.epochs for user in (*epoch.agreed, *epoch.set_aside)})


def _who_agreed(epoch: EpochResult, members: list[str]) -> str:
    if not epoch.committed:
        return "FAILED"
    if absent := [user for user in members if user not in epoch.agreed]:
        return f"{len(epoch.agreed)}, not {first_few(absent, 2)}"
    return f"all {len(members)}"
