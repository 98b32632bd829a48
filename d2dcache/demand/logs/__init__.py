"""Turning a table into a `Log`, whether it has a row for each view or for each user.

`matrix` recognises and reads a table with a row for each user. For the others, start at
`rows.read_views`. It has `columns` give out the `roles` from the first rows, helped by
`file_columns` and `time_columns` where a role spans several columns, and by `web` for the requests
of a web server. Then it reads all rows in one pass. At the end, `outcome` judges whether the users
are users, and `event_kinds` warns of rows that may be no views.
"""
