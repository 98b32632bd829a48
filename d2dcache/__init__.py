"""Preference-aware caching for device-to-device networks.

Each job is one function or class, and its `help()` lists its options. Start with `plan`, which
decides who caches what in one cluster of users. `run` lets each user's agent derive the same plan
for itself, `verify` checks the journal of such a run, and `LiveRun` lets your own program drive
the agents. `backtest` scores caching policies on a viewing log, `sweep` compares designs over lists
of parameters, and `chaos` tests the agents' agreement under faults.

The subpackages hold the parts. A job's code is imported when its name is first used, so importing
this package is quick.
"""

from .common.lazy import lazy_names
from .common.version import VERSION

__version__ = VERSION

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
