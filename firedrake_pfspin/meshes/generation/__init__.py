"""Meshes from an outline or a geometry file, by Netgen."""
