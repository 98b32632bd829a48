"""Comparing designs: Monte Carlo schedulers, sweeps, the paper's figures, backtests."""

from .backtests.backtesting import BacktestResult, BacktestSettings, backtest
from .sweeps.results import Results
from .sweeps.study import Study
from .sweeps.sweeping import sweep

__all__ = ["BacktestResult", "BacktestSettings", "Results", "Study", "backtest", "sweep"]
