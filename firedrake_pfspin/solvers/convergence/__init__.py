"""Judging an iteration: the merit, the scaled residual, stopping, stability and counts."""
