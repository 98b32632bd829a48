"""Comparing designs: Monte Carlo schedulers, sweeps, the paper's figures, backtests."""

from .backtesting import BacktestResult, BacktestSettings, backtest
from .results import Results
from .study import Study
from .sweeping import sweep

__all__ = ["BacktestResult", "BacktestSettings", "Results", "Study", "backtest", "sweep"]
