"""Live runs: the caller's own program is what the users do."""

from .clusters import Device, LiveCluster, LiveOutcome
from .run import LiveRun

__all__ = ["Device", "LiveCluster", "LiveOutcome", "LiveRun"]
