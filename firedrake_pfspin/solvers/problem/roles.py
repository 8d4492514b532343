"""Which fields share a block, which are phase fields, and in which order a sweep takes them."""

from collections.abc import Sequence
from itertools import combinations

import ufl
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives

from firedrake_pfspin._backend.forms import sub_block
from firedrake_pfspin.assembly.real import is_real
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.problem.couplings import Couplings
from firedrake_pfspin.solvers.problem.field_forms import FieldForms
from firedrake_pfspin.solvers.problem.fields import FieldGroups, Group, given_groups


def find_roles(forms: FieldForms, prefix: str) -> FieldGroups:
    """What the options under `prefix` do not say is found from the Jacobian."""
    space = forms.space
    groups, option = given_groups(len(space), prefix), f"{prefix}fieldsplit_phase_field"
    units = groups or forms.context.blocks or [(field,) for field in range(len(space))]
    named = [field for number in _numbers(option, len(units)) for field in units[number]]
    if len(space) == 2:
        (last,) = named or units[phase_field_of_two(forms.context.jacobian, units)]
        return FieldGroups(space, units, sorted(range(2), key=lambda n: last in units[n]))

    couplings = Couplings(forms)
    found = _phase_fields(forms, couplings)
    phase_fields = named or found or list(units[-1])
    groups = groups or _joined(units, forms, couplings, phase_fields)
    numbers = set(range(len(groups)))
    last_ones = {number for number in numbers if set(groups[number]) & set(phase_fields)}
    if len(groups) == 2 and not named and (last_ones == numbers or not found):
        last_ones = {phase_field_of_two(forms.context.jacobian, groups)}
    elif last_ones == numbers:
        last_ones = {max(numbers)}
    order = [*_causes_first(groups, couplings, numbers - last_ones), *sorted(last_ones)]
    factors: dict[int, float | None] = {}
    for group in groups:
        factors |= _factors(forms, couplings, group, found)
    return FieldGroups(space, groups, order, len(last_ones), factors)


def phase_field_of_two(jacobian: ufl.BaseForm, groups: Sequence[Group]) -> int:
    """The block with fewer components, or else the one whose values count and not only its
    gradient: a translation costs a displacement nothing. In doubt it is block 1."""
    space = jacobian.arguments()[0].function_space()
    first, second = (sum(space[field].value_size for field in group) for group in groups)
    if first != second:
        return int(first > second)
    first, second = (_depends_on_values(jacobian, group) for group in groups)
    return int(second or not first)


def _numbers(option: str, count: int) -> list[int]:
    text = PETSc.Options().getString(option, "")
    words = {word.strip() for word in text.split(",")} if text else set()
    if not words < set(map(str, range(count))):
        choice = "0 or 1" if count == 2 else f"0 to {count - 1}, or some of them with commas"
        raise InputError(f"The option {option} must be the block {choice}, not {text!r}.")
    return sorted(map(int, words))


def _phase_fields(forms: FieldForms, couplings: Couplings) -> list[int]:
    """The scalars that act most like one: a phase field changes another field's stiffness, it
    does so nonlinearly, unlike a pressure, and that field drives it, unlike a temperature."""
    space, variations = forms.space, couplings.variations
    scores = {
        c: max(
            ((u, u, c) in variations, (u, c, c) in variations, (c, u) in couplings.pairs)
            for u in range(len(space))
            if u != c
        )
        for c, field in enumerate(space)
        if field.value_size == 1 and not is_real(field) and (c, c) in couplings.pairs
        if _depends_on_values(forms.context.jacobian, (c,))
    }
    best = [c for c in scores if scores[c] == max(scores.values())]
    # Without a field that changes a stiffness, this is no fracture, and any may come last.
    return best if best and scores[best[0]][0] and len(best) < len(space) else best[-1:]


def _joined(
    units: list[Group], forms: FieldForms, couplings: Couplings, phase_fields: list[int]
) -> list[Group]:
    """Fields that are tied share a block, as a displacement and its pressure do. A phase field is
    joined only by a field that serves it alone."""
    group_of = {field: set(unit) for unit in units for field in unit}
    others = [field for field, group in group_of.items() if not group & set(phase_fields)]

    def join(i: int, j: int) -> None:
        union = group_of[i] | group_of[j]
        group_of.update(dict.fromkeys(union, union))

    for i, j in combinations(others, 2):
        if couplings.are_tied(i, j):
            join(i, j)
    degraded = {u for u, v, c in couplings.variations if u == v and c in phase_fields}
    main = max(others, key=lambda f: (f in degraded, forms.space[f].value_size), default=None)
    for i in others:
        partners = [c for c in phase_fields if couplings.are_tied(i, c)]
        if partners and group_of[i] == {i} and i != main and (main, i) not in couplings.pairs:
            join(i, partners[0])
    return sorted({tuple(sorted(group)) for group in group_of.values()})


def _causes_first(groups: Sequence[Group], couplings: Couplings, numbers: set[int]) -> list[int]:
    """A temperature comes before the displacement that it strains, and a concentration after."""

    def causes(n: int) -> int:
        others = [field for m in numbers - {n} for field in groups[m]]
        return sum((i, j) in couplings.pairs for i in groups[n] for j in others)

    order = []
    while numbers:
        order.append(min(sorted(numbers), key=causes))
        numbers = numbers - {order[-1]}
    return order


def _factors(
    forms: FieldForms, couplings: Couplings, group: Group, phase_fields: list[int]
) -> dict[int, float | None]:
    """Those of `FieldGroups`, with the group's leading field first."""

    def rank(field: int) -> tuple[bool, ...]:
        space, has_diagonal = forms.space[field], (field, field) in couplings.pairs
        return field in phase_fields, has_diagonal, not is_real(space), space.value_size

    reached = [max(group, key=rank)]
    factors: dict[int, float | None] = {reached[0]: 1.0}
    for j in reached:
        for i in group:
            if i not in factors and (i, j) in couplings.likenesses:
                factors[i] = (factors[j] or 1.0) * couplings.likenesses[i, j].factor
                reached.append(i)
    return factors | {field: None for field in group if field not in factors}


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
