"""The user's problem as blocks: fields and their roles, points, bounds and the Jacobian."""
