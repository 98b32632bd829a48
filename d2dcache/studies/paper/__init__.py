"""The paper's figures and claims, for `d2dcache reproduce`.

Start with reproduction.py, which runs the seven shipped studies as ordinary sweeps and writes the
report. claims.py then tests each claim of the paper on their results.
"""
