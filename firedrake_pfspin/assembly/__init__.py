"""Fast repeated assembly of a form, checked against Firedrake's."""
