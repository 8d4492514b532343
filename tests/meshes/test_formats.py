"""Random meshes in each format come back whole, and damaged ones never as another mesh."""

import contextlib
import warnings
from functools import partial

import numpy as np
import pytest
from random_meshes import BOUNDARIES, FORMATS, REGIONS, random_box
from scipy.spatial import ConvexHull

from firedrake_pfspin import InputError
from firedrake_pfspin.meshes.data import vertices_of
from firedrake_pfspin.meshes.readers import isolation
from firedrake_pfspin.meshes.readers.files import read_file
from firedrake_pfspin.meshes.selection import select_boundary, select_cells


def measure(mesh, rows):
    """Of plane facets, or of cells by the divergence theorem, which is exact for warped faces."""
    corners = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))[rows]
    if rows.shape[1] == 2:
        return np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1).sum()
    if rows.shape[1] != mesh.cells.shape[1] or mesh.shape.dimension == 2:
        return np.linalg.norm(areas(corners), axis=1).sum()
    faces = [corners[:, facet] for facet in mesh.shape.facets]
    return sum((areas(face) * face.mean(axis=1)).sum() for face in faces) / 3


def areas(corners):
    return np.cross(corners, np.roll(corners, -1, axis=1)).sum(axis=1) / 2


def either(name, number, catalogue):
    """The name, if the format has names."""
    return (name if name in catalogue.names else number,)


def region_measure(number, mesh):
    selection = either(REGIONS[number], number, mesh.region_catalogue)
    return measure(mesh, mesh.cells[select_cells(mesh, selection)])


def boundary_measure(number, mesh):
    selection = either(BOUNDARIES[number], number, mesh.boundary_catalogue)
    return sum(measure(mesh, part) for part in select_boundary(mesh, selection))


GROUP_MEASURES = [partial(of, n) for of in (region_measure, boundary_measure) for n in (1, 2)]


@pytest.mark.parametrize("name", FORMATS)
def test_random_mesh_keeps_its_measure_and_groups(name, tmp_path):
    write, mixtures = FORMATS[name]
    for seed, types in enumerate(mixtures * 2):
        box = random_box([seed, *name.encode()], types)
        write(tmp_path / name, box)
        mesh = read_file(tmp_path / name)
        assert [of(mesh) for of in GROUP_MEASURES] == pytest.approx(box.measures(), rel=1e-7)
        # Pieces that did not conform would leave facets inside that only one cell has.
        surface = ConvexHull(mesh.points).area
        assert measure(mesh, mesh.exterior_facets) == pytest.approx(surface, rel=1e-7)
        for (number, label), height in zip(BOUNDARIES.items(), (0, box.sides[1]), strict=True):
            parts = select_boundary(mesh, either(label, number, mesh.boundary_catalogue))
            assert mesh.points[vertices_of(parts), 1] == pytest.approx(height)


def cut_off(data, rng):
    end = rng.integers(1, len(data))
    return data[: end if rng.random() < 0.5 else data.rfind(b"\n", 0, end) + 1 or end]


def overwritten(data, rng):
    start = rng.integers(len(data))
    return data[:start] + rng.bytes(60) + data[start + 60 :]


def with_a_gap(data, rng):
    start = rng.integers(len(data))
    return data[:start] + data[start + rng.integers(100, 300) :]


def shuffled(data, rng):
    pieces = [data[i : i + 37] for i in range(0, len(data), 37)]
    return b"".join(pieces[i] for i in rng.permutation(len(pieces)))


def misreadings(name, folder, seeds):
    write, mixtures = FORMATS[name]
    path = folder / name
    for seed in seeds:
        rng = np.random.default_rng([seed, *name.encode()])
        box = random_box(rng, mixtures[seed % len(mixtures)])
        write(path, box)
        target = path.with_suffix(".h5") if name == "hdf.xdmf" and seed % 2 else path
        whole = target.read_bytes()
        for damage in (cut_off, cut_off, overwritten, with_a_gap, shuffled):
            target.write_bytes(damage(whole, rng))
            try:
                with warnings.catch_warnings(action="error", category=RuntimeWarning):
                    mesh = read_file(path)
            except InputError as error:
                assert name in str(error)
                continue
            found = [measure(mesh, mesh.cells) / box.sides.prod()]
            for of, expected in zip(GROUP_MEASURES, box.measures(), strict=True):
                with contextlib.suppress(InputError):
                    found.append(of(mesh) / expected)
            if found != pytest.approx([1] * len(found), rel=1e-7):
                yield seed, damage.__name__, found


@pytest.mark.parametrize("name", FORMATS)
def test_damaged_file_is_refused_or_still_the_same_mesh(name, tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "SECONDS", 1)
    assert not list(misreadings(name, tmp_path, range(4)))
