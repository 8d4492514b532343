"""Several runs of one case."""
