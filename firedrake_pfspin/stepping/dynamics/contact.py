"""The stiffness that a penalty against a wall has once it is touched."""

from typing import Any

import ufl
from firedrake import Constant
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.corealg.multifunction import MultiFunction

from firedrake_pfspin._backend.forms import sub_block
from firedrake_pfspin.assembly.checked import matrix_assembler
from firedrake_pfspin.stepping.dynamics.equation import EquationOfMotion


def stiffnesses_of_contact(equation: EquationOfMotion) -> list[PETSc.Mat]:
    """With all conditions on the body's position true, and with all false; none if it has none.

    A condition on the strain, as in a split, is left as it is.
    """
    field = (equation.moving,)
    block = sub_block(equation.problem.J, field, field)
    if not isinstance(block, ufl.Form):
        return []
    switch = _Switch(equation)
    form = map_integrand_dags(switch, expand_derivatives(block))
    if not switch.is_used:
        return []
    assembler, matrices = matrix_assembler(form, equation.problem.form_compiler_parameters), []
    for value in (1, 0):
        switch.value.assign(value)
        assembler.assemble()
        matrices.append(assembler.matrix.copy())
    return matrices


class _Switch(MultiFunction):
    """Puts one Constant in the place of each condition that reads the displacement's value."""

    expr = MultiFunction.reuse_if_untouched

    def __init__(self, equation: EquationOfMotion) -> None:
        super().__init__()
        self.value, self.is_used, self._data = Constant(1.0), False, equation.u.dat
        sizes = [field.function_space().value_size for field in equation.fields]
        start = sum(sizes[: equation.moving])
        self._components = range(start, start + sizes[equation.moving])

    def conditional(self, old: Any, condition: Any, true: Any, false: Any) -> Any:
        if self._readings(condition) != {"value"}:
            return self.reuse_if_untouched(old, condition, true, false)
        self.is_used = True
        return ufl.conditional(self.value > 0.5, true, false)

    def _readings(self, expression: Any) -> set[str]:
        """How it reads the displacement: by its "value", its "gradient", both or neither."""
        readings, seen, pending = set(), set(), [(expression, "value")]
        while pending:
            if (entry := pending.pop()) in seen:
                continue
            seen.add(entry)
            node, kind = entry
            if isinstance(node, ufl.Coefficient):
                readings |= {kind} if any(dat is self._data for dat in node.dat) else set()
            elif not self._is_another_field(node):
                kind = "gradient" if isinstance(node, ufl.classes.Grad) else kind
                pending += [(operand, kind) for operand in node.ufl_operands]
        return readings

    def _is_another_field(self, node: Any) -> bool:
        """Such as the phase field, as an entry of a mixed Function."""
        if not isinstance(node, ufl.classes.Indexed):
            return False
        whole, (first, *_) = node.ufl_operands
        is_mixed = isinstance(whole, ufl.Coefficient) and len(whole.subfunctions) > 1
        is_fixed = isinstance(first, ufl.classes.FixedIndex)
        return is_mixed and is_fixed and int(first) not in self._components
