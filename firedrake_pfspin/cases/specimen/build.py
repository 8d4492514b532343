"""From a case and its layout to Firedrake's objects, on every rank."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    TestFunction,
    TrialFunction,
    VectorFunctionSpace,
    dx,
    inner,
)
from mpi4py import MPI

from firedrake_pfspin import fracture
from firedrake_pfspin.cases.schema.case import Case, MaterialData
from firedrake_pfspin.cases.specimen.layout import Layout
from firedrake_pfspin.cases.specimen.loads import Markers, probes_of, supports_and_loading
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.irreversibility import Irreversibility
from firedrake_pfspin.fracture.supports import RegionBC, fill_region, node_positions
from firedrake_pfspin.meshes.distribution import distribute
from firedrake_pfspin.meshes.geometry.bores import Bore
from firedrake_pfspin.meshes.geometry.initial_cracks import normals_near


@dataclass(frozen=True)
class Blueprint:
    """A case's problem, which can be built on any mesh that has these markers."""

    case: Case
    markers: Markers
    bores: Mapping[tuple[str, int], Bore]

    def on(self, mesh: Any) -> Specimen:
        return _specimen(self, mesh)


def prepare(case: Case, layout: Layout | None, comm: MPI.Comm) -> tuple[Blueprint, Any]:
    """The blueprint and its first mesh. `layout` is given on rank 0 only."""
    keys, bores = comm.bcast(layout and ([*layout.facets, *layout.regions], layout.bores))
    markers = {key: number for number, key in enumerate(keys, 1)}
    data, boundaries, regions = None, {}, {}
    if layout is not None:
        data = layout.mesh
        boundaries = {markers[key]: parts for key, parts in layout.facets.items()}
        regions = {markers[key]: np.flatnonzero(cells) for key, cells in layout.regions.items()}
    return Blueprint(case, markers, bores), distribute(data, boundaries, regions, comm)


def build_specimen(case: Case, layout: Layout | None, comm: MPI.Comm) -> Specimen:
    blueprint, mesh = prepare(case, layout, comm)
    return blueprint.on(mesh)


def _specimen(blueprint: Blueprint, mesh: Any) -> Specimen:
    case, markers = blueprint.case, blueprint.markers
    degree = case.model.degree
    displacements = VectorFunctionSpace(mesh, "CG", degree, name="displacement")
    space = displacements * FunctionSpace(
        mesh, "CG", case.model.phase_degree or degree, name="phase_field"
    )
    if any(load.kind == "crack_volume" for load in case.load):
        space *= FunctionSpace(mesh, "R", 0, name="pressure")
    z = Function(space)

    bcs = _phase_field_conditions(space.sub(1), markers)
    for bc in bcs:
        bc.apply(z)
    material, normal = _material_field(case, mesh, markers), _crack_normal(case, mesh, markers)
    model = fracture_model(case, material, normal, _seam_normal(mesh, markers))
    fixed, loading = supports_and_loading(case, z, model, markers, blueprint.bores)
    irreversibility = _irreversibility(case, model, z)
    probes, mass = probes_of(case, markers), None
    if case.dynamics is not None:
        density = _by_material([material.density for material in case.material], mesh, markers)
        trial, test = TrialFunction(displacements), TestFunction(displacements)
        mass = model.weight(test) * density * inner(trial, test) * dx
    return Specimen(z, model, irreversibility, bcs + fixed, loading, probes, mass)


def _phase_field_conditions(space: Any, markers: Markers) -> list[DirichletBC]:
    """Where a crack meets a grip, the later condition counts."""
    kinds = {
        "grips": (DirichletBC, 0.0),
        "intact": (RegionBC, 0.0),
        "tips": (DirichletBC, 1.0),
        "initial_crack": (RegionBC, 1.0),
    }
    return [
        kind(space, value, number)
        for name, (kind, value) in kinds.items()
        for (table, _), number in markers.items()
        if table == name
    ]


def material_of(case: Case, index: int) -> fracture.Material:
    data: MaterialData = case.material[index]
    spare = data.cohesive_strength if case.model.crack == "PF-CZM" else None
    strengths = (
        spare if data.tensile_strength is None else data.tensile_strength,
        data.compressive_strength,
    )
    rest = (data.toughness, data.length_scale, *strengths)
    try:
        if data.young_modulus is None:
            return fracture.Material(data.lame_lambda, data.shear_modulus, *rest)
        return fracture.Material.from_young_poisson(data.young_modulus, data.poisson_ratio, *rest)
    except InputError as error:
        raise InputError(f"material[{index + 1}]: {error}") from None


def fracture_model(
    case: Case,
    material: fracture.Material,
    crack_normal: Function | None = None,
    seam_normal: Function | None = None,
) -> fracture.FractureModel:
    choice = case.model
    cracks = {
        "AT1": fracture.AT1,
        "AT2": fracture.AT2,
        "PF-CZM": fracture.pf_czm(choice.softening or "linear"),
    }
    gamma = choice.star_convex_gamma
    splits = {
        "none": fracture.no_split,
        "spectral": fracture.spectral,
        "spectral-sliding": fracture.spectral_sliding,
        "volumetric-deviatoric": fracture.volumetric_deviatoric,
        "star-convex": fracture.star_convex() if gamma is None else fracture.star_convex(gamma),
    }
    residual_stiffness = choice.residual_stiffness
    if residual_stiffness is None:
        # Where c reaches 1 exactly, a node can lose all of its stiffness.
        reaches_one = (
            case.initial_crack
            or choice.sharp_tips
            or choice.irreversibility == "bounds"
            or choice.crack != "AT2"
        )
        residual_stiffness = 1e-8 if reaches_one else 0.0
    kind: Any = fracture.FractureModel
    if choice.strength:
        kind = partial(fracture.DruckerPrager, as_published=choice.strength == "kamarei")
    size = choice.correct_toughness
    return kind(
        material,
        cracks[choice.crack],
        splits[choice.split],
        residual_stiffness=residual_stiffness,
        plane_stress=choice.plane == "stress",
        corrected_for_cell_size=size if isinstance(size, bool) else Constant(size),
        axisymmetric=choice.plane == "axisymmetric",
        plate_thickness=choice.plate_thickness,
        crack_normal=crack_normal,
        seam_normal=seam_normal,
        may_lock=True,  # the default degree does not
    )


def _irreversibility(case: Case, model: fracture.FractureModel, z: Function) -> Irreversibility:
    if case.model.penalty_tolerance is not None:
        return fracture.Penalty(model, z, case.model.penalty_tolerance)
    kinds = {"penalty": fracture.Penalty, "bounds": fracture.Bounds, "history": fracture.History}
    return kinds[case.model.irreversibility](model, z)


def _material_field(case: Case, mesh: Any, markers: Markers) -> fracture.Material:
    materials = [material_of(case, i) for i in range(len(case.material))]
    if len(materials) == 1:
        return materials[0]
    constants = {}
    for name in (field.name for field in fields(fracture.Material)):
        values = [getattr(material, name) for material in materials]
        if all(value is not None for value in values):
            constants[name] = _by_material(values, mesh, markers)
    return fracture.Material(**constants)


def _crack_normal(case: Case, mesh: Any, markers: Markers) -> Function | None:
    if not case.initial_crack:
        return None
    normal = Function(space := VectorFunctionSpace(mesh, "DG", 0))
    centres = node_positions(space).dat.data_ro_with_halos
    for i, crack in enumerate(case.initial_crack):
        cells = space.cell_node_list[mesh.cell_subset(markers["initial_crack", i]).indices, 0]
        normal.dat.data_with_halos[cells] = normals_near(centres[cells], np.array(crack.points))
    return normal


def _seam_normal(mesh: Any, markers: Markers) -> Function | None:
    """Each thin cell's own: the direction in which it is thinnest."""
    if ("seams", 0) not in markers:
        return None
    normal = Function(space := VectorFunctionSpace(mesh, "DG", 0))
    cells, coordinates = mesh.cell_subset(markers["seams", 0]).indices, mesh.coordinates
    corners = coordinates.dat.data_ro_with_halos[coordinates.function_space().cell_node_list[cells]]
    axes = np.linalg.svd(corners - corners[:, :1])[2]
    normal.dat.data_with_halos[space.cell_node_list[cells, 0]] = axes[:, -1]
    return normal


def _by_material(values: list[Any], mesh: Any, markers: Markers) -> Function | Constant:
    if len(values) == 1:
        return Constant(values[0])
    field = Function(FunctionSpace(mesh, "DG", 0))
    for i, value in enumerate(values):
        fill_region(field, markers["material", i], float(value))
    return field
