"""How near intact material is to damage, in a model with an elastic phase, such as AT1.

The residual of the phase field's equation for intact material is the threshold at rest, and falls
to zero as damage starts. So the script need not say what its model is.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake import Function
from mpi4py import MPI

from firedrake_pfspin._backend.forms import new_assembler, sub_block
from firedrake_pfspin.solvers.problem.coupled import CoupledProblem
from firedrake_pfspin.stepping.adaptive.sample import Sample


class DrivingForce:
    """Make it while the problem is as it was built. It may inherit its `sign` from another mesh."""

    def __init__(self, sample: Sample, sign: int | None = None) -> None:
        self._sample, problem = sample, sample.problem
        residual = problem.explicit_residual if isinstance(problem, CoupledProblem) else problem.F
        block = sub_block(residual, (sample.goal.phase_field,))
        self._assembler = new_assembler(block, problem.form_compiler_parameters)
        self._threshold = threshold = self._residual(at_rest=True)
        # Among those that feel none are the vertices of quadratic triangles, which have no area.
        is_felt = np.abs(threshold) > 1e-9 * self._typical_residual()
        signs = np.sign(threshold) * is_felt
        #: Of the threshold at most nodes; a notch pulls the other way. 0 if there is none.
        self.sign = _majority(sample.comm, signs) if sign is None else sign
        is_free = sample.free(sample.bcs, sample.goal.phase_field).dat.data_ro_with_halos > 0
        #: The nodes that have a threshold.
        self.is_known = (signs * self.sign > 0) & is_free

    def shares(self) -> np.ndarray:
        """For each node of the phase field, with the halo: 0 at rest, and 1 as damage starts."""
        ratio = self._residual(at_rest=False) / np.where(self.is_known, self._threshold, 1)
        return np.where(self.is_known, 1 - ratio, 0)

    def _typical_residual(self) -> float:
        """Of half-broken material, and not swayed by the penalty at a notch."""
        values = np.sort(np.abs(self._residual(at_rest=True, damage=0.5)))
        return self._sample.largest(values[: 1 + len(values) // 2])

    def _residual(self, at_rest: bool, damage: float = 0.0) -> np.ndarray:
        goal = self._sample.goal
        with _restored(self._sample.problem.u_restrict) as fields:
            fields[goal.phase_field].dat.data[...] = abs(goal.intact - damage)
            if at_rest:
                fields[goal.displacement].dat.data[...] = 0
            return self._assembler.assemble().dat.data_ro_with_halos.copy()


def _majority(comm: MPI.Comm, signs: np.ndarray) -> int:
    up, down = (comm.allreduce(np.count_nonzero(signs == s) - len(signs) / 2) for s in (1, -1))
    return int(up > 0) - int(down > 0)


@contextmanager
def _restored(function: Function) -> Iterator[tuple[Function, ...]]:
    saved = function.copy(deepcopy=True)
    try:
        yield function.subfunctions
    finally:
        saved.dat.copy(function.dat)
