"""Claims, their verdicts, and the search for what went wrong."""
