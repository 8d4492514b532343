"""Shapes in space, and where they lie in a mesh."""
