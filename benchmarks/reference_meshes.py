"""The meshes that adaptivity.py compares."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from firedrake_pfspin import InputError
from firedrake_pfspin._backend.collective import on_root
from firedrake_pfspin.cases.schema.case import Case, least_length_scale, smallest_cell
from firedrake_pfspin.cases.specimen.meshing import mesh_of
from firedrake_pfspin.cases.specimen.selections import Layout, lay_out
from firedrake_pfspin.errors import unknown_name
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.geometry.initial_cracks import points_on_crack
from firedrake_pfspin.meshes.refinement.bisection import Demand, graded, refined

CHANGES = {
    "adaptive": {"adapt": True, "refine": []},
    "bisected": {},
    "own": {},
    "uniform": {"size": None, "refine": []},
}


def variant(kind: str, case: Case, comm: MPI.Comm) -> tuple[Case, Layout | None]:
    if kind not in CHANGES:
        raise unknown_name("mesh", kind, CHANGES)
    case = case.updated({"mesh": CHANGES[kind]})
    most = least_length_scale(case) / smallest_cell(case)
    zones = tuple(replace(zone, resolution=min(zone.resolution, most)) for zone in case.mesh.refine)
    case = replace(case, mesh=replace(case.mesh, refine=zones))
    return case, on_root(
        comm, lambda: lay_out(case, bisected(case) if kind == "bisected" else None)
    )


def bisected(case: Case) -> MeshData:
    if not case.mesh.refine:
        raise InputError("The case has no refined zone to bisect.")
    mesh, size = mesh_of(case.updated({"mesh": CHANGES["adaptive"]})), smallest_cell(case)
    for zone in case.mesh.refine:
        path = np.array(zone.points)
        points = points_on_crack(mesh, path, size) if len(path) > 1 else path
        ones = np.ones(len(points))
        margin = zone.margin * least_length_scale(case)
        mesh = refined(mesh, graded(Demand(points, size * ones, margin * ones)))
    return mesh
