"""From a file or an outline to a tagged Firedrake mesh."""
