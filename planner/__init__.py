"""The mathematics: problems, links, objectives, metrics and solvers.

Nothing here knows about Ray, files or clocks.
"""

from ..common.errors import InputError
from .certificate import Certificate, certify
from .channel import Channel
from .metrics import Metrics, downloads, evaluate, utility
from .objectives import Utilities, WeightedSum
from .plan import Plan
from .problem import Problem
from .settings import Settings
from .solvers import solve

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
