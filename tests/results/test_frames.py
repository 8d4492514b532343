"""What ParaView gets."""

import meshio
import numpy as np
import pytest
from problems import plate

from firedrake_pfspin.cases import run_case
from firedrake_pfspin.results.folder import frame_files


@pytest.mark.parametrize("cells", ["triangle", "quadrilateral"])
def test_cells_of_a_frame_cover_the_specimen(cells, tmp_path):
    run_case(plate(mesh={"cells": cells}), tmp_path, quiet=True)
    frame = meshio.read(frame_files(tmp_path)[1])
    x, y, _ = frame.points[frame.cells[0].data].T
    areas = (x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0)).sum(axis=0) / 2
    assert np.abs(areas).sum() == pytest.approx(1)
    assert frame.point_data["displacement"][:, 1] == pytest.approx(1e-4 * frame.points[:, 1])
