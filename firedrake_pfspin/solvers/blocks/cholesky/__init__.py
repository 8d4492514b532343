"""The preconditioner of `fast` for the displacement."""
