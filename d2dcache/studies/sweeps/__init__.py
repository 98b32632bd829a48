"""Sweeps: designs compared over a grid of settings, on random clusters.

Start with `sweep` in sweeping.py. A `Study` (study.py) spans a grid of `Point`s (point.py), and
populations.py supplies their users, links and sizes. The work is cut into tasks (tasks.py), which
plan each design and measure it by the formulas or by simulator.py. Their samples (measures.py) are
stored as they arrive (store.py), and gathered into estimates (results.py), from which report.py and
plots.py make the output.
"""
