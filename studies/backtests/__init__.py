"""Plans made from a log's past, and scored on what came next."""
