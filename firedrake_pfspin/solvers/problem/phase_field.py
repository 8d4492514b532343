"""Which of two blocks is the phase field."""

import ufl
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives

from firedrake_pfspin._firedrake import sub_block
from firedrake_pfspin.errors import InputError


def find_phase_field(jacobian: ufl.BaseForm, groups: list[tuple[int, ...]], option: str) -> int:
    """The block with fewer components, or else the one whose values count and not only its
    gradient: a translation costs a displacement nothing. In doubt it is block 1."""
    if given := PETSc.Options().getString(option, ""):
        if given not in ("0", "1"):
            raise InputError(f"The option {option} must be the block 0 or 1, not {given!r}.")
        return int(given)
    space = jacobian.arguments()[0].function_space()
    first, second = (sum(space[field].value_size for field in group) for group in groups)
    if first != second:
        return int(first > second)
    first, second = (_depends_on_values(jacobian, group) for group in groups)
    return int(second or not first)


def _depends_on_values(jacobian: ufl.BaseForm, fields: tuple[int, ...]) -> bool:
    """Whether a cell integral of the diagonal block has a trial function outside a gradient."""
    block = sub_block(jacobian, fields, fields)
    if not isinstance(block, ufl.Form):
        return False
    pending = [cells.integrand() for cells in expand_derivatives(block).integrals_by_type("cell")]
    seen = set()
    while pending:
        node = pending.pop()
        if isinstance(node, ufl.Argument) and node.number() == 1:
            return True
        if id(node) not in seen and not isinstance(node, ufl.classes.Grad):
            seen.add(id(node))
            pending.extend(node.ufl_operands)
    return False
