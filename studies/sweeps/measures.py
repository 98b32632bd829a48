"""What a study records about one cluster, and the measures that it estimates from many."""

from typing import NamedTuple

ANALYSIS = "analysis"
SCHEDULERS = ("random-push", "priority-push")
EVALUATIONS = (ANALYSIS, *SCHEDULERS)


class Sample(NamedTuple):
    """One design in one realisation. The defaults are a cluster with no active user.

    Stored sweeps hold these as arrays, so the order of the fields is part of their format.
    """

    occupied: float = 0.0
    """1 if anyone makes requests."""
    load: float = 0.0
    """Active users over their expected number. Its true mean is 1, so dividing a throughput by
    its sample mean leaves the estimate consistent, and cancels most of a Poisson count's noise."""
    throughput_bps: float = 0.0
    throughput_bps_per_m2: float = 0.0
    power_w: float = 0.0
    hit_rate: float = 0.0
    downloads: float = 0.0
    turns_per_user: float = 0.0
    gap: float = 0.0


class Measure(NamedTuple):
    """The total of one field of `Sample` over the total of another, or over the realisations."""

    numerator: str
    denominator: str | None
    title: str
    unit: str = ""
    scale: float = 1.0
    """From the stored unit to `unit`."""

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


MEASURES = {
    "throughput_bps": Measure("throughput_bps", "load", "Throughput", "Mbit/s", 1e-6),
    "throughput_bps_per_m2": Measure(
        "throughput_bps_per_m2", "load", "Area throughput", "kbit/s/m²", 1e-3
    ),
    "power_w": Measure("power_w", None, "Power", "mW", 1e3),
    "energy_efficiency_bits_per_j": Measure(
        "throughput_bps", "power_w", "Energy efficiency", "Mbit/J", 1e-6
    ),
    "hit_rate": Measure("hit_rate", "occupied", "Hit rate"),
    "downloads": Measure("downloads", None, "Downloads", "files per epoch"),
    "turns_per_user": Measure("turns_per_user", "occupied", "Turns per user"),
    "gap": Measure("gap", "occupied", "Certified gap", "%", 100.0),
}
