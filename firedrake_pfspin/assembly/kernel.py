"""One of TSFC's kernels, written again as C that works on a batch of cells at once.

Such a kernel is a list of assignments in loops of fixed length, with no branch. Each real number
becomes a vector with a lane for each cell, and each condition a mask. Integers, such as the number
of a facet in its cell, must be the same in all lanes. batch.h has the helpers.
"""

import math
from collections.abc import Collection, Iterator
from functools import reduce
from typing import Any

import numpy as np
from pymbolic.mapper import Mapper

#: These have a vector version in batch.h.
_VECTOR_FUNCTIONS = ("abs", "sqrt", "min", "max")
_C_NAMES = {"bessel_jn": "jn", "bessel_yn": "yn"}
_HIGHEST_PRODUCT = 16
#: A longer array could overflow the stack.
_LONGEST_ON_STACK = 1024


def batch_kernel(kernel: Any, uniform: Collection[str]) -> str:
    """The C function ``kernel``. The `uniform` arguments are the same for all cells of a batch."""
    printer = _Printer(kernel)
    output, *inputs = kernel.args
    parameters = [f"Doubles *restrict {output.name}"] + [
        f"const {c_type(each.dtype, each.name in uniform)} *restrict {each.name}" for each in inputs
    ]
    body = [*map(_declaration, kernel.temporary_variables.values()), *_statements(kernel, printer)]
    head = f"INLINE void kernel({', '.join(parameters)})"
    return "\n".join([*sorted(printer.helpers), head, "{", *body, "}"])


def c_type(dtype: Any, is_uniform: bool) -> str:
    dtype = np.dtype(getattr(dtype, "numpy_dtype", dtype))
    if dtype == np.float64:
        return "double" if is_uniform else "Doubles"
    if dtype.kind not in "iu":
        raise NotImplementedError(f"a kernel with numbers of the type {dtype}")
    return "Mask" if dtype == np.int8 and not is_uniform else f"{dtype.name}_t"


def array_of_vectors(name: str, size: int, kind: str = "Doubles") -> str:
    return f"{'static ' if size > _LONGEST_ON_STACK else ''}{kind} {name}[{size}];"


def _declaration(variable: Any) -> str:
    is_table, size = variable.initializer is not None, math.prod(variable.shape)
    kind = c_type(variable.dtype, is_table)
    if is_table:
        values = ", ".join(map(repr, variable.initializer.ravel().tolist()))
        return f"static const {kind} {variable.name}[] = {{{values}}};"
    if variable.shape:
        return array_of_vectors(variable.name, size, kind)
    return f"{kind} {variable.name};"


def _statements(kernel: Any, printer: "_Printer") -> Iterator[str]:
    """The instructions are in order. Of the loops that open together, the outer one ends last."""
    lengths = {
        name: domain.dim_max_val(place).to_python() + 1
        for domain in kernel.domains
        for name, (_, place) in domain.get_var_dict().items()
    }
    # An instruction in C does nothing, or logs the time.
    instructions = [each for each in kernel.instructions if not hasattr(each, "code")]
    ends = {name: k for k, each in enumerate(instructions) for name in each.within_inames}
    nesting = sorted(lengths, key=lambda name: -ends.get(name, 0))
    loops: list[str] = []
    for instruction in instructions:
        while not instruction.within_inames.issuperset(loops):
            loops.pop()
            yield "}"
        for name in sorted(instruction.within_inames - {*loops}, key=nesting.index):
            loops.append(name)
            yield f"for (int {name} = 0; {name} < {lengths[name]}; {name}++) {{"
        yield printer.assignment(instruction.assignee, instruction.expression)
    yield "}" * len(loops)


class _Printer(Mapper[str, []]):
    """C broadcasts a number that meets a vector, so only calls and comparisons need ``ALL``."""

    def __init__(self, kernel: Any) -> None:
        self._variables = {**kernel.arg_dict, **kernel.temporary_variables}
        self.helpers: set[str] = set()

    def assignment(self, target: Any, value: Any) -> str:
        variable = self._variables[getattr(target, "aggregate", target).name]
        is_real = variable.dtype.numpy_dtype == np.float64
        return f"{self.rec(target)} = {self._vector(value) if is_real else self.rec(value)};"

    def map_constant(self, number: Any) -> str:
        text = repr(np.asarray(number).item()).replace("inf", "INFINITY")
        return f"({text})" if number < 0 else text

    def map_variable(self, variable: Any) -> str:
        is_table = getattr(self._variables.get(variable.name), "initializer", None) is not None
        return variable.name + "[0]" * is_table

    def map_subscript(self, entry: Any) -> str:
        name, indices = entry.aggregate.name, map(self.rec, entry.index_tuple)
        first, *others = zip(indices, self._variables[name].shape, strict=True)
        flat = reduce(lambda left, pair: f"({left} * {pair[1]} + {pair[0]})", others, first[0])
        return f"{name}[{flat}]"

    def map_sum(self, terms: Any) -> str:
        return self._joined(" + ", terms.children)

    def map_product(self, factors: Any) -> str:
        return self._joined(" * ", factors.children)

    def map_quotient(self, quotient: Any) -> str:
        return self._joined(" / ", (quotient.numerator, quotient.denominator))

    def map_floor_div(self, quotient: Any) -> str:
        return self.map_quotient(quotient)

    def map_remainder(self, quotient: Any) -> str:
        return self._joined(" % ", (quotient.numerator, quotient.denominator))

    def map_comparison(self, test: Any) -> str:
        return f"(Mask)({self._vector(test.left)} {test.operator} {self._vector(test.right)})"

    def map_logical_and(self, tests: Any) -> str:
        return self._joined(" & ", tests.children)

    def map_logical_or(self, tests: Any) -> str:
        return self._joined(" | ", tests.children)

    def map_logical_not(self, test: Any) -> str:
        return f"~{self.rec(test.child)}"

    def map_if(self, choice: Any) -> str:
        branches = ", ".join(map(self._vector, (choice.then, choice.else_)))
        return f"choose({self.rec(choice.condition)}, {branches})"

    def map_call(self, call: Any) -> str:
        name, arguments = call.function.name, [*map(self._vector, call.parameters)]
        if name in _VECTOR_FUNCTIONS:
            return f"{name}_of({', '.join(arguments)})"
        if name == "pow" and isinstance(exponent := call.parameters[1], int | float | np.number):
            halves = 2 * float(exponent)
            if halves.is_integer() and abs(halves) <= 2 * _HIGHEST_PRODUCT:
                power = f"power({arguments[0]}, {abs(int(halves))})"
                return power if halves >= 0 else f"(1.0 / {power})"
        lanes = ", ".join(["x[lane]", "y[lane]"][: len(arguments)])
        self.helpers.add(f"BY_LANE({name}_of, {_C_NAMES.get(name, name)}({lanes}))")
        return f"{name}_of({', '.join([*arguments, 'ALL(0.0)'][:2])})"

    def _vector(self, value: Any) -> str:
        return f"ALL({self.rec(value)})"

    def _joined(self, operator: str, operands: Any) -> str:
        return f"({operator.join(map(self.rec, operands))})"
