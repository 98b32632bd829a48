"""From a log's past views to what each user will ask for next."""
