"""How results read, in the terminal and in reports."""
