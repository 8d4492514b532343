"""Models in the styles of research codes, each with its own staggered loop.

A module's `script(way, parameters, fineness)` sets its model up to be solved in one of three ways:
by its "loop", as one "mixed" problem, or by a `CoupledSolver` ("coupled") on the loop's problems.
"""
