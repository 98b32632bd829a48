"""What a study records about one cluster, and the measures that it estimates from many."""

from typing import NamedTuple

ANALYSIS = "analysis"
SCHEDULERS = ("random-push", "priority-push")
EVALUATIONS = (ANALYSIS, *SCHEDULERS)


class Sample(NamedTuple):
    """What one design achieved in one realisation. The defaults are for a cluster with no requests.

    Stored sweeps hold these as arrays, so the order of the fields is part of their format.
    """

    occupied: float = 0.0
    """1 if the cluster has an active user, and else 0."""
    load: float = 0.0
    """The number of active users over its expected value. The true mean is 1, so dividing a
    throughput by the sample mean leaves the estimate consistent, and cancels most of a Poisson
    count's noise."""
    throughput_bps: float = 0.0
    throughput_bps_per_m2: float = 0.0
    power_w: float = 0.0
    hit_rate: float = 0.0
    downloads: float = 0.0
    turns_per_user: float = 0.0
    gap: float = 0.0


class Measure(NamedTuple):
    """A figure that a study reports: the total of one field of `Sample` over that of another.

    Without a `denominator`, it is the field's mean over the realisations.
    """

    numerator: str
    denominator: str | None
    title: str
    unit: str = ""
    scale: float = 1.0
    """The factor from the stored unit to `unit`."""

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
