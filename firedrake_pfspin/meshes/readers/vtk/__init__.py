"""VTK's XML files of unstructured grids."""
