"""Nonlinear field-split solvers for any Firedrake problem with two fields. Private."""
