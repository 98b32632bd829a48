"""Readers that turn a column of text cells into an array, or name the cell that is bad.

There is one for `ids`, for `numbers` and amounts, and for `times`, which draws on `time_format` and
`zones`. Each is a `table.Column`: it is given the cells block by block with `add`, and `finish`
returns the array, once the whole column has shown how it is written. Start with `ids`, the
simplest. `degrees` converts positions that have been read as numbers.
"""
