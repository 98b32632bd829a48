"""The one way into every job: its options, its tables, its clusters and the user's own code."""
