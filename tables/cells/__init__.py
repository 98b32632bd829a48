"""From a column of text cells to an array, or to a message that names the bad cell."""
