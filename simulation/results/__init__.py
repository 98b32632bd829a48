"""What a run leaves behind: totals, files, and their verification."""
