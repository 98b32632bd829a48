"""Turning a table into a `Log`. Start at `rows.read_views`, or for a row per user at `matrix`."""
