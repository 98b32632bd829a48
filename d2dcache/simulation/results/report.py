"""A run's report.html. Every part has a limit, so it stays small however large the run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ...common.wording import counted
from ...mobility.movement import PROMISE
from ...reports.metrics import metric_cells, metric_headers
from ...reports.page import Bars, Block, Paragraph, Section, Table, settings_table, write_report
from ...reports.where_met import WHERE_MET_LEGEND, where_met_bar
from . import pictures as pictures
from . import traffic_wording as traffic_wording
from . import wording as wording
from .summary import ClusterResult, RunResult
from .traffic import RunTraffic
from .wording import device_lines, has_unscripted_disagreement

_MOST_CLUSTERS = 6
_CLUSTERS_UNFOLDED = 2
_MOST_ROWS = 100
_TERMS = (
    "A cluster is a group of users who can serve each other. Each user's agent works out who "
    "should cache what, and in each epoch the agents check that they all have the same plan. Under "
    "the policy plan, phones hold just that. Under lru, each keeps what its user watched last."
)


def write_run_report(result: RunResult, path: Path, diagrams: Sequence[Section] = ()) -> None:
    shown = _most_eventful(result)
    sections = [Section("What happened", list(_findings(result)))]
    if result.traffic:
        sections.append(Section("What the requests cost", list(_traffic(result, result.traffic))))
    if result.gain:
        sections.append(Section("What the formulas expect", list(_gain(result))))
    sections += [
        Section(
            f"Cluster {cluster.cluster}",
            list(_cluster(result, cluster)),
            folded=place >= _CLUSTERS_UNFOLDED,
        )
        for place, cluster in enumerate(shown)
    ]
    details: list[Block] = [Paragraph(list(wording.effort(result)))]
    if len(shown) < result.clusters:
        note = (
            f"This page shows {len(shown)} of {result.clusters:,} clusters; the CSV files have all."
        )
        details.insert(0, Paragraph(note))
    settings = settings_table(result.scenario)
    details.append(_table("Settings", settings.headers, settings.rows, "summary.json"))
    write_report(path, "d2dcache run", [*sections, *diagrams, Section("Details", details)])


def _most_eventful(result: RunResult) -> list[ClusterResult]:
    """Choose the clusters to show among those kept in full, first those that had trouble."""

    def calm(cluster: ClusterResult) -> tuple[bool, bool]:
        epochs = cluster.epochs
        return all(each.committed for each in epochs), not any(each.set_aside for each in epochs)

    return sorted(result.by_cluster, key=calm)[:_MOST_CLUSTERS]


def _findings(result: RunResult) -> Iterator[Block]:
    story = " ".join([wording.agreement(result), *wording.troubles(result)])
    is_unsafe = has_unscripted_disagreement(result)
    is_gain = result.gain and result.gain.ahead and not is_unsafe
    went_wrong = wording.went_wrong(result)
    agreement = Paragraph(story, "bad" if went_wrong else "good")
    if result.traffic:
        played = Paragraph(traffic_wording.verdict(result.traffic), "plain")
        yield from (agreement, played) if went_wrong else (played, agreement)
    else:
        yield agreement
        yield Paragraph(wording.verdict(result), "good" if is_gain else "plain")
    if devices := list(device_lines(result)):
        yield Paragraph(devices, "bad" if is_unsafe else "good")
    if result.contacts:
        yield Paragraph(f"{result.contacts} {PROMISE}")
    yield Paragraph(_TERMS)


def _traffic(result: RunResult, traffic: RunTraffic) -> Iterator[Block]:
    yield Paragraph(traffic_wording.extent(result, traffic))
    bars = []
    for name in traffic_wording.by_cost(traffic):
        each = traffic.policies[name]
        shares = each.own_hit_rate, each.hit_rate - each.own_hit_rate, 1 - each.hit_rate
        bars.append(where_met_bar(name, shares, f"cost {each.cost:.3f}"))
    caption = "The cost also counts prefetches, so more hits need not be cheaper."
    yield Bars(title="Where requests were met", bars=bars, legend=WHERE_MET_LEGEND, caption=caption)
    yield traffic_wording.policy_table(traffic, bool(result.sizes))


def _gain(result: RunResult) -> Iterator[Block]:
    verdict = [wording.verdict(result)] * bool(result.traffic)  # Or else the page opens with it.
    yield Paragraph(" ".join([wording.model_caveat(result), *verdict]))
    yield pictures.where_requests_are_met(result)
    if (spread := result.spread) and result.clusters >= wording.MANY_CLUSTERS:
        yield pictures.spread_of_gain(result, spread)
        worst = [[each.cluster, wording.percent(each.relative)] for each in spread.worst]
        yield Table(["Cluster", "Gain"], worst, "The clusters that gained least")
    if lines := pictures.objective_by_epoch(result):
        yield lines
    headers, designs = metric_headers(result.sizes), wording.designs(result)
    means = [[name, *metric_cells(metrics)] for name, metrics in designs.items()]
    yield Table(["Design", *headers], means, "The mean of all clusters and epochs")
    by_epoch = [
        [each.epoch, f"{each.committed:,}", *(metric_cells(each.metrics) if each.committed else ())]
        for each in result.by_epoch
    ]
    yield _table(
        "The plan by epoch", ["Epoch", "Clusters agreed", *headers], by_epoch, "summary.json"
    )


def _cluster(result: RunResult, cluster: ClusterResult) -> Iterator[Block]:
    yield pictures.timeline(cluster)
    if cluster.caches:
        yield pictures.who_caches_what(cluster, "segment" if result.sizes else "file")
    everyone = wording.members(cluster)
    epochs = [
        [
            epoch.epoch,
            wording.who_agreed(epoch, everyone),
            epoch.plan_digest[:12],
            f"{epoch.downloads:,}",
            *(metric_cells(epoch.metrics) if epoch.metrics else ()),
        ]
        for epoch in cluster.epochs
    ]
    headers = ["Epoch", "Agreed", "Plan", "Downloads", *metric_headers(result.sizes)]
    yield _table("Epochs", headers, epochs, "epochs.csv")
    if events := [[each.epoch, str(event)] for each in cluster.epochs for event in each.incidents]:
        yield _table("Events", ["Epoch", "Event"], events, "events.csv")


def _table(
    caption: str, headers: Sequence[str], rows: Sequence[Sequence[object]], whole: str
) -> Table:
    """Make a folded table of the first rows. `whole` names the file that has them all.

    Short rows are filled up with blanks.
    """
    if len(rows) > _MOST_ROWS:
        caption += f" ({whole} has all {counted(len(rows), 'row')})"
    filled = [[*row, *[""] * (len(headers) - len(row))] for row in rows[:_MOST_ROWS]]
    return Table(headers, filled, caption, folded=True)
