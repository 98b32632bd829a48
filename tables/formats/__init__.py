"""One module for each way to store a table. Each gives a `Table` of text cells."""
