"""Brings the description in a journal that version 0.1.0 wrote to today's keys.

The entries and rows of such a journal need no change. Nothing here writes to it.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any


def upgraded_meta(meta: dict[str, str], folder: Path) -> dict[str, str]:
    """Add what the journal did not record, from the summary.json in its `folder` if need be."""
    settings, summary = json.loads(meta["scenario"]), _summary(folder)
    is_live = "epochs" not in settings
    makers = ("estimator", "generator", "trace")
    added: dict[str, Any] = {
        "versions": {each: int(meta.get(f"{each} version", 1)) for each in makers},
        "input digests": None,  # Its own were of the files' bytes, not of what was parsed.
        # Its first journals, which alone lack the clusters, took a frame for a plain array.
        "reads frame labels": "clusters" in meta,
    }
    if is_live:
        caching = json.loads(meta.get("caching", "{}"))
        (caching.get("tuning") or {}).pop("planned", None)
        stored = summary.get("traffic_by_cluster", {}).items()
        totals = {name: {"asked": each.get("requests", 0)} | each for name, each in stored}
        added |= {"caching": {"transfer_price": 0.0} | caching, "totals": totals}
    elif "clusters" not in meta:
        named = [each["cluster"] for each in summary.get("by_cluster", ())]
        count = summary.get("clusters") or settings.get("clusters") or 1
        added["clusters"] = [*named, *map(str, range(len(named) + 1, count + 1))]
    texts = {"kind": "live" if is_live else "scenario", "d2dcache version": "0.1.0"}
    encoded = {key: json.dumps(value) for key, value in added.items()}
    return {"solver source": ""} | meta | texts | encoded


def _summary(folder: Path) -> dict[str, Any]:
    """The run's summary.json, or nothing if it has none that can be read."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / "summary.json").read_bytes()))
    return {}
