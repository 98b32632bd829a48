"""One module for each way to store a table. Each gives a `InputTable` of text cells."""
