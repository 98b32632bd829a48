"""Read contact traces in the forms that docs/movement.md lists. Start at `reader.read_trace`."""
