"""Readers that turn a column of text cells into an array, or name the cell that is bad."""
