"""The solvers' inner loops, compiled by Numba.

Every device must get the same bits, so these loops use only + - * / and comparisons, in a written
order: no BLAS, no `fastmath`, no library reduction. They also run uncompiled.
"""
