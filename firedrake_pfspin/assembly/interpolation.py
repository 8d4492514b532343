"""Repeated interpolation of one expression, at all nodes of a space or at a few."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
import ufl
from firedrake import Function
from ufl.domain import extract_domains

from firedrake_pfspin._backend.data import count_nodes
from firedrake_pfspin._backend.forms import interpolation_into
from firedrake_pfspin._backend.loops import interpolation_loop
from firedrake_pfspin.assembly.checked import warn_of_slow_assembly
from firedrake_pfspin.assembly.compiling import compiling, hurrying
from firedrake_pfspin.assembly.loops import Loop
from firedrake_pfspin.assembly.probing import agree, at_generic_point


def interpolator(
    expression: Any, space: Any, nodes: np.ndarray | None = None
) -> Callable[[], np.ndarray]:
    """The function gives the values at these distinct nodes of this rank's own, one after another.

    Where the expression jumps, a node gets the value in one of its cells, as in Firedrake.
    """
    expression, chosen = ufl.as_ufl(expression), slice(None) if nodes is None else nodes
    if isinstance(expression, Function) and _lies_in(expression, space):
        return lambda: expression.dat.data_ro[chosen].ravel()
    result, mesh = Function(space), space.mesh()
    interpolate = interpolation_into(result, expression)

    def by_firedrake() -> np.ndarray:
        interpolate()
        return result.dat.data_ro[chosen].ravel()

    if mesh.extruded or len(space) > 1 or set(extract_domains(expression)) - {mesh}:
        return by_firedrake
    with at_generic_point(expression), ExitStack() as stack:
        try:
            stack.enter_context(hurrying())
            direct = _direct(expression, result, nodes)
            values = direct()
        except Exception as error:
            warn_of_slow_assembly(f"does not fit this release of Firedrake ({error!r})")
            return by_firedrake
        # At a jump the two may have chosen different cells, which is no fault to report.
        return direct if agree(values, by_firedrake(), mesh.comm) else by_firedrake


def _lies_in(function: Function, space: Any) -> bool:
    is_alike = function.ufl_element() == space.ufl_element()
    return is_alike and function.function_space().mesh() is space.mesh()


def _direct(
    expression: Any, target: Function, nodes: np.ndarray | None
) -> Callable[[], np.ndarray]:
    space = target.function_space()
    with compiling(space.comm):
        integral = interpolation_loop(expression, target)
    nodes = np.arange(count_nodes(space)) if nodes is None else nodes
    width, in_cells = space.block_size, integral.argument_nodes[0][integral.entities]
    # Each node is written by its last cell alone.
    writers = np.full(count_nodes(space, with_halo=True), -1)
    writers[in_cells.ravel()] = np.arange(in_cells.size)
    size = len(nodes) * width
    places = np.full(in_cells.shape, size)
    places.ravel()[writers[nodes]] = width * np.arange(len(nodes))
    integral.entities = np.flatnonzero((places < size).any(axis=1))
    loop = Loop(integral, width, space.comm)
    loop.add_at(places[loop.entities], size)

    def interpolate() -> np.ndarray:
        values = np.zeros(size + width)
        loop.run(values)
        return values[:size]

    return interpolate
