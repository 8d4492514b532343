"""The tables and keys of a case, and the file that holds them."""
