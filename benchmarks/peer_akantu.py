"""Explicit steps in Akantu, for dynamics.py. It runs in Akantu's environment and in a folder with
mesh.msh and problem.npz, and prints the seconds of a step, the norm of u and the largest c.
"""

import time
from pathlib import Path

import akantu
import numpy as np

problem = np.load("problem.npz")
young, poisson, density, toughness, length_scale = problem["material"]
elasticity = f"name = plate\nE = {young}\nnu = {poisson}"
Path("material.dat").write_text(
    f"material phasefield [\n{elasticity}\nrho = {density}\neta = 0\nPlane_Stress = false\n]\n"
    f"phasefield exponential [\n{elasticity}\ngc = {toughness}\nl0 = {length_scale}\n]\n"
)
akantu.parseInput("material.dat")
mesh = akantu.Mesh(2)
mesh.read("mesh.msh")
coupler = akantu.CouplerSolidPhaseField(mesh)
solid, phase = coupler.getSolidMechanicsModel(), coupler.getPhaseFieldModel()
solid.initFull(_analysis_method=akantu._explicit_lumped_mass)
phase.initFull(_analysis_method=akantu._static)
phase.getNewSolver("linear", akantu.TimeStepSolverType.static, akantu.NonLinearSolverType.linear)
phase.setIntegrationScheme("linear", "damage", akantu.IntegrationSchemeType.pseudo_time)
solid.setTimeStep(float(problem["step"]))

is_held = problem["is_held"]
solid.getBlockedDOFs()[:] = is_held
seconds = []
for values in problem["boundary_values"]:
    start = time.perf_counter()
    solid.getDisplacement()[is_held] = values
    coupler.solve("explicit_lumped", "linear")
    seconds.append(time.perf_counter() - start)
print(np.median(seconds), np.linalg.norm(solid.getDisplacement()), phase.getDamage().max())
