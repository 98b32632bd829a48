"""Preference-aware caching for device-to-device networks.

`plan` solves one cluster directly, `run` lets agents agree on their caches, and `verify` checks
a run's journal. `LiveRun` lets your own program drive the agents.
`sweep` and `backtest` compare designs, and `chaos` tests agreement under faults.
The subpackages hold the parts.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .common.errors import InputError, RunError
    from .runtime.live import LiveRun
    from .simulation import run, verify
    from .simulation.chaos import chaos
    from .studies import backtest, sweep
    from .studies.planning import plan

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

# Loaded on first use, because every actor imports this package and needs none of them.
_HOMES = {
    "InputError": ".common.errors",
    "RunError": ".common.errors",
    "plan": ".planning",
    "LiveRun": ".runtime.live",
    "run": ".simulation",
    "verify": ".simulation",
    "chaos": ".simulation.chaos",
    "backtest": ".studies",
    "sweep": ".studies",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
