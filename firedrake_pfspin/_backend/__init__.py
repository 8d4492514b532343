"""What leans on private names of Firedrake, PyOP2 or PETSc, and on the operating system."""
