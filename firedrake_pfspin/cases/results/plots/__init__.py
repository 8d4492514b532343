"""Figures from a folder of results. They need neither a screen nor Firedrake."""
