"""A mesh that follows the crack."""
