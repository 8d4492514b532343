"""Fits the strength surface's δ, so that a crack that surfs on a mode I field has J = G_c.

Usage: python benchmarks/strength_fit.py strain|stress [--materials N] [--seed S]
It prints the gaps of the model as it is, and the factors that would be best.
"""

import argparse
import math
from dataclasses import dataclass, field

import firedrake as fd
import numpy as np

from firedrake_pfspin import Probe, preset
from firedrake_pfspin.fracture import Bounds, DruckerPrager, Material
from firedrake_pfspin.fracture.drucker_prager import delta_terms

#: With l = 1 and a tensile strength of 1.
MODULUS = 1000.0
#: J goes with about this power of δ.
POWER = 0.6


@dataclass(frozen=True)
class Trial(DruckerPrager):
    delta: fd.Constant = field(default_factory=lambda: fd.Constant(1.0), kw_only=True)

    def _fitted_delta(self, reach: float, overshoot: float) -> fd.Constant:
        return self.delta


def surfed(model: DruckerPrager, cell: float, size: float) -> float:
    """J over the toughness, in a strip of the half-height `size`."""
    material, count = model.material, round(size / cell)
    size, top = count * cell, (count + 0.5) * cell
    mesh = fd.RectangleMesh(4 * count, 2 * count + 1, 4 * size, top, originY=-top)
    z = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1))
    (x, y), tip = fd.SpatialCoordinate(mesh), fd.Constant(0.0)
    is_cut = fd.And(x < fd.Constant(size), abs(y) < fd.Constant(0.6 * cell))
    z.subfunctions[1].interpolate(fd.conditional(is_cut, 1, 0))

    toughness, poisson = float(material.toughness), MODULUS / float(material.shear_modulus) / 2 - 1
    kolosov = (3 - poisson) / (1 + poisson) if model.plane_stress else 3 - 4 * poisson
    intensity = math.sqrt(toughness * MODULUS / (1 if model.plane_stress else 1 - poisson**2))
    radius, angle = fd.sqrt((x - tip) ** 2 + y**2), fd.atan2(y, x - tip)
    scale = fd.Constant(intensity * (1 + poisson) / MODULUS) * fd.sqrt(radius / (2 * math.pi))
    shape = fd.as_vector([fd.cos(angle / 2), fd.sin(angle / 2)])
    motion = scale * (fd.Constant(kolosov) - fd.cos(angle)) * shape

    rule = Bounds(model, z)
    problem = rule.problem([fd.DirichletBC(z.function_space().sub(0), motion, "on_boundary")])
    parameters = preset("fast") | {"snes_scaled_tol": 1e-5}
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=parameters)
    probe, values = Probe.j_integral(model.elastic_energy(*fd.split(z)), 0, "on_boundary"), []
    for position in np.arange(1.0, 2.41, 0.1):
        tip.assign(position * size)
        solver.solve(bounds=rule.bounds)
        rule.advance()
        values.append(probe() / toughness)
    return float(np.mean(values[-4:]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plane", choices=("strain", "stress"))
    parser.add_argument("--materials", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    random, rows, gaps = np.random.default_rng(arguments.seed), [], []
    for _ in range(arguments.materials):
        reach, ratio = 1.02 * 20 ** random.random(), 1 / (1.5 * 25 ** random.random())
        poisson, cell = random.uniform(0.05, 0.42), random.uniform(0.25 + reach / 80, 0.8)
        toughness, overshoot = 8 / 3 * reach / MODULUS, 1 + 3 * cell / 8
        material = Material.from_young_poisson(MODULUS, poisson, toughness, 1.0, 1.0, 1 / ratio)
        model = Trial(material, plane_stress=arguments.plane == "stress", residual_stiffness=1e-8)
        delta = float(DruckerPrager._fitted_delta(model, reach, overshoot))
        for attempt in range(4):
            model.delta.assign(delta)
            share = surfed(model, cell, max(10, reach))
            gaps += [share - 1] * (attempt == 0)
            delta /= share ** (1 / POWER)
            if abs(share - 1) < 0.03:
                break
        rows.append(np.array([*map(float, delta_terms(reach, overshoot, ratio, poisson))]) / delta)
        print(
            f"reach {reach:.2f}  strengths 1 : {1 / ratio:.1f}  nu {poisson:.2f}  h/l {cell:.2f}  "
            f"J {gaps[-1]:+.1%}  best delta {delta:.4f}",
            flush=True,
        )
    factors = np.linalg.lstsq(rows, np.ones(len(rows)))[0]
    misfits = POWER * (rows @ factors - 1)
    for name, values in (("As it is", gaps), ("With the factors below", misfits)):
        sizes = np.abs(values)
        print(f"{name}, J is off by {sizes.mean():.1%} in the mean, {sizes.max():.1%} at most")
    print(tuple(factors.round(3).tolist()))


if __name__ == "__main__":
    main()
