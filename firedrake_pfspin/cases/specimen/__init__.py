"""From a case to its mesh, its loads and its problem."""
