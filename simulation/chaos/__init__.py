"""The real agent and coordinator on a simulated network and clock, all driven by one seed."""

from .campaign import ChaosReport, Violation, run_chaos, trace_chaos

__all__ = ["ChaosReport", "Violation", "run_chaos", "trace_chaos"]
