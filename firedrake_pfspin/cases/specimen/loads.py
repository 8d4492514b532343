"""From a case's supports, loads and probes to the pieces that a script would make."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, DirichletBC, Function, assemble, split

from firedrake_pfspin import fracture
from firedrake_pfspin.cases.schema.case import Case
from firedrake_pfspin.cases.schema.load_tables import Gauge, Load
from firedrake_pfspin.cases.specimen.loading import Factor, Force, Injection, Loading, Motion
from firedrake_pfspin.cases.specimen.prescribed_motion import Key, held_axes
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.amplitude import Amplitude
from firedrake_pfspin.fracture.probes import Probe
from firedrake_pfspin.fracture.quadrature import measure
from firedrake_pfspin.fracture.supports import AxisBC
from firedrake_pfspin.meshes.geometry.bores import Bore
from firedrake_pfspin.meshes.selection import AXES

Markers = Mapping[Key, int]


def supports_and_loading(
    case: Case,
    z: Function,
    model: fracture.FractureModel,
    markers: Markers,
    bores: Mapping[Key, Bore],
) -> tuple[list[DirichletBC], Loading]:
    space, u = z.function_space().sub(0), split(z)[0]
    modulus, weight = model.material.young_modulus, model.weight(u)
    fixed: list[DirichletBC] = [AxisBC(space.sub(0), 0.0, ())] if model.axisymmetric else []
    motions, forces, pins, platens, injection = [], [], [], [], None
    factors = {
        (amplitude, *rest): Factor(Amplitude(amplitude) if amplitude else None, *rest)
        for amplitude, *rest in (load.history for load in case.load)
    }
    for table in ("support", "load"):
        for i, entry in enumerate(getattr(case, table)):
            marker, held = markers[table, i], held_axes(entry, len(u))
            factor = factors[entry.history] if table == "load" else None
            if factor and entry.kind == "crack_volume":
                injection = _injection(entry, factor, z, model, marker)
            elif factor and not held:
                forces.append(_force(entry, factor, z, model, marker))
            if factor and entry.rigid:
                force = [entry.components.get(axis) for axis in range(len(u))]
                platens.append(fracture.Platen(u, ufl.ds(marker), force, modulus, weight))
            for axis, rate in held.items():
                bc = DirichletBC(space.sub(axis), rate, marker)
                if factor and rate:
                    whole = tuple(held.get(each, 0.0) for each in range(len(u)))
                    motions.append(Motion(bc, rate, factor, whole, entry.pin))
                elif not entry.pin:
                    fixed.append(bc)
            if entry.pin:
                scale, (centre, direction) = factor.value if factor else 1, bores[table, i]
                path = [scale * Constant(held[a]) if a in held else None for a in range(len(u))]
                pin = fracture.Pin(u, ufl.ds(marker), centre, path, weight * modulus, direction)
                pins.append(pin)
    is_time, is_conjugate = case.dynamics is not None, case.output.reaction == "conjugate"
    return fixed, Loading(motions, forces, pins, is_time, platens, injection, is_conjugate)


def _injection(
    load: Load, factor: Factor, z: Function, model: fracture.FractureModel, marker: int
) -> Injection:
    (u, c, pressure), volume = split(z), Constant(load.magnitude) * factor.value
    region, weighted = measure(c)(marker), model.weight(u) * u
    work = fracture.crack_volume_work(volume, pressure, weighted, model.degradation(c), region)
    return Injection(work, z.subfunctions[2], load.magnitude, factor)


def _force(
    load: Load, factor: Factor, z: Function, model: fracture.FractureModel, marker: int
) -> Force:
    (u, c), mesh = split(z)[:2], z.subfunctions[1].function_space().mesh()
    degree, weight = z.subfunctions[0].ufl_element().degree() + 1, model.weight(u)
    over = (ufl.dx if load.acts_on_cells else ufl.ds)(marker, domain=mesh, degree=degree)
    extent = 1 if load.kind == "crack_pressure" else assemble(Constant(1.0) * weight * over)
    components = np.array([load.components.get(axis, 0.0) for axis in range(len(u))])
    if load.force and not extent > 0:
        raise InputError("A force needs a boundary with an area, and the axis has none.")
    components /= extent if load.force else 1
    density, u = Constant(components if load.components else load.magnitude), weight * u

    def work(scale: Constant | int) -> ufl.Form:
        if load.kind == "crack_pressure":
            region = over(metadata=measure(c).metadata())
            return fracture.crack_pressure_work(scale * density, u, model.degradation(c), region)
        if load.kind == "pressure":
            return fracture.pressure_work(scale * density, u, over)
        return scale * ufl.dot(density, u) * over

    size = float(np.linalg.norm(components))
    heading = tuple((components / size).round(9)) if size else (load.kind, marker)
    return Force(work, (load.magnitude or size) * extent, factor, heading)


def probes_of(case: Case, markers: Markers) -> dict[str, Any]:
    """By name, what makes each probe on a specimen."""
    return {
        gauge.name: partial(_probe, gauge, markers.get(("probe", i)))
        for i, gauge in enumerate(case.probe)
    }


def _probe(gauge: Gauge, marker: int | None, specimen: Specimen) -> Probe:
    u, direction = specimen.z.subfunctions[0], AXES.index(gauge.axis)
    if gauge.displacement:
        return Probe.displacement(u, gauge.points[0], direction)
    if gauge.opening:
        return Probe.opening(u, gauge.points[0], gauge.points[1], direction)
    if gauge.j_integral:
        model, work = specimen.model, specimen.loading.work
        energy = model.elastic_energy(*split(specimen.z)[:2]) - (0 if work is None else work)
        if specimen.mass is not None:  # the work of d'Alembert's force
            fields = specimen.acceleration, split(specimen.z)[0]
            energy += ufl.replace(
                specimen.mass, dict(zip(specimen.mass.arguments(), fields, strict=True))
            )
        ring = {"around": gauge.points[0], "radius": gauge.radius} if gauge.radius else {}
        # Materials and initial cracks are regions of the mesh, whose borders add their own forces.
        moving = [each for each in energy.coefficients() if each is not specimen.acceleration]
        along_front = Probe.j_integral(energy, direction, marker, moving=moving, **ring)
        return Probe(lambda: along_front() / float(model.plate_thickness or 1))
    bc = DirichletBC(specimen.z.function_space().sub(0).sub(direction), 0, marker)
    return Probe.reaction(specimen.support_forces, bc, direction)
