"""Backtests: plan from a log's past, and see how the plans fare on what people asked for next.

Start at backtesting.py, the job. It cuts the log in two (splits.py), and chooses the clusters
(sampling.py). The backtest then has two parts. The first takes caches as filled for free and frozen
at the cut: policies.py decides from the past alone, evaluation.py and scoring.py meet those caches
with the held-out requests, and scores.py and totals.py add the clusters up. The second, which needs
one cut in time, is the replay of `studies/traffic/`, to which replaying.py hands the same clusters.
results.py has what both found, and report.py and figure.py show it.
"""
