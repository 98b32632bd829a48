"""The one way into every job: its options, its tables, its clusters and the user's own code.

Start with jobs.py, which turns a call's keywords and settings file into checked settings. The
options that several jobs share are declared in options.py. From those settings, loading.py reads
the log, members, contact trace and sizes that they name, and clusters.py turns one cluster's
members and preferences into the `Problem` that a solver takes. own_code/ loads a user's solver,
policy or estimator, and recognises it again when a job resumes.
"""
