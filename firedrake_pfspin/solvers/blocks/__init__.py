"""Solving one block: its Newton iteration, line search, linear solver and options."""
