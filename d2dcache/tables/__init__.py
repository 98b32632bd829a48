"""Reading tables as people have them: in any usual format, encoding and spelling.

Every table that a job takes, be it a log, a trace, members or sizes, is read in the same steps.
Start at `opening.open_body`, which does the first three.

1. `sources` turns what the user named, such as a folder, a pattern, a zip or a pipe, into files.
2. `opening` tells each file's format from its content. Each of the `formats` gives an `InputTable`
   (in `table`), which offers its first rows to look at, and then all rows in `Block`s. Every cell
   is text, even in Parquet, so the later steps are the same for all formats.
3. `body` finds where the data starts, below any titles and header, and joins the files into one
   `Body`.
4. The caller, such as `demand.logs`, decides from the first rows which column is which. `names` has
   the usual names, and `options` what the user can say.
5. `Body.feed` passes once over all rows. It drops those that `where` does not keep, and hands each
   column's cells to a reader from `cells`, which turns them into an array.

A reader decides by its whole column, so one 31/01/2024 settles the order of all dates. What stays
ambiguous is refused, with the option that settles it. A bad cell raises a `RowError` that names its
line; with --skip-bad-rows, each block is checked first and such rows are dropped. Whatever was
assumed or skipped goes into the one line that `Body.describe` makes for the user.

Most modules load pyarrow, so import them where they are used.
"""
