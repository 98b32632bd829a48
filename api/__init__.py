"""Preference-aware caching for device-to-device networks.

`plan` solves one cluster directly, `run` lets agents agree on their caches, and `verify` checks
a run's journal. `LiveRun` lets your own program drive the agents.
`sweep` and `backtest` compare designs, and `chaos` tests agreement under faults.
The subpackages hold the parts.
"""

from .common.lazy import lazy_names

__all__ = [
    "InputError",
    "LiveRun",
    "RunError",
    "backtest",
    "chaos",
    "plan",
    "run",
    "sweep",
    "verify",
]

__getattr__ = lazy_names(
    __name__,
    {
        ".common.errors": ["InputError", "RunError"],
        ".planning": ["plan"],
        ".runtime.live": ["LiveRun"],
        ".simulation": ["run", "verify"],
        ".simulation.chaos": ["chaos"],
        ".studies": ["backtest", "sweep"],
    },
)
