"""Meshes from an outline."""

import firedrake as fd
import numpy as np
import pytest
from problems import built_in

from firedrake_pfspin.cases.specimen.selections import lay_out
from firedrake_pfspin.meshes.conversion.to_quadrilaterals import _least_sine
from firedrake_pfspin.meshes.distribution import distribute
from firedrake_pfspin.meshes.generation.by_netgen import generate
from firedrake_pfspin.meshes.generation.outline import Hole, Outline, Refinement
from firedrake_pfspin.meshes.geometry.polygons import distance_to_segment
from firedrake_pfspin.meshes.selection import Box, select_boundary, select_cells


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


LEFT_NOTCH = ((0, 0.51), (0.3, 0.5), (0, 0.49))
SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))


@pytest.mark.parametrize("turn", [0, 2])
@pytest.mark.parametrize(
    "corners, holes, reach",
    [
        (SQUARE + LEFT_NOTCH, (), 1),
        ((SQUARE + LEFT_NOTCH)[::-1], (), 1),
        (SQUARE + LEFT_NOTCH, (Hole((0.8, 0.52), 0.1),), 0.6),
        ((*SQUARE[:2], (1, 0.49), (0.7, 0.5), (1, 0.51), *SQUARE[2:], *LEFT_NOTCH), (), 0.7),
        (((0, 0), (0.59, 0), (0.6, 0.2), (0.61, 0), *SQUARE[1:], *LEFT_NOTCH), (), 0.5),
    ],
    ids=["to a side", "clockwise", "to a hole", "to a notch", "to another line"],
)
def test_mesh_that_will_adapt_has_edges_ahead_of_a_notch(corners, holes, reach, turn):
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    holes = tuple(Hole(tuple(hole.centre @ rotation), hole.radius) for hole in holes)
    outline = Outline(tuple(map(tuple, corners @ rotation)), holes)
    mesh, plain = generate(outline, 0.04, 0.1, final_size=0.02), generate(outline, 0.04, 0.1)
    assert mesh.boundaries.keys() == plain.boundaries.keys()

    ends = mesh.points[mesh.edges] @ rotation.T
    is_ahead = distance_to_segment(ends.reshape(-1, 2), *np.array([[0.3, 0.5], [1, 0.5]])) < 1e-9
    length = np.ptp(ends[is_ahead.reshape(-1, 2).all(axis=1), :, 0], axis=1).sum()
    assert length > reach - 0.3 - 1e-9
