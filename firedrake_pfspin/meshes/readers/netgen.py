"""Netgen's meshes, from a file or from its generator."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.text import read_bytes

Arrays = tuple[np.ndarray, np.ndarray, dict[str, list[np.ndarray]], dict[str, np.ndarray]]


def read_netgen(path: Path) -> MeshData:
    from netgen.meshing import Mesh

    if b"endmesh" not in read_bytes(path):
        raise InputError("The file is cut off: it has no line 'endmesh'.")
    mesh = Mesh()
    mesh.Load(str(path))
    return from_netgen(mesh)


def from_netgen(generated: Any) -> MeshData:
    points, cells, boundaries, regions = arrays_of(generated)
    if (cells < 0).any():
        raise InputError("The Netgen mesh mixes cell types. Use one type throughout.")
    types = {3: "triangle", 4: "tetra" if len(generated.Elements3D()) else "quad"}
    if cells.shape[1] not in types:
        raise InputError("The Netgen mesh must be of first-order triangles, quads or tetrahedra.")
    return MeshData(points, types[cells.shape[1]], cells, boundaries, regions)


def arrays_of(mesh: Any) -> Arrays:
    """Points, cells padded with -1, boundaries and regions, under their numbers and names."""
    dimension = 3 if len(mesh.Elements3D()) else 2
    cells = (mesh.Elements3D() if dimension == 3 else mesh.Elements2D()).NumPy()
    regions: dict[str, list[int]] = defaultdict(list)
    boundaries = defaultdict(list)

    def names(number: int, of_dimension: int) -> list[str]:
        name = mesh.GetRegionNames(dim=of_dimension)[number - 1 : number]
        return [str(number), *(n for n in name if n not in ("", "default"))]

    for number in np.unique(cells["index"]):
        for name in names(number, dimension):
            regions[name].extend(np.flatnonzero(cells["index"] == number))
    facets = defaultdict(list)
    for facet in mesh.Elements2D() if dimension == 3 else mesh.Elements1D():
        facets[facet.index].append([vertex.nr - 1 for vertex in facet.vertices])
    for number, rows in facets.items():
        for name in names(number, dimension - 1):
            boundaries[name].append(np.array(rows))
    vertices = cells["nodes"] - 1
    vertices = vertices[:, (vertices >= 0).any(axis=0)]
    members = {name: np.array(numbers) for name, numbers in regions.items()}
    return np.array(mesh.Coordinates()), vertices, dict(boundaries), members
