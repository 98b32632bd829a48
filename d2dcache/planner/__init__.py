"""The mathematics: problems, links, objectives, metrics and solvers.

Start at problem.py, whose `Problem` is one cluster to plan. settings.py builds one from loose
input, with links and rates from channel.py and an objective from objectives.py. solvers.py finds a
solver by name. The solvers are in algorithms.py, and maximise a `NetObjective` with the loops in
kernels/. metrics.py and scoring.py say what a plan achieves, and certificate.py how far it can be
from the best. docs/model.md explains the symbols.

Nothing here knows about Ray, files, clocks or progress.
"""

from typing import TYPE_CHECKING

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
    # Certificates need the solvers, which a coordinator must not load.
    __getattr__ = lazy_names(__name__, {".certificate": ["Certificate", "certify"]})


__all__ = [
    "Certificate",
    "Channel",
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
