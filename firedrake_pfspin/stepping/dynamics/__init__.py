"""Fracture with inertia: time steps, explicit or implicit."""
