"""The mathematics: problems, links, objectives, metrics and solvers.

Nothing here knows about Ray, files, clocks or progress.
"""

from typing import TYPE_CHECKING

from ..common.errors import InputError
from ..common.lazy import lazy_names
from .channel import Channel
from .metrics import Metrics, downloads, evaluate, utility
from .objectives import Utilities, WeightedSum
from .problem import Plan, Problem
from .settings import Settings
from .solvers import solve

if TYPE_CHECKING:
    from .certificate import Certificate, certify
else:
    # They need the solvers, which a coordinator must not load.
    __getattr__ = lazy_names(__name__, {".certificate": ["Certificate", "certify"]})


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
