"""Comparing designs: Monte Carlo schedulers, sweeps, the paper's figures, backtests."""

from .results import Results
from .study import Study
from .sweeping import sweep

__all__ = ["Results", "Study", "sweep"]
