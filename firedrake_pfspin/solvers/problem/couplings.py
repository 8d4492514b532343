"""How the fields act on each other, learnt from the Jacobian at a generic point."""

import math
from itertools import product as pairs_of
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from firedrake_pfspin.assembly.probing import at_generic_point, disturbed, product, random_product
from firedrake_pfspin.assembly.real import is_real
from firedrake_pfspin.solvers.problem.field_forms import FieldForms

#: Two couplings count as each other's transposes down to this cosine.
_LEAST_LIKENESS = 0.5
#: A sweep leaves about this share of the error between two fields that are weakly coupled.
_WEAK = 0.05


class Likeness(NamedTuple):
    """`factor` is the one on a field's equation that makes the Jacobian most nearly symmetric."""

    factor: float
    cosine: float

    @property
    def is_alike(self) -> bool:
        return self.cosine > _LEAST_LIKENESS


def likeness(
    wanted: np.ndarray, found: np.ndarray, comm: MPI.Comm, weights: np.ndarray | float = 1.0
) -> Likeness | None:
    """Of one coupling's transpose and the other, from their products with one vector."""
    is_finite = np.isfinite(wanted) & np.isfinite(found)
    p, q = np.where(is_finite, wanted, 0.0), np.where(is_finite, found, 0.0)
    pp, pq, qq = comm.allreduce(np.array([p * weights @ p, p * weights @ q, q * weights @ q]))
    if not (pp > 0 and qq > 0):
        return None
    return Likeness(pq / qq, abs(pq) / math.sqrt(pp) / math.sqrt(qq))


class Couplings:
    """A pair (i, j) stands for the derivative of field i's equation by field j."""

    def __init__(self, forms: FieldForms) -> None:
        self._forms, self._comm = forms, forms.space.comm
        fields = range(len(forms.space))
        self._assemblers = {p: a for p in pairs_of(fields, fields) if (a := forms.pair(*p))}
        with at_generic_point(forms.context.jacobian):
            self._products = {pair: self._product(pair) for pair in self._assemblers}
            #: The pairs that are not zero.
            self.pairs = [p for p, values in self._products.items() if self._anywhere(values != 0)]
            #: For the pairs that act both ways. The factor is on i's equation.
            self.likenesses = {
                (i, j): found
                for i, j in self.pairs
                if i != j and (j, i) in self.pairs and (found := self._likeness(i, j))
            }
            self._strong = [pair for pair in self.likenesses if self._is_strong(*pair)]
            #: The triples (i, j, k) in which the pair (i, j) depends on field k, for j = i or k.
            self.variations = [(*pair, k) for k in fields for pair in self._varying_with(k)]

    def are_tied(self, i: int, j: int) -> bool:
        """Whether sweeps between two fields would crawl, diverge, or not be possible at all."""
        if (i, j) not in self.likenesses:
            return False
        if any((f, f) not in self.pairs or is_real(self._forms.space[f]) for f in (i, j)):
            return True
        return self.likenesses[i, j].is_alike and (i, j) in self._strong and (j, i) in self._strong

    def _likeness(self, i: int, j: int) -> Likeness | None:
        wanted = random_product(self._assemblers[j, i].matrix, transposed=True)
        return likeness(wanted, self._products[i, j], self._comm)

    def _is_strong(self, i: int, j: int) -> bool:
        """Whether field j's response is much beside what resists a uniform change of field i."""
        if (i, i) not in self.pairs or (j, j) not in self.pairs:
            return True
        own, others = (self._assemblers[f, f].matrix for f in (i, j))
        diagonal = np.abs(others.getDiagonal().array_r.copy())
        # The random vector's entries have a mean square of a third.
        response = 3 * self._products[j, i] ** 2 / np.where(diagonal > 0, diagonal, np.inf)
        resistance = product(own, np.ones(own.getLocalSize()[1]))
        response, resistance = (self._comm.allreduce(np.nansum(x)) for x in (response, resistance))
        return response > _WEAK * abs(resistance * self.likenesses[i, j].factor)

    def _varying_with(self, k: int) -> list[tuple[int, int]]:
        with disturbed(self._forms.context.solution.subfunctions[k]):
            return [
                (i, j)
                for i, j in self.pairs
                if i != k and j in (i, k)
                if self._anywhere(np.abs(self._product((i, j)) - self._products[i, j]) > 0)
            ]

    def _product(self, pair: tuple[int, int]) -> np.ndarray:
        self._assemblers[pair].assemble()
        return random_product(self._assemblers[pair].matrix)

    def _anywhere(self, mask: np.ndarray) -> bool:
        return self._comm.allreduce(bool(mask.any()), MPI.LOR)
