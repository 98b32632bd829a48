"""`d2dcache plan`."""

import math
from pathlib import Path
from typing import Any

from ... import planning
from ...common.wording import first_few
from ...demand.sizes import hit_rate_name
from ...planner.objectives import NEGLIGIBLE, best_rival, metric_of
from ...planning import PLAN_JOB, PlanResult
from ...reports.metrics import metric_cells, metric_headers
from ..flags import Json, TableFiles, with_flags
from ..terminal import say, show, show_summary, show_table

_USERS_SHOWN = 12
_FILES_SHOWN = 12
_BOUND_UNITS = {
    "throughput": (1e-6, " Mbit/s"),
    "tradeoff": (1e-6, " Mbit/s"),
    "energy-efficiency": (1e-6, " Mbit/J"),
    "cost": (1.0, " W (the objective is minus the power)"),
}
"""For each objective with a unit, the factor and the unit with which its bound is shown."""


@with_flags(PLAN_JOB)
def plan(table: TableFiles, *, out: Path, json: Json = False, **options: Any) -> None:
    """Plan one cluster directly from a table of preferences, without Ray."""
    result = planning.plan(table, out=out, **options)
    for note in result.notes:
        say(note)
    if json:
        show_summary(out)
    else:
        _show(result)
    (say if json else show)(f"Results are in {out}.")


def _show(result: PlanResult) -> None:
    settings, users = result.settings, len(result.caches)
    aim = (
        f"the {hit_rate_name(True)}" if result.sizes and settings.objective == "hit-rate" else None
    )
    slots = set(result.cache_sizes.values()) if result.cache_sizes else {settings.cache_size}
    size = f"sizes {min(slots):,} to" if len(slots) > 1 else "size"
    show()
    show(
        f"Planned for {aim or settings.objective}: {result.active_users:,} active and "
        f"{users - result.active_users:,} inactive, cache {size} {max(slots):,}"
        f"{' segments' if result.sizes else ''}, "
        f"link probability {result.link_probability:.4f}",
        style="bold",
    )
    rows = [
        [user, first_few(files, _FILES_SHOWN, _quoted)] for user, files in result.caches.items()
    ]
    if users > _USERS_SHOWN:
        rows[_USERS_SHOWN - 1 :] = [["...", f"{users - _USERS_SHOWN + 1:,} more in caches.csv"]]
    show_table(["User", "Caches"], rows, text_columns=2)
    designs = {settings.solver: result.metrics} | result.baselines
    show_table(
        ["Design", *metric_headers(result.sizes)],
        ([name, *metric_cells(each)] for name, each in designs.items()),
    )
    if result.upper_bound == math.inf:
        show(
            "Some plan may spend no power, so the efficiency has no bound."
            if result.gap
            else "No plan does better, because this one spends no power."
        )
    elif result.upper_bound is not None:
        scale, unit = _BOUND_UNITS.get(str(settings.objective), (1.0, ""))
        net = ", net of the refill cost" if settings.refill_cost else ""
        show(
            f"No plan does better than {result.upper_bound * scale:,.6g}{unit}{net}; "
            f"this one is within {result.gap:.3%}."
        )
    if result.downloads is not None:
        copies = sum(map(len, result.caches.values()))
        show(f"To download: {result.downloads:,} of {copies:,} copies.")
    if rival := _as_good(result):
        show(
            f"A simple rule does as well: the plan is not {NEGLIGIBLE:.0%} ahead of {rival}.",
            style="bold",
        )


def _as_good(result: PlanResult) -> str | None:
    """The best baseline, if the plan gains next to nothing over it."""
    metric = metric_of(result.settings.objective)
    is_baseline = result.settings.solver in result.baselines
    if metric in ("power_w", "utility") or is_baseline or not result.metrics.power_w:
        return None
    values = {name: getattr(each, metric) for name, each in result.baselines.items()}
    rival = best_rival(metric, values)
    return rival if getattr(result.metrics, metric) < (1 + NEGLIGIBLE) * values[rival] else None


def _quoted(file: str) -> str:
    return f'"{file}"' if "," in file else file
