"""A case's first mesh, within its limit."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from firedrake_pfspin.cases.schema.case import (
    Case,
    least_length_scale,
    most_unknowns,
    smallest_cell,
)
from firedrake_pfspin.errors import InputError, MeshLimitError
from firedrake_pfspin.fracture.kinematics import require_radii
from firedrake_pfspin.meshes.conversion.extrusion import extruded
from firedrake_pfspin.meshes.conversion.tidying import tidied
from firedrake_pfspin.meshes.conversion.to_simplices import as_simplices
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.generation.by_netgen import generate
from firedrake_pfspin.meshes.generation.outline import Outline
from firedrake_pfspin.meshes.limits import TooManyVerticesError, require_few_enough, require_within
from firedrake_pfspin.meshes.readers.files import is_geometry, read_file


def mesh_of(case: Case) -> MeshData:
    with within_limit(case, "The first mesh needs", "the cell size"):
        mesh = _made(case)
        require_room(case, mesh)
    return mesh


def most_vertices(case: Case, dimension: int) -> float:
    """A mesh of simplices has at least `dimension` edges to a vertex, if it is not tiny."""
    nodes = 1 if case.model.degree == 1 else 1 + dimension
    return most_unknowns(case) / (dimension * nodes + 1) if case.mesh.adapt else math.inf


def require_room(case: Case, mesh: MeshData) -> None:
    if case.mesh.adapt:
        degrees = [case.model.degree] * mesh.shape.dimension
        degrees.append(case.model.phase_degree or case.model.degree)
        unknowns = sum(len(mesh.points) + (len(mesh.edges) if d == 2 else 0) for d in degrees)
        require_within(unknowns, most_unknowns(case))


@contextmanager
def within_limit(case: Case, cause: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except TooManyVerticesError:
        raise MeshLimitError(
            f"{cause} more than the limit of {most_unknowns(case):,} unknowns. "
            f"Raise mesh.max_unknowns, or {remedy}."
        ) from None


def _made(case: Case) -> MeshData:
    source = case.mesh
    sheets = 1 if source.thickness is None else source.layers + 1
    most = most_vertices(case, 2 if sheets == 1 else 3) / sheets
    if source.file is None or is_geometry(Path(source.file)):
        if source.facets is not None:
            raise InputError("mesh.facets goes with a finished mesh, not with a geometry.")
        outline = Outline(source.outline, source.holes, source.cut)
        shape = outline if source.file is None else Path(source.file)
        sizes = (least_length_scale(case), source.size, source.refine, source.cells)
        mesh = generate(shape, *sizes, smallest_cell(case) if source.adapt else None, most)
    elif source.size or source.refine or source.cells:
        raise InputError("mesh.size, mesh.refine and mesh.cells cannot change a finished mesh.")
    else:
        mesh = read_file(Path(source.file), None if source.facets is None else Path(source.facets))
    if mesh.is_axisymmetric and case.model.plane is None:
        raise InputError('The mesh has axisymmetric elements. Set model.plane = "axisymmetric".')
    if source.adapt and mesh.cell_type in ("quad", "hexahedron"):
        mesh = tidied(as_simplices(mesh))
    if source.thickness is not None:
        require_within(len(mesh.points), most)
        require_few_enough(len(mesh.cells) * source.layers * (1 if mesh.cell_type == "quad" else 3))
        mesh = tidied(extruded(mesh, source.thickness, source.layers))
    for key in ("plane", "plate_thickness") if mesh.shape.dimension == 3 else ():
        if (value := getattr(case.model, key)) is not None:
            raise InputError(f"model.{key} = {value!r} needs a 2D mesh, and this one is 3D.")
    if case.model.plane == "axisymmetric":
        require_radii(mesh.points[:, 0].min(), mesh.points[:, 0].max())
    return mesh
