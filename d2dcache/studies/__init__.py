"""Jobs without agents: one cluster's plan, sweeps, the paper's figures, and backtests.

Start with planning.py, the `plan` job, which is the shortest way from a table to a plan. sweeps/
compares designs on random clusters while settings vary, and paper/ runs the paper's studies as such
sweeps. backtests/ plans from a log's past, and plays its later requests to count every download.
"""

from typing import TYPE_CHECKING

from ..common.lazy import lazy_names

if TYPE_CHECKING:
    from .backtests.backtesting import backtest
    from .backtests.results import BacktestResult
    from .backtests.settings import BacktestSettings
    from .sweeps.results import Results
    from .sweeps.study import Study
    from .sweeps.sweeping import sweep

__all__ = ["BacktestResult", "BacktestSettings", "Results", "Study", "backtest", "sweep"]

__getattr__ = lazy_names(
    __name__,
    {
        ".backtests.backtesting": ["backtest"],
        ".backtests.results": ["BacktestResult"],
        ".backtests.settings": ["BacktestSettings"],
        ".sweeps.results": ["Results"],
        ".sweeps.study": ["Study"],
        ".sweeps.sweeping": ["sweep"],
    },
)
