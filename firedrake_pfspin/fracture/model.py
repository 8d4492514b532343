"""The energies of a phase-field model, put together from its pieces."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import ufl
from firedrake import Constant
from ufl.core.expr import Expr

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.cell_size import cell_widths
from firedrake_pfspin.fracture.crack_functions import AT2, CrackFunction
from firedrake_pfspin.fracture.kinematics import (
    is_linear,
    mesh_of,
    radius_of,
    symmetric,
    tangents_of,
)
from firedrake_pfspin.fracture.material import Material, Scalar, require_between, value_range
from firedrake_pfspin.fracture.quadrature import degrees_of, measure
from firedrake_pfspin.fracture.splits import Split, grip_of_faces, spectral_sliding

#: However coarse its cells are, a crack's profile keeps this share of its energy.
_NARROWEST = 0.5
#: The share of material in a seam's cells, so that their inner nodes are not quite free.
_SEAM_FILLING = 1e-12
#: Of the material's. Those cells are so thin that this is ten times a cell beside them.
_SEAM_STIFFNESS = 1e-3
#: From there on, linear elements are too stiff by over a tenth in bending.
_LOCKING_POISSON_RATIO = 0.49


@dataclass(frozen=True)
class FractureModel:
    """Small-strain brittle fracture, in plane strain or 3D unless you say otherwise.

    The methods take the displacement u and the phase field c, usually from ``split(z)``.
    A broken cell keeps the fraction `residual_stiffness`.

    A crack breaks a whole row of cells, so its profile is narrowed until it dissipates the
    material's toughness all the same. `corrected_for_cell_size` is True for each cell's own size,
    a number or a field for that size, or False for no correction.

    Linear elements lock in nearly incompressible material, and are refused unless it `may_lock`.

    The energies of a 2D mesh are those of a plate of the `plate_thickness`, or if it is
    `axisymmetric` those of the body that it sweeps around the y axis.

    `crack_normal` is a vector field: the unit normal of an initial crack in the cells that it has
    broken, and zero elsewhere. The crack's faces then touch, and slide without friction.
    `seam_normal` is the same for cells that fill a seam, and are a ten-thousandth as thick as they
    are wide. They hold no material, and only keep its faces from passing through each other.
    """

    material: Material
    crack: CrackFunction = AT2
    split: Split = spectral_sliding
    _: KW_ONLY
    residual_stiffness: float = 0.0
    plane_stress: bool = False
    corrected_for_cell_size: Scalar | bool | None = True
    axisymmetric: bool = False
    plate_thickness: Scalar | None = None
    crack_normal: Expr | None = None
    seam_normal: Expr | None = None
    may_lock: bool = False
    _widths: dict[Any, Expr] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not 0 <= self.residual_stiffness < 1:
            raise InputError(
                f"residual_stiffness must be 0 or more and below 1, not {self.residual_stiffness}."
            )
        if not isinstance(self.corrected_for_cell_size, bool | None):
            require_between("corrected_for_cell_size", self.corrected_for_cell_size, 0.0)
        if self.axisymmetric and (self.plane_stress or self.plate_thickness is not None):
            raise InputError("An axisymmetric model has no plane stress and no plate_thickness.")
        if self.plate_thickness is not None:
            require_between("plate_thickness", self.plate_thickness, 0.0)
            if not isinstance(self.plate_thickness, Expr):
                object.__setattr__(self, "plate_thickness", Constant(self.plate_thickness))
        for name in ("crack_normal", "seam_normal"):
            normal = getattr(self, name)
            if normal is not None and len(getattr(normal, "ufl_shape", ())) != 1:
                raise InputError(f"{name} must be a vector field, not {normal!r}.")
        self.degradation(ufl.as_ufl(0.5))  # so that the crack function can refuse the material

    def energy(self, u: Expr, c: Expr) -> ufl.Form:
        """The sum of the elastic and the fracture energy."""
        return self.elastic_energy(u, c) + self.fracture_energy(c)

    def weight(self, field: Expr) -> Scalar:
        """The factor in every integral over this field's mesh: 2πx, the thickness, or 1.

        Write the work of a load with ``model.weight(u) * u`` in place of u.
        """
        if self.seam_normal is None:
            return self.depth(field)
        return self.depth(field) * ufl.conditional(_is_set(self.seam_normal), _SEAM_FILLING, 1)

    def depth(self, field: Expr) -> Scalar:
        if not self.axisymmetric and self.plate_thickness is None:
            return 1
        mesh = ufl.domain.extract_unique_domain(field)
        if (mesh.geometric_dimension if self.axisymmetric else mesh.topological_dimension) != 2:
            raise InputError("Axisymmetry and a plate_thickness need a 2D mesh.")
        return 2 * math.pi * radius_of(mesh) if self.axisymmetric else self.plate_thickness

    def elastic_energy(self, u: Expr, c: Expr) -> ufl.Form:
        """The stored energy of the damaged body."""
        return self.weight(c) * self.elastic_density(u, c) * measure(u, c)

    def elastic_density(self, u: Expr, c: Expr) -> Expr:
        degraded, spared = self._densities(self.strain_tensor(self._strain_of(u)), c)
        return self.degradation(c) * degraded + spared

    def fracture_energy(self, c: Expr) -> ufl.Form:
        """The energy that the cracks have dissipated."""
        gradient = ufl.grad(c)
        # Slight damage keeps its width, or a crack would start too early at a blunt feature.
        narrowing = 1 - (1 - self._narrowing(self._cell_size(c))) * c / self.crack.mean_damage
        steepness = self._crack_modulus() * self.material.length_scale * narrowing**2
        density = self._dissipation(c) + steepness * ufl.inner(gradient, gradient)
        return self.weight(c) * density * measure(c)

    def penalty(self, c: Expr, c_old: Expr, tolerance: float = 1e-2) -> ufl.Form:
        """The energy that keeps c between `c_old` and 1. A crack heals by `tolerance`."""
        require_between("The penalty's tolerance", tolerance, 0.0, 1.0)
        material, least = self._calibrated(c), ufl.min_value(c_old, 1)
        gamma = self.crack.penalty(tolerance, material) * material.toughness / material.length_scale
        healing = ufl.conditional(c < least, c - least, 0)
        # The nodes of a broken cell overshoot while c stays below 1 between them, so this limit
        # acts at the nodes. It is the stiffer one, because the forces on it are larger.
        excess = ufl.conditional(c > 1, c - 1, 0)
        at_nodes = ufl.dx(scheme="lump", degree=1 if min(degrees_of(c)) < 2 else 2)
        weight = share = self.weight(c)
        if self.axisymmetric:  # a node on the axis stands for a ring too
            share += ufl.sqrt(abs(ufl.JacobianDeterminant(ufl.domain.extract_unique_domain(c))))
        lower = weight * gamma / 2 * healing**2 * measure(c)
        return lower + 10 * share * gamma / 2 * excess**2 * at_nodes

    def effective_toughness(self, cell_size: Scalar) -> Scalar:
        """What a crack dissipates per area in cells of this size: one row is fully broken."""
        narrowing = self._narrowing(self._assumed_size(cell_size))
        return self.material.toughness * (self._row_share(cell_size) + narrowing)

    def _assumed_size(self, cell_size: Scalar) -> Scalar | None:
        """That for which the toughness is corrected, in cells of this size."""
        return cell_size if self.corrected_for_cell_size is True else self._cell_size(0)

    def _row_share(self, cell_size: Scalar) -> Scalar:
        """The share of the toughness that a broken row of cells dissipates."""
        return cell_size / (self.crack.normalisation * self.material.length_scale)

    def _narrowing(self, cell_size: Scalar | None) -> Scalar:
        """The profile's dissipation is in proportion to its width, and the strength does not
        depend on that. So it is narrowed by the broken row's share."""
        if cell_size is None:
            return 1
        return ufl.max_value(1 - self._row_share(cell_size), _NARROWEST)

    def _cell_size(self, c: Expr) -> Scalar | None:
        """That for which the toughness is corrected."""
        if (given := self.corrected_for_cell_size) is not True:
            return None if given is False else given
        if (mesh := mesh_of(c)) is None:
            return None
        if mesh not in self._widths:
            self._widths[mesh] = cell_widths(mesh)
        return self._widths[mesh]

    def _crack_modulus(self) -> Scalar:
        return self.material.toughness / self.crack.normalisation

    def _calibrated(self, c: Expr) -> Material:
        """The material as a crack function should see it, which knows only the energy σ² / 2E of a
        bar. So its strength is that of the bar whose energy is the one that drives damage here."""
        if self.material.tensile_strength is None:
            return self.material
        mesh = mesh_of(c)
        is_plane = mesh is not None and mesh.topological_dimension == 2
        share = self.driving_share(1, is_plane and not self.axisymmetric)
        material = copy(self.material)  # a new one would check all its fields again
        strength = material.tensile_strength * ufl.sqrt(share)
        object.__setattr__(material, "tensile_strength", strength)
        return material

    def driving_share(self, sign: int, is_plane: bool) -> Scalar:
        """The degraded energy under a uniaxial stress, as a share of σ² / 2E."""
        young, shear = self.material.young_modulus, self.material.shear_modulus
        poisson = young / shear / 2 - 1
        if self.plane_stress:
            strains = [1, -poisson]
        elif is_plane:
            strains = [1 - poisson**2, -poisson * (1 + poisson), 0]
        else:
            strains = [1, -poisson, -poisson]
        strain = symmetric({(i, i): sign * each for i, each in enumerate(strains)}, len(strains))
        return 2 * self.split(strain, *self.moduli())[0] / young

    def _dissipation(self, c: Expr) -> Expr:
        return self._crack_modulus() * self.crack.dissipation(c) / self.material.length_scale

    def degradation(self, c: Expr) -> Expr:
        """The fraction of its stiffness that the material keeps."""
        kept = self.residual_stiffness
        return kept + (1 - kept) * self.crack.degradation(c, self._calibrated(c))

    def split_density(self, u: Expr) -> tuple[Expr, Expr]:
        """The elastic energy density that damage degrades, and the one that it spares."""
        return self._densities(self.strain_tensor(self._strain_of(u)))

    def _densities(self, strain: Expr, c: Expr = 0) -> tuple[Expr, Expr]:
        degraded, spared, *sliding = self.split(strain, *self.moduli())
        spared += sum(self.grip(c) * part for part in sliding)
        if self.crack_normal is not None:
            # What a split spares would lock the crack's faces, so contact takes its place.
            lost = self.in_crack() * spared
            contact = self.contact(strain, self.crack_normal)
            degraded, spared = degraded + lost, spared - lost + contact
        if self.seam_normal is not None:
            in_seam = ufl.conditional(_is_set(self.seam_normal), 1, 0)
            filling = self.moduli()[1] * ufl.inner(strain, strain)
            contact = _SEAM_STIFFNESS / _SEAM_FILLING * self.contact(strain, self.seam_normal)
            degraded *= 1 - in_seam
            spared = (1 - in_seam) * spared + in_seam * filling + contact
        return degraded, spared

    def grip(self, c: Expr) -> Expr:
        return self.residual_stiffness + (1 - self.residual_stiffness) * grip_of_faces(c)

    def in_crack(self) -> Scalar:
        return 0 if self.crack_normal is None else ufl.conditional(_is_set(self.crack_normal), 1, 0)

    def contact(self, strain: Expr, normal: Expr) -> Expr:
        """The energy of a crack's cells while they are squeezed across it."""
        entries, (lame_lambda, mu) = [*enumerate(normal)], self.moduli()
        gap = sum(a * strain[i, j] * b for i, a in entries for j, b in entries)
        return (lame_lambda / 2 + mu) * ufl.conditional(gap < 0, gap**2, 0)

    def stress(self, u: Expr, c: Expr) -> Expr:
        """The stress in the damaged material. It is 3 by 3, also in a plane."""
        entries = self._strain_of(u)
        if not self.plane_stress:
            entries.setdefault((2, 2), ufl.zero())
        strain = {place: ufl.variable(entry) for place, entry in entries.items()}
        degraded, spared = self._densities(self.strain_tensor(strain), c)
        density = self.degradation(c) * degraded + spared
        if self.seam_normal is not None:
            density *= self.weight(u) / self.depth(u)
        upper = {(i, j): ufl.diff(density, e) / (1 + (i != j)) for (i, j), e in strain.items()}
        stress = symmetric(upper, 3)
        if (tangents := tangents_of(u)) is None:
            return stress
        axes = ufl.as_matrix([[*row] for row in (*tangents, ufl.cross(*tangents))])
        return axes.T * stress * axes

    def strengths(self, plane_strain: bool = False) -> tuple[float, float]:
        """The largest uniaxial tension and compression that a material of numbers carries while its
        damage is even: in a solid, in plane stress if the model has that, or in `plane_strain`.

        For AT2 with a split they are estimates, since damage changes the contraction.
        """
        shares = [float(self.driving_share(sign, plane_strain)) for sign in (1, -1)]
        material = self.material
        if material.tensile_strength is not None:
            strength = float(material.tensile_strength) * math.sqrt(shares[0])
            material = replace(material, tensile_strength=strength, compressive_strength=None)
        peak = self._strength_of_a_bar(material)
        tension, compression = (peak / math.sqrt(s) if s > 1e-12 else math.inf for s in shares)
        return tension, compression

    def _strength_of_a_bar(self, material: Material) -> float:
        """In one dimension, where the stress g E ε and the damage are tied by -g' E ε² / 2 = w'."""
        modulus, stresses = float(material.young_modulus), []
        for damage in np.linspace(1e-9, 0.6, 61):
            ends = ufl.as_ufl(damage), ufl.as_ufl(damage + 1e-8)
            (g, next_g), (w, next_w) = (
                [float(function(end)) for end in ends]
                for function in (lambda c: self.crack.degradation(c, material), self._dissipation)
            )
            stresses.append(g * math.sqrt(2 * modulus * (next_w - w) / (g - next_g)))
        return max(stresses)

    def _strain_of(self, u: Expr) -> dict[tuple[int, int], Expr]:
        """The upper triangle, as far as it is not zero."""
        gradient = ufl.grad(u)
        if gradient.ufl_shape not in ((2, 2), (3, 3)):
            raise InputError("The displacement must be a vector field on a 2D or 3D mesh.")
        self._require_no_locking(u)
        if (tangents := tangents_of(u)) is not None:
            gradient = ufl.as_matrix(
                [[ufl.dot(a, gradient * b) for b in tangents] for a in tangents]
            )
        places = combinations_with_replacement(range(gradient.ufl_shape[0]), 2)
        strain = {(i, j): (gradient[i, j] + gradient[j, i]) / 2 for i, j in places}
        if self.axisymmetric:
            strain[2, 2] = 2 * math.pi * u[0] / self.depth(u)
        return strain

    def _require_no_locking(self, u: Expr) -> None:
        if self.may_lock or self.plane_stress or not is_linear(u):
            return
        poisson = value_range(self.material.young_modulus / self.material.shear_modulus)[1] / 2 - 1
        if poisson > _LOCKING_POISSON_RATIO + 1e-9:
            raise InputError(
                f"Linear elements lock at Poisson's ratio {poisson:.6g}, and would be far too "
                "stiff. Give the displacement the degree 2, or pass may_lock=True."
            )

    def strain_tensor(self, upper: Mapping[tuple[int, int], Expr]) -> Expr:
        """From the upper triangle, as far as the mesh has one."""
        if self.plane_stress and (2, 2) in upper:
            raise InputError("Plane stress needs a 2D mesh, and this one is 3D.")
        return symmetric(upper, 2 if self.plane_stress else 3)

    def moduli(self) -> tuple[Scalar, Scalar]:
        lame_lambda, mu = self.material.lame_lambda, self.material.shear_modulus
        if self.plane_stress:
            lame_lambda = 2 * lame_lambda * mu / (lame_lambda + 2 * mu)
        return lame_lambda, mu


def _is_set(normal: Expr) -> Expr:
    return ufl.gt(ufl.dot(normal, normal), 0)
