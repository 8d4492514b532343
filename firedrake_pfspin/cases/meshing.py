"""A case's first mesh."""

from pathlib import Path

from firedrake_pfspin.cases.case import Case, least_length_scale, smallest_cell
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.conversion.extrusion import extruded
from firedrake_pfspin.meshes.conversion.tidying import tidied
from firedrake_pfspin.meshes.conversion.to_simplices import as_simplices
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.generation.by_netgen import generate, require_few_enough
from firedrake_pfspin.meshes.generation.outline import Outline
from firedrake_pfspin.meshes.readers.files import is_geometry, read_file


def mesh_of(case: Case) -> MeshData:
    source = case.mesh
    if source.file is None or is_geometry(Path(source.file)):
        if source.facets is not None:
            raise InputError("mesh.facets goes with a finished mesh, not with a geometry.")
        shape = Outline(source.outline, source.holes) if source.file is None else Path(source.file)
        sizes = (least_length_scale(case), source.size, source.refine, source.cells)
        mesh = generate(shape, *sizes, smallest_cell(case) if source.adapt else None)
    elif source.size or source.refine or source.cells:
        raise InputError("mesh.size, mesh.refine and mesh.cells cannot change a finished mesh.")
    else:
        mesh = read_file(Path(source.file), None if source.facets is None else Path(source.facets))
    if source.adapt and mesh.cell_type in ("quad", "hexahedron"):
        mesh = tidied(as_simplices(mesh))
    if source.thickness is not None:
        require_few_enough(len(mesh.cells) * source.layers * (1 if mesh.cell_type == "quad" else 3))
        mesh = tidied(extruded(mesh, source.thickness, source.layers))
    if case.model.plane is not None and mesh.shape.dimension == 3:
        raise InputError(f"model.plane = {case.model.plane!r} needs a 2D mesh, and this one is 3D.")
    return mesh
