"""What every job's report is made of: the page, pictures, and the names of metrics."""
