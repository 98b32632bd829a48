"""Tables as people have them. Most modules load pyarrow, so import them where they are used.

`sources` finds the files, and `opening` gives each to one of the `formats`, which all yield blocks
of text cells (`table`). `body` finds where the data starts, and `names` what the columns mean.
`cells` turns a whole column into an array, or names the bad cell.
"""
