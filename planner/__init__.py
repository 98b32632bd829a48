"""The mathematics: problems, links, objectives, metrics and solvers.

Nothing here knows about Ray, files, clocks or progress.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ..common.errors import InputError
from .channel import Channel
from .metrics import Metrics, downloads, evaluate, utility
from .objectives import Utilities, WeightedSum
from .problem import Plan, Problem
from .settings import Settings
from .solvers import solve

if TYPE_CHECKING:
    from .certificate import Certificate, certify
else:

    def __getattr__(name: str) -> object:
        """Certificates load on first use, since they need solvers and a coordinator loads none."""
        if name not in ("Certificate", "certify"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(".certificate", __name__), name)


__all__ = [
    "Certificate",
    "Channel",
    "InputError",
    "Metrics",
    "Plan",
    "Problem",
    "Settings",
    "Utilities",
    "WeightedSum",
    "certify",
    "downloads",
    "evaluate",
    "solve",
    "utility",
]
