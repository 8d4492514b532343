"""Meshes of more cells than are handled in one batch."""

from dataclasses import replace

import numpy as np
import pytest
from random_meshes import FORMATS, random_box

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.conversion.tidying import tidied
from firedrake_pfspin.meshes.data import batches
from firedrake_pfspin.meshes.readers.files import read_file


def areas(mesh):
    return np.linalg.det(mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]) / 2


@pytest.mark.parametrize("name", ["binary-22.msh", "abaqus.inp"])
def test_every_batch_is_read_oriented_and_checked(name, tmp_path):
    box = random_box(0, ("triangle",), [140, 130])
    FORMATS[name][0](tmp_path / name, box)
    mesh = read_file(tmp_path / name)
    assert len(batches(mesh.cells)) > 2
    assert areas(mesh).min() > 0 and areas(mesh).sum() == pytest.approx(box.sides.prod())

    inverted_and_repeated = np.vstack([mesh.cells[:, ::-1], mesh.cells[:1]])
    assert areas(tidied(replace(mesh, cells=inverted_and_repeated))) == pytest.approx(areas(mesh))

    across = [*mesh.cells[0, :2], mesh.points.sum(axis=1).argmax()]
    with pytest.raises(InputError, match="overlap"):
        tidied(replace(mesh, cells=np.vstack([mesh.cells, across])))
