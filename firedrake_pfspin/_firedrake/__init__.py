"""Every use of Firedrake's private names, and of the layers beneath it."""
