"""People who move: contact traces, the links that follow from them, and replay against them."""
