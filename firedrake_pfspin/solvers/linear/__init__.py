"""The preconditioners of a block: the factor, its patch, multigrid, and their lag."""
