"""Tables as people have them. Private, and imported on first use because pyarrow is heavy.

Each format yields blocks of text cells (`table`). `header` and `roles` decide what the columns
mean, and `ids`, `numbers` and `times` each turn a whole column into an array or name the bad cell.
"""
