"""Learning, from a log's past views, what each user will ask for next.

Start at estimators.py, which explains the method and ties the parts together. views.py puts a log's
rows into one fixed order, splits them, and groups them by user. patterns.py finds tastes and trends
in those histories, signals.py turns all that into features of each user and file, and choice.py
fits the small model that weighs the features. portable.py holds the arithmetic that makes the
result the same on every processor.
"""
