"""The real runtime on a simulated network, clock and disk, all driven by one seed."""

from .campaign import ChaosReport, Violation, chaos, run_chaos, trace_chaos

__all__ = ["ChaosReport", "Violation", "chaos", "run_chaos", "trace_chaos"]
