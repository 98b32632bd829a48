"""What the base station really sends: held-out requests replayed in order, under each policy."""
