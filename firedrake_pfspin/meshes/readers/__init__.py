"""One mesh format a file."""
