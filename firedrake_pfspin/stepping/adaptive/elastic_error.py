"""The error of the elastic field, from the jumps of the degraded strain between cells."""

import numpy as np
import ufl
from firedrake import FunctionSpace, TestFunction, assemble

from firedrake_pfspin.meshes.refinement.bisection import Demand
from firedrake_pfspin.stepping.adaptive.point_supports import PointSupports
from firedrake_pfspin.stepping.adaptive.sample import TOO_LARGE, Sample

#: The elastic energy's relative error that calls for refinement, and the error that it aims at.
_LIMIT, _AIM = 0.03, 0.015
#: The estimate holds for smooth fields, so a cell shrinks by at most this factor at once.
_LARGEST_JUMP = 4.0
_THINNEST = 1e-3


class ElasticError:
    def __init__(self, sample: Sample, supports: PointSupports) -> None:
        self._sample, self._centres = sample, sample.corners.mean(axis=1)
        self._counts = sample.sizes > TOO_LARGE * sample.goal.cell_size
        self._counts &= ~supports.are_near(self._centres)

        u, c, mesh = sample.displacement, sample.phase_field, sample.mesh
        gradient, self._degree = ufl.grad(u), u.ufl_element().degree()
        strain = ufl.sym(gradient) if u.ufl_shape == gradient.ufl_shape[1:] else gradient
        stress = (c if sample.goal.intact else 1 - c) ** 2 * strain
        # The cells that fill a seam hold no material, and have any strain.
        volume = ufl.CellDiameter(mesh) ** mesh.topological_dimension
        stress *= ufl.conditional(ufl.CellVolume(mesh) > _THINNEST * volume, 1, 0)
        cell = TestFunction(FunctionSpace(mesh, "DG", 0))
        depth = (
            mesh.geometric_dimension * ufl.avg(ufl.CellVolume(mesh) * cell) / ufl.FacetArea(mesh)
        )
        jump, rule = stress("+") - stress("-"), 2 * self._degree - 2
        self._errors = depth / (12 * self._degree) * ufl.inner(jump, jump) * ufl.dS(degree=rule)
        self._norm = ufl.inner(stress, stress) * ufl.dx(degree=rule)

    def demand(self) -> Demand | None:
        """Sizes that spread the error evenly, if it is too large."""
        sample, total = self._sample, assemble(self._norm)
        errors = sample.in_cells(assemble(self._errors))[:, 0] * self._counts
        if not sample.comm.allreduce(errors.sum()) > _LIMIT * total:
            return None
        dimension, order = sample.mesh.geometric_dimension, 2 * self._degree
        effort = sample.comm.allreduce((errors ** (dimension / (order + dimension))).sum())
        shrinkage = errors ** (1 / (order + dimension)) * (effort / (_AIM * total)) ** (1 / order)
        asks = shrinkage > TOO_LARGE
        sizes = sample.sizes[asks] / np.minimum(shrinkage[asks], _LARGEST_JUMP)
        sizes = sample.from_all(np.maximum(sizes, sample.goal.cell_size))
        if not len(sizes):
            return None
        return Demand(sample.from_all(self._centres[asks]), sizes, np.zeros_like(sizes))
