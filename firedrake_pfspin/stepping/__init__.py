"""Steps that can be undone, and the one driver that takes them."""
