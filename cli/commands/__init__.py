"""One module per command. Each imports its job's code only when run, to keep `--help` quick."""
