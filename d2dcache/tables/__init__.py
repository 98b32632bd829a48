"""Reading tables as people have them. Every log, trace, members or sizes takes the same steps.

1. `sources` turns what the user named, such as a folder, a pattern, a zip or a pipe, into files.
2. `opening` makes each file an `InputTable` of one of the `formats`. Every cell is text, even in
   Parquet, so the later steps are the same for all of them.
3. `header` finds where the data starts, and `opening.open_body` joins the files into one `Body`.
4. The caller, such as `demand.logs`, decides which column is which: by the `options`, by the
   header's `names`, or without a header by one of a few fixed layouts.
5. `Body.read` gathers those columns as `Rows`. The readers in `cells` turn each into numbers, times
   or ids, and reject the rows that they cannot read.

A reader decides by its whole column, so one 31/01/2024 settles the order of all dates. What stays
ambiguous is refused, with the option that settles it.

Most modules load pyarrow, so import them where they are used.
"""
