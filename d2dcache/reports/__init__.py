"""What every job's report is made of.

A job describes its report as the sections, tables and pictures of page.py, which renders them with
the templates and style sheets beside it. figure_style.py gives Matplotlib's figures one look, and
metrics.py names and formats the metrics, for the terminal too.
"""
