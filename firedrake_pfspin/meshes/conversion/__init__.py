"""One form of a mesh from another."""
