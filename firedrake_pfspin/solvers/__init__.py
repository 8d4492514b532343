"""The methods, one a file. They know PETSc and two blocks, and nothing of fracture."""
