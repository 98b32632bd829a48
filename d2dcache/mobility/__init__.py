"""People who move: contact traces, the links that follow from them, and plans scored on them.

`traces/` reads a file in any form into `Contacts` (contacts.py), which say who met whom and when.
Start with movement.py: it adds a deadline, turns the contacts into a cluster's links, and
calibrates how far to trust them. scoring.py checks a plan against later contacts, for that
calibration. docs/movement.md explains the terms.
"""
