"""The energies of a phase-field model, put together from its pieces."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import combinations_with_replacement

import numpy as np
import ufl
from firedrake import Constant
from mpi4py import MPI
from ufl.core.expr import Expr

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.crack_functions import AT2, CrackFunction
from firedrake_pfspin.fracture.material import Material, Scalar, require_between
from firedrake_pfspin.fracture.quadrature import measure, quadrature_degree
from firedrake_pfspin.fracture.splits import Split, spectral


@dataclass(frozen=True)
class FractureModel:
    """Small-strain brittle fracture. The defaults are the paper's model, in plane strain or 3D.

    The methods take the displacement u and the phase field c, usually from ``split(z)``.
    A broken cell keeps the fraction `residual_stiffness`. With `corrected_for_cell_size`, G_c
    is lowered so that a crack in cells of that size dissipates the material's toughness.

    The energies of a 2D mesh are those of a plate of the `plate_thickness`, or if it is
    `axisymmetric` those of the body that it sweeps around the y axis.

    `crack_normal` is a vector field: the unit normal of an initial crack in the cells that it has
    broken, and zero elsewhere. The crack's faces then touch, and slide without friction.
    """

    material: Material
    crack: CrackFunction = AT2
    split: Split = spectral
    _: KW_ONLY
    residual_stiffness: float = 0.0
    plane_stress: bool = False
    corrected_for_cell_size: Scalar | None = None
    axisymmetric: bool = False
    plate_thickness: Scalar | None = None
    crack_normal: Expr | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.residual_stiffness < 1:
            raise InputError(
                f"residual_stiffness must be 0 or more and below 1, not {self.residual_stiffness}."
            )
        if self.corrected_for_cell_size is not None:
            require_between("corrected_for_cell_size", self.corrected_for_cell_size, 0.0)
        if self.axisymmetric and (self.plane_stress or self.plate_thickness is not None):
            raise InputError("An axisymmetric model has no plane stress and no plate_thickness.")
        if self.plate_thickness is not None:
            require_between("plate_thickness", self.plate_thickness, 0.0)
            if not isinstance(self.plate_thickness, Expr):
                object.__setattr__(self, "plate_thickness", Constant(self.plate_thickness))
        if self.crack_normal is not None and len(getattr(self.crack_normal, "ufl_shape", ())) != 1:
            raise InputError(f"crack_normal must be a vector field, not {self.crack_normal!r}.")
        self.degradation(ufl.as_ufl(0.5))  # so that the crack function can refuse the material

    def energy(self, u: Expr, c: Expr) -> ufl.Form:
        """The sum of the elastic and the fracture energy."""
        return self.elastic_energy(u, c) + self.fracture_energy(c)

    def weight(self, field: Expr) -> Scalar:
        """The factor in every integral over this field's mesh: 2πx, the thickness, or 1.

        Write the work of a load with ``model.weight(u) * u`` in place of u.
        """
        if not self.axisymmetric and self.plate_thickness is None:
            return 1
        mesh = ufl.domain.extract_unique_domain(field)
        if mesh.geometric_dimension != 2:
            raise InputError("Axisymmetry and a plate_thickness need a 2D mesh.")
        return 2 * math.pi * _radius(mesh) if self.axisymmetric else self.plate_thickness

    def elastic_energy(self, u: Expr, c: Expr) -> ufl.Form:
        """The stored energy of the damaged body."""
        degraded, spared = self.split_density(u)
        return self.weight(c) * (self.degradation(c) * degraded + spared) * measure(c)

    def fracture_energy(self, c: Expr) -> ufl.Form:
        """The energy that the cracks have dissipated."""
        gradient = ufl.grad(c)
        steepness = self._crack_modulus() * self.material.length_scale
        density = self._dissipation(c) + steepness * ufl.inner(gradient, gradient)
        return self.weight(c) * density * measure(c)

    def penalty(self, c: Expr, c_old: Expr, tolerance: float = 1e-2) -> ufl.Form:
        """The energy that keeps c between `c_old` and 1. A crack heals by `tolerance`."""
        require_between("The penalty's tolerance", tolerance, 0.0, 1.0)
        material, least = self.material, ufl.min_value(c_old, 1)
        gamma = self.crack.penalty(tolerance, material) * material.toughness / material.length_scale
        healing = ufl.conditional(c < least, c - least, 0)
        # The nodes of a broken cell overshoot while c stays below 1 between them, so this limit
        # acts at the nodes. It is the stiffer one, because the forces on it are larger.
        excess = ufl.conditional(c > 1, c - 1, 0)
        at_nodes = ufl.dx(scheme="lump", degree=min(quadrature_degree(c) // 2, 2))
        weight = share = self.weight(c)
        if self.axisymmetric:  # a node on the axis stands for a ring too
            share += ufl.sqrt(abs(ufl.JacobianDeterminant(ufl.domain.extract_unique_domain(c))))
        lower = weight * gamma / 2 * healing**2 * measure(c)
        return lower + 10 * share * gamma / 2 * excess**2 * at_nodes

    def effective_toughness(self, cell_size: Scalar) -> Scalar:
        """What a crack dissipates per area in cells of this size: one row is fully broken."""
        return self._crack_modulus() * self.crack.normalisation * self._overshoot(cell_size)

    def _overshoot(self, cell_size: Scalar) -> Scalar:
        return 1 + cell_size / (self.crack.normalisation * self.material.length_scale)

    def _crack_modulus(self) -> Scalar:
        modulus = self.material.toughness / self.crack.normalisation
        cell_size = self.corrected_for_cell_size
        return modulus if cell_size is None else modulus / self._overshoot(cell_size)

    def _dissipation(self, c: Expr) -> Expr:
        return self._crack_modulus() * self.crack.dissipation(c) / self.material.length_scale

    def degradation(self, c: Expr) -> Expr:
        """The fraction of its stiffness that the material keeps."""
        kept = self.residual_stiffness
        return kept + (1 - kept) * self.crack.degradation(c, self.material)

    def split_density(self, u: Expr) -> tuple[Expr, Expr]:
        """The elastic energy density that damage degrades, and the one that it spares."""
        return self._densities(self._strain_tensor(self._strain_of(u)))

    def _densities(self, strain: Expr) -> tuple[Expr, Expr]:
        degraded, spared = self.split(strain, *self._moduli())
        if self.crack_normal is None:
            return degraded, spared
        # What a split spares would lock the crack's faces, so contact takes its place.
        lost = self._in_crack() * spared
        return degraded + lost, spared - lost + self._contact(strain)

    def _in_crack(self) -> Scalar:
        normal = self.crack_normal
        return 0 if normal is None else ufl.conditional(ufl.dot(normal, normal) > 0, 1, 0)

    def _contact(self, strain: Expr) -> Expr:
        """The energy of an initial crack's cells while they are squeezed across it."""
        normal, (lame_lambda, mu) = [*self.crack_normal], self._moduli()  # type: ignore[misc]
        gap = sum(a * strain[i, j] * b for i, a in enumerate(normal) for j, b in enumerate(normal))
        return (lame_lambda / 2 + mu) * ufl.conditional(gap < 0, gap**2, 0)

    def stress(self, u: Expr, c: Expr) -> Expr:
        """The stress in the damaged material. It is 3 by 3, also in a plane."""
        entries = self._strain_of(u)
        if not self.plane_stress:
            entries.setdefault((2, 2), ufl.zero())
        strain = {place: ufl.variable(entry) for place, entry in entries.items()}
        degraded, spared = self._densities(self._strain_tensor(strain))
        density = self.degradation(c) * degraded + spared
        upper = {(i, j): ufl.diff(density, e) / (1 + (i != j)) for (i, j), e in strain.items()}
        return _symmetric(upper, 3)

    def strengths(self) -> tuple[float, float]:
        """The largest uniaxial tension and compression that a material of numbers carries while its
        damage is even. With a split they are estimates, since damage changes the contraction."""
        poisson = float(self.material.young_modulus / self.material.shear_modulus) / 2 - 1
        size, peak, strengths = 2 if self.plane_stress else 3, self._strength_of_a_bar(), []
        for sign in (1, -1):
            strain = ufl.as_matrix(sign * np.diag([1, -poisson, -poisson][:size]))
            degraded, spared = map(float, self.split(strain, *map(float, self._moduli())))
            share = degraded / (degraded + spared)
            strengths.append(peak / math.sqrt(share) if share > 1e-12 else math.inf)
        return strengths[0], strengths[1]

    def _strength_of_a_bar(self) -> float:
        """In one dimension, where the stress g E ε and the damage are tied by -g' E ε² / 2 = w'."""
        modulus, stresses = float(self.material.young_modulus), []
        for damage in np.linspace(1e-9, 0.6, 61):
            ends = ufl.as_ufl(damage), ufl.as_ufl(damage + 1e-8)
            (g, next_g), (w, next_w) = (
                [float(function(end)) for end in ends]
                for function in (self.degradation, self._dissipation)
            )
            stresses.append(g * math.sqrt(2 * modulus * (next_w - w) / (g - next_g)))
        return max(stresses)

    def _strain_of(self, u: Expr) -> dict[tuple[int, int], Expr]:
        """The upper triangle, as far as it is not zero."""
        gradient = ufl.grad(u)
        if gradient.ufl_shape not in ((2, 2), (3, 3)):
            raise InputError("The displacement must be a vector field on a 2D or 3D mesh.")
        places = combinations_with_replacement(range(gradient.ufl_shape[0]), 2)
        strain = {(i, j): (gradient[i, j] + gradient[j, i]) / 2 for i, j in places}
        if self.axisymmetric:
            strain[2, 2] = 2 * math.pi * u[0] / self.weight(u)
        return strain

    def _strain_tensor(self, upper: Mapping[tuple[int, int], Expr]) -> Expr:
        """From the upper triangle, as far as the mesh has one."""
        if self.plane_stress and (2, 2) in upper:
            raise InputError("Plane stress needs a 2D mesh, and this one is 3D.")
        return _symmetric(upper, 2 if self.plane_stress else 3)

    def _moduli(self) -> tuple[Scalar, Scalar]:
        lame_lambda, mu = self.material.lame_lambda, self.material.shear_modulus
        if self.plane_stress:
            lame_lambda = 2 * lame_lambda * mu / (lame_lambda + 2 * mu)
        return lame_lambda, mu


def _radius(mesh: ufl.Mesh) -> Expr:
    radii = mesh.coordinates.dat.data_ro[:, 0]
    least = mesh.comm.allreduce(radii.min(initial=math.inf), MPI.MIN)
    require_radii(least, mesh.comm.allreduce(radii.max(initial=-math.inf), MPI.MAX))
    return ufl.SpatialCoordinate(mesh)[0]


def require_radii(least: float, largest: float) -> None:
    if least < -1e-6 * (largest - least):
        raise InputError(
            f"In axisymmetry x is the radius, which cannot be negative, but the mesh reaches "
            f"x = {least:g}. Mesh the half on the right of the y axis."
        )


def _symmetric(upper: Mapping[tuple[int, int], Expr], size: int) -> Expr:
    indices = range(size)
    return ufl.as_matrix([[upper.get((min(i, j), max(i, j)), 0) for j in indices] for i in indices])
