"""One module for each way to store a table. Each gives an `InputTable` of text cells."""
