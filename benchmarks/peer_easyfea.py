"""EasyFEA's side of peer.py. It reads a problem as JSON, and prints a row for each load step."""

import json
import sys
import time

import numpy as np
from EasyFEA import ElemType, Mesh, Models, Simulations
from EasyFEA.FEM import GroupElemFactory


def simulation_of(problem: dict) -> Simulations.PhaseField:
    points, cells = np.pad(problem["points"], [(0, 0), (0, 1)]), np.array(problem["cells"])
    first, second, third = points[cells.T]
    is_clockwise = np.cross(second - first, third - first)[:, 2] < 0
    cells[is_clockwise] = cells[is_clockwise, ::-1]
    mesh = Mesh({ElemType.TRI3: GroupElemFactory.Create(ElemType.TRI3, cells, points)})
    lame, shear = problem["lame_lambda"], problem["shear_modulus"]
    poisson = lame / (2 * (lame + shear))
    material = Models.Elastic.Isotropic(2, 2 * shear * (1 + poisson), poisson, planeStress=False)
    crack = problem["toughness"], problem["length_scale"]
    simulation = Simulations.PhaseField(mesh, Models.PhaseField(material, "Miehe", "AT2", *crack))
    # Such as "pypardiso", or "petsc:preonly:cholesky:cholmod".
    solver, *petsc_options = problem["solver"].split(":")
    simulation.solver = simulation._PhaseField__displacement_solver = solver
    for field in simulation.ProblemTypes if petsc_options else ():
        simulation._Solver_Set_PETSc4Py_Options(*petsc_options, field)
    return simulation


def crack_energy(problem: dict, damage: np.ndarray) -> float:
    """EasyFEA's own includes the work of the history field."""
    corners, c = np.array(problem["points"])[problem["cells"]], damage[problem["cells"]]
    edges, length = corners[:, 1:] - corners[:, :1], problem["length_scale"]
    gradients = np.linalg.solve(edges, (c[:, 1:] - c[:, :1])[..., None])
    squares = (c.sum(axis=1) ** 2 + (c**2).sum(axis=1)) / 12
    density = squares / length + length * (gradients**2).sum(axis=(1, 2))
    return problem["toughness"] / 4 * np.abs(np.linalg.det(edges)) @ density


def main() -> None:
    problem, rows = json.load(sys.stdin), []
    simulation, motion = simulation_of(problem), np.array(problem["motion"])
    for load in problem["loads"]:
        simulation.Bc_Init()
        for axis, values in zip("xy", motion.T, strict=True):
            nodes = np.flatnonzero(np.isfinite(values))
            simulation.add_dirichlet(nodes, [load * values[nodes]], [axis])
        start = time.perf_counter()
        u, damage, has_converged = simulation.Solve(problem["tolerance"], 50000, convOption=0)
        seconds = time.perf_counter() - start
        assert has_converged
        simulation.Save_Iter()
        rows.append(
            {
                "seconds": seconds,
                "iterations": simulation._PhaseField__Niter,
                "reaction": np.nan_to_num(motion).ravel() @ (simulation.Get_K_C_M_F()[0] @ u),
                "fracture_energy": crack_energy(problem, damage),
            }
        )
    print(json.dumps(rows))


if __name__ == "__main__":
    main()
