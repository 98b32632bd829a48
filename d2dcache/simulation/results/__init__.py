"""What a run leaves behind: totals, files, and their verification.

Start with summary.py, which declares the `RunResult`. epochs.py turns each closed epoch into a
result and CSV rows, totals.py adds those up, and gains.py compares the plan with the baselines.
wording.py says the result in sentences, which report.py joins with pictures.py into a page.
provenance.py stores in the journal what a resume must check, and verification.py solves the
journal's epochs again.
"""
