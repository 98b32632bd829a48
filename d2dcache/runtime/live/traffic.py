"""What a live run's requests have cost: one request's outcome, a cluster's totals, their report."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from msgspec import Struct, structs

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


class LiveTraffic(Struct, frozen=True, kw_only=True):
    """A cluster's totals so far."""

    requests: int = 0
    own_hits: int = 0
    neighbour_hits: int = 0
    transfers: int = 0
    """Files sent between devices: neighbours' hits, and passes."""
    prefetches: int = 0
    downloads: int = 0
    """All that the base station sent: misses and prefetches."""
    messages: int = 0
    """Messages between devices. One to everyone in reach counts once."""
    message_bytes: int = 0
    uploads: dict[str, int] = {}
    """The transfers that each user's device sent. A device that sent none is left out."""

    def __add__(self, other: "LiveTraffic") -> "LiveTraffic":
        ours, theirs = structs.asdict(self), structs.asdict(other)
        uploads = Counter(ours.pop("uploads")) + Counter(other.uploads)
        return LiveTraffic(**{key: ours[key] + theirs[key] for key in ours}, uploads=dict(uploads))


def write_traffic_report(
    path: Path, clusters: Mapping[str, LiveTraffic], settings: Mapping[str, object]
) -> None:
    total = sum(clusters.values(), LiveTraffic())
    blocks: list[Block] = [Paragraph(_finding(total), "plain")]
    if bars := [_bar(name, each) for name, each in clusters.items() if each.requests]:
        caption = "Beside each bar are the files that the base station sent for each request."
        if len(bars) > _MOST_BARS:
            caption += f" These are the first {_MOST_BARS} of {len(bars):,} clusters."
        title = "Where requests were met"
        blocks.append(
            Bars(title=title, bars=bars[:_MOST_BARS], legend=WHERE_MET_LEGEND, caption=caption)
        )
    keys = [key for key in LiveTraffic.__struct_fields__ if key != "uploads"]
    headers = ["Cluster", *(key.replace("_", " ").capitalize() for key in keys)]
    rows = [[name, *(f"{getattr(each, key):,}" for key in keys)] for name, each in clusters.items()]
    blocks.append(Table(headers, rows, "Totals"))
    if uploads := [
        [name, user, f"{count:,}"]
        for name, each in clusters.items()
        for user, count in Counter(each.uploads).most_common()
    ]:
        blocks.append(Table(["Cluster", "Device", "Files sent"], uploads, "Uploads to neighbours"))
    sections = Section("Traffic", blocks), Section("Settings", [settings_table(settings)], True)
    write_report(path, "Live run", sections)


def _finding(total: LiveTraffic) -> str:
    sent = f"the base station sent {counted(total.downloads, 'file')}"
    if not total.requests:
        return f"Nobody asked for a file, and {sent} to fill the caches."
    return (
        f"For {counted(total.requests, 'request')}, {sent}, {total.prefetches:,} of them as "
        f"prefetches. Devices sent each other {counted(total.transfers, 'file')}."
    )


def _bar(name: str, traffic: LiveTraffic) -> Bar:
    hits = traffic.own_hits, traffic.neighbour_hits
    shares = [count / traffic.requests for count in (*hits, traffic.requests - sum(hits))]
    return where_met_bar(name, shares, f"{traffic.downloads / traffic.requests:.2f}")
