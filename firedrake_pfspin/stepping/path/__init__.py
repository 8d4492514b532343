"""Path following: the load as an unknown, and the growth of the crack as its control."""
