"""The Functions of an energy that stay behind when a crack's tip moves on, such as a modulus.

A derivative by the mesh's coordinates takes every Function along with the nodes.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from firedrake import Constant, Function, assemble
from mpi4py import MPI
from pyadjoint import no_annotations
from ufl.algorithms import expand_derivatives, extract_type

from firedrake_pfspin._backend.data import overwrite, whole_data
from firedrake_pfspin.assembly.probing import at_generic_point
from firedrake_pfspin.errors import InputError

#: Cell values that differ by a smaller share of their range are a gradient. A larger step is an
#: interface, whose force belongs to J.
_LARGEST_STEP = 0.25
#: From 1% to half of the way off the broken end, a square grows by 2,500 and a line by 50.
_LEAST_GROWTH = 500


def staying_fields(energy: ufl.Form, moving: Sequence[Function] | None) -> list[Function]:
    """Values at quadrature points have no gradient, and so move, as a history field should."""
    fields = [
        field
        for field in energy.coefficients()
        if len(field.subfunctions) == 1
        and field.ufl_element().family() not in ("Real", "Quadrature")
    ]
    if moving is None:
        moving = _unknowns(energy, fields)
    elif isinstance(moving, Function) or not all(isinstance(each, Function) for each in moving):
        raise InputError(f"moving must be a list of Functions, such as [u, c], not {moving!r}.")
    data = {id(whole_data(part)) for field in moving for part in field.dat}
    return [field for field in fields if id(whole_data(field.dat)) not in data]


def change_by_staying(energy: ufl.Form, field: Function, shift: Function) -> ufl.Form:
    """What the energy gains because the shifted nodes meet other values of this field."""
    variable, mesh = ufl.variable(field), shift.function_space().mesh()
    arrival, integrals = ufl.dot(ufl.grad(field), shift), []
    for integral in energy.integrals():
        slope = ufl.diff(ufl.replace(integral.integrand(), {field: variable}), variable)
        if isinstance(slope := expand_derivatives(slope), ufl.classes.Zero):
            continue
        if integral.integral_type().startswith("interior"):
            raise InputError(
                f"J cannot keep the Function {field.name()!r} in place within an integral over "
                "inner facets. Write it as an expression of the coordinates, or list it as moving."
            )
        integrals.append(integral.reconstruct(ufl.inner(slope, arrival)))
        is_whole = integral.integral_type() == "cell" and integral.subdomain_id() == "everywhere"
        if is_whole and field.ufl_element().sobolev_space == ufl.L2:
            step, across = field("-") - field("+"), ufl.dot(shift, ufl.FacetNormal(mesh))("+")
            is_small = ufl.inner(step, step) < Constant((_LARGEST_STEP * _range_of(field)) ** 2)
            density = ufl.conditional(is_small, ufl.inner(ufl.avg(slope), step), 0) * across
            facets = ufl.dS_v + ufl.dS_h if mesh.extruded else ufl.dS
            integrals += [
                each.reconstruct(metadata=integral.metadata())
                for each in (density * facets).integrals()
            ]
    return ufl.Form(integrals)


def _range_of(field: Function) -> float:
    values, comm = field.dat.data_ro, field.comm
    largest = comm.allreduce(values.max(initial=-np.inf), MPI.MAX)
    return largest - comm.allreduce(values.min(initial=np.inf), MPI.MIN)


def _unknowns(energy: ufl.Form, fields: list[Function]) -> list[Function]:
    """Mixed Functions, those whose gradient is read, and else the phase field."""
    gradients = extract_type(expand_derivatives(energy), ufl.classes.Grad)
    found = [field for field in energy.coefficients() if len(field.subfunctions) > 1]
    found += [field for field in fields if any(each.ufl_operands[0] == field for each in gradients)]
    if any(not part.ufl_shape for field in found for part in field.subfunctions):
        return found
    degrading = [field for field in fields if not field.ufl_shape and _degrades(energy, field)]
    if len(degrading) > 1:
        names = " and ".join(repr(field.name()) for field in degrading)
        raise InputError(
            f"J cannot tell which of the Functions {names} is the phase field. List those that "
            "move with the crack's tip, as in moving=[u, c]."
        )
    return found + degrading


@no_annotations
def _degrades(energy: ufl.Form, field: Function) -> bool:
    """Whether it lies between 0 and 1, and the energy falls to a smooth minimum at one end."""
    values = field.dat.data_ro
    if field.comm.allreduce(np.count_nonzero(np.abs(values - 0.5) > 0.6)):
        return False

    def at(value: float) -> float:
        overwrite(field, np.full(values.shape, value))
        return assemble(energy)

    with at_generic_point(energy):
        half = at(0.5)
        for end, near in ((1.0, 0.99), (0.0, 0.01)):
            if half - (least := at(end)) > _LEAST_GROWTH * abs(at(near) - least):
                return True
    return False
