"""The solvers' inner loops, compiled by Numba where the work repays it.

Start at cluster.py, which has the arrays and formulas that the others share. turns.py is the loop
of `iterative`, greedy.py that of `greedy`, and random_caching.py that of `guo`. `optimal` uses
flow.py and then exchange.py, and certificates use bound.py.

Every device must get the same bits, so these loops use only + - * / and comparisons, in a written
order: no BLAS, no `fastmath`, no library reduction. They also run uncompiled.
"""
