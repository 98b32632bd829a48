"""Metrics as people read them, in the terminal and in reports."""

from ..demand.sizes import Sizing, hit_rate_name
from ..planner import Metrics

NO_POWER = "no power spent"
"""What a table shows in place of an efficiency that has no finite value."""


def metric_name(metric: str, sizes: Sizing | None) -> str:
    """A metric's name as it stands in a sentence."""
    return {
        "throughput_bps": "throughput",
        "energy_efficiency_bits_per_j": "energy efficiency",
        "hit_rate": hit_rate_name(sizes),
        "power_w": "power",
        "utility": "utility",
    }[metric]


def metric_headers(sizes: Sizing | None) -> list[str]:
    return ["Throughput (Mbit/s)", "Efficiency (Mbit/J)", hit_rate_name(sizes).capitalize()]


def metric_cells(metrics: Metrics) -> tuple[str, str, str]:
    """Format the cells that stand under `metric_headers`."""
    is_free = metrics.throughput_bps and not metrics.power_w
    return (
        f"{metrics.throughput_bps / 1e6:,.2f}",
        NO_POWER if is_free else f"{metrics.energy_efficiency_bits_per_j / 1e6:,.1f}",
        f"{metrics.hit_rate:.3f}",
    )
