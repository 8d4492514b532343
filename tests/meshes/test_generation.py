"""Meshes from an outline."""

import firedrake as fd
import numpy as np
import pytest
from problems import built_in

from firedrake_pfspin.cases.layout import lay_out
from firedrake_pfspin.meshes.distribution import distribute
from firedrake_pfspin.meshes.generation import generate
from firedrake_pfspin.meshes.outline import Hole, Outline, Refinement
from firedrake_pfspin.meshes.selection import Box, select_boundary, select_cells
from firedrake_pfspin.meshes.shapes import _least_sine


@pytest.mark.parametrize(
    "name, length_scale", [("shear", 0.015), ("l-panel", 5), ("notched-beam", 0.1)]
)
def test_quadrilaterals_are_well_shaped(name, length_scale):
    mesh = lay_out(built_in(name, length_scale, mesh={"cells": "quadrilateral"})).mesh
    assert np.degrees(np.arcsin(_least_sine(mesh.points, mesh.cells))).min() > 20
    assert 0.4 < mesh.cell_size / length_scale < 0.55


@pytest.mark.parallel([1, 2])
def test_script_gets_a_tagged_mesh_from_plain_arguments():
    outline = Outline(((0, 0), (2, 0), (2, 1), (0, 1)), (Hole((1.5, 0.5), 0.2),))
    data = generate(outline, 0.1, size=0.1, refine=[Refinement(((0.5, 0.5),), margin=1)])
    top = select_boundary(data, (Box(y=(1,)),))
    mesh = distribute(
        data, {5: top}, {6: select_cells(data, (Box(x=(0, 1)),)).nonzero()[0]}, fd.COMM_WORLD
    )
    one = fd.Constant(1)
    assert fd.assemble(one * fd.ds(5, domain=mesh)) == pytest.approx(2)
    assert fd.assemble(one * fd.dx(6, domain=mesh)) == pytest.approx(1, rel=0.03)
    assert fd.assemble(one * fd.dx(domain=mesh)) == pytest.approx(2 - 0.04 * np.pi, rel=0.005)
