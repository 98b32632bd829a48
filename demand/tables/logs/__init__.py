"""From a table to a `Log`, whether it has a row for each event or for each user."""
