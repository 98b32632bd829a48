"""One module per command. Each calls its job, and shows the result in the terminal."""
