"""Comparing designs: Monte Carlo schedulers, sweeps, the paper's figures, backtests."""

from .backtests.backtesting import backtest
from .backtests.results import BacktestResult
from .backtests.settings import BacktestSettings
from .sweeps.results import Results
from .sweeps.study import Study
from .sweeps.sweeping import sweep

__all__ = ["BacktestResult", "BacktestSettings", "Results", "Study", "backtest", "sweep"]
