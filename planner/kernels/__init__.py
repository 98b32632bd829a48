"""The solvers' inner loops, compiled by Numba where the work repays it.

Every device must get the same bits, so these loops use only + - * / and comparisons, in a written
order: no BLAS, no `fastmath`, no library reduction. They also run uncompiled.
"""
