"""From a table to a `Log`, whether it has a row for each view or for each user."""
