"""Starting Ray or joining it, and running actors on it."""
