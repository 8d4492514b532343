"""What ParaView gets."""

import meshio
import numpy as np
import pytest
from problems import plate

from firedrake_pfspin.cases import run_case
from firedrake_pfspin.cases.results.folder import frame_files


@pytest.mark.parametrize("cells", ["triangle", "quadrilateral"])
def test_cells_of_a_frame_cover_the_specimen(cells, tmp_path):
    run_case(plate(mesh={"cells": cells}), tmp_path, quiet=True)
    frame = meshio.read(frame_files(tmp_path)[1])
    x, y, _ = frame.points[frame.cells[0].data].T
    areas = (x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0)).sum(axis=0) / 2
    assert areas.sum() == pytest.approx(1) and areas.min() > 0
    assert frame.point_data["displacement"][:, 1] == pytest.approx(1e-4 * frame.points[:, 1])


@pytest.mark.parametrize("cells, edges", [("triangle", [1, 2, 3]), ("quadrilateral", [1, 3, 4])])
def test_solid_cells_of_a_frame_are_not_inside_out(cells, edges, tmp_path):
    mesh = {"cells": cells, "thickness": 0.5, "layers": 2}
    case = plate(mesh=mesh, model={"split": "none"}, support=[{"where": {"y": 0}}])
    run_case(case, tmp_path, quiet=True)
    frame = meshio.read(frame_files(tmp_path)[1])
    corners = frame.points[frame.cells[0].data]
    assert np.linalg.det(corners[:, edges] - corners[:, :1]).min() > 0
