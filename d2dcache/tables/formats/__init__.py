"""One module for each way to store a table. Each gives an `InputTable` of text cells.

`text` decompresses and decodes a file for the three formats of text: `delimited` (CSV and its kin),
`records` (JSON) and `access_log`. `workbook` reads xlsx, and `frames` reads Parquet and tables in
memory. `tables.opening` chooses among them. Start with `access_log`, the shortest.
"""
