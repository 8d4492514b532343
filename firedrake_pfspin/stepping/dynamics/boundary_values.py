"""The Dirichlet values of one field, at a cost that grows with its constrained nodes alone."""

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from firedrake import DirichletBC, Function

from firedrake_pfspin._backend.arrays import distinct
from firedrake_pfspin._backend.conditions import (
    expression_of_condition,
    indices_of_condition,
    values_of_condition,
)
from firedrake_pfspin._backend.data import count_nodes
from firedrake_pfspin.assembly.interpolation import interpolator


class BoundaryValues:
    """`entries` are the constrained ones in this rank's flat array of the field."""

    def __init__(self, bcs: Sequence[DirichletBC], unknown: Function, field: int) -> None:
        depth = int(len(unknown.subfunctions) > 1)
        self._bcs = [bc for bc in bcs if not depth or indices_of_condition(bc)[0] == field]
        self._field, self._depth = unknown.subfunctions[field], depth
        self._nodes: list[np.ndarray] | None = None
        self.find_entries()

    def find_entries(self) -> None:
        """A script may have changed the nodes of a condition."""
        nodes = [bc.nodes for bc in self._bcs]
        is_same = self._nodes is not None and all(map(np.array_equal, nodes, self._nodes))
        if not self._field.comm.allreduce(not is_same):
            return
        self._nodes, space = [each.copy() for each in nodes], self._field.function_space()
        self._conditions, shares = [], []
        for bc in self._bcs:
            own = distinct(bc.nodes[bc.nodes < count_nodes(space)])
            axes = indices_of_condition(bc)[self._depth :] or range(space.block_size)
            shares.append((own[:, None] * space.block_size + np.array(axes)).ravel())
            self._conditions.append(_Condition(bc, own))
        self.entries = distinct(np.concatenate([np.zeros(0, int), *shares]))
        self._places = [np.searchsorted(self.entries, share) for share in shares]

    def __call__(self) -> np.ndarray:
        """Where two conditions meet, the later one counts."""
        values = np.empty(len(self.entries))
        for condition, places in zip(self._conditions, self._places, strict=True):
            values[places] = condition()
        return values


class _Condition:
    def __init__(self, bc: DirichletBC, nodes: np.ndarray) -> None:
        self._bc, self._nodes, self._applied = bc, nodes, None

    def __call__(self) -> np.ndarray | float:
        _, applied = values_of_condition(self._bc)
        if isinstance(applied, ufl.classes.Zero):
            return 0.0
        if isinstance(applied, ufl.classes.ScalarValue):
            return float(applied)
        if applied is not self._applied:  # as after `set_value`
            self._applied, self._evaluate = applied, self._evaluator()
        return self._evaluate()

    def _evaluator(self) -> Callable[[], np.ndarray]:
        bc, expression = self._bc, expression_of_condition(self._bc)
        if expression is None:
            return lambda: bc.function_arg.dat.data_ro[self._nodes].ravel()
        return interpolator(expression, bc.function_space().collapse(), self._nodes)
