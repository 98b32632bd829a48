"""What a live run's requests have cost: one request's outcome, and the report of the totals."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

from msgspec import Struct

from ...agents.totals import TrafficTotals
from ...common.wording import counted
from ...reports.page import (
    Bar,
    Bars,
    Block,
    Paragraph,
    Section,
    Table,
    settings_table,
    write_report,
)
from ...reports.where_met import WHERE_MET_LEGEND, where_met_bar

_MOST_BARS = 24


class RequestOutcome(Struct, frozen=True):
    """How one request was met."""

    source: Literal["own", "neighbour", "base-station"]
    holder: str | None
    """The user whose cache held the file, who may be the asker. None for the base station."""

    @classmethod
    def of(cls, asker: str, holder: str | None) -> "RequestOutcome":
        if holder is None:
            return cls("base-station", None)
        return cls("own" if holder == asker else "neighbour", holder)


def write_traffic_report(
    path: Path,
    clusters: Mapping[str, TrafficTotals],
    settings: Mapping[str, object],
    faults: Sequence[Section],
) -> None:
    """Write a live run's report. The first of the sections on `faults`, if any, opens it."""
    total = sum(clusters.values(), TrafficTotals())
    blocks: list[Block] = [Paragraph(_finding(total), "plain")]
    if bars := [_bar(name, each) for name, each in clusters.items() if each.requests]:
        caption = "Beside each bar are the files that the base station sent for each request."
        if len(bars) > _MOST_BARS:
            caption += f" These are the first {_MOST_BARS} of {len(bars):,} clusters."
        title = "Where requests were met"
        blocks.append(
            Bars(title=title, bars=bars[:_MOST_BARS], legend=WHERE_MET_LEGEND, caption=caption)
        )
    keys = [key for key in TrafficTotals.__struct_fields__ if key not in ("asked", "uploads")]
    headers = ["Cluster", *(key.replace("_", " ").capitalize() for key in keys)]
    rows = [[name, *(f"{getattr(each, key):,}" for key in keys)] for name, each in clusters.items()]
    blocks.append(Table(headers, rows, "Totals"))
    if uploads := [
        [name, user, f"{count:,}"]
        for name, each in clusters.items()
        for user, count in Counter(each.uploads).most_common()
    ]:
        blocks.append(Table(["Cluster", "Device", "Files sent"], uploads, "Uploads to neighbours"))
    sections = [*faults[:1], Section("Traffic", blocks), *faults[1:]]
    write_report(
        path, "Live run", [*sections, Section("Settings", [settings_table(settings)], True)]
    )


def _finding(total: TrafficTotals) -> str:
    sent = f"the base station sent {counted(round(total.downloads), 'file')}"
    if not total.requests:
        return f"Nobody asked for a file, and {sent} to fill the caches."
    return (
        f"For {counted(total.requests, 'request')}, {sent}, {total.prefetches:,} of them as "
        f"prefetches. Devices sent each other {counted(round(total.transfers), 'file')}."
    )


def _bar(name: str, traffic: TrafficTotals) -> Bar:
    hits = traffic.own_hits, traffic.neighbour_hits
    shares = [count / traffic.requests for count in (*hits, traffic.requests - sum(hits))]
    return where_met_bar(name, shares, f"{traffic.downloads / traffic.requests:.2f}")
