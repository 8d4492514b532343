"""Running, comparing and checking a case."""
