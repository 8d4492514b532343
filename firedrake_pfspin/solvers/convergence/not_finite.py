"""Saying where a NaN has come from."""

import math

from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.problem.split_problem import SplitProblem


def explain_nan(snes: PETSc.SNES, problem: SplitProblem) -> str:
    """The message for a solve that has failed, or nothing if all is finite where it stands."""
    iteration = snes.getIterationNumber()
    when = (
        f"It arose in iteration {iteration}. Guard any root, logarithm or quotient that the "
        "iterates can leave undefined, or take a smaller load step."
        if iteration
        else "It is so at the initial guess, also after the other blocks have been solved. Look "
        "for a NaN in a coefficient, or for 0/0 in a part without load."
    )
    tests = {
        "DIVERGED_FUNCTION_NANORINF: the residual": problem.is_finite,
        "DIVERGED_INNER: the Jacobian": lambda block: math.isfinite(
            problem.matrices.assembled(block, block).norm()
        ),
    }
    for what, is_finite in tests.items():
        for block in problem.blocks:
            if not is_finite(block):
                return (
                    f"Nonlinear solve failed to converge after {iteration} nonlinear iterations.\n"
                    f"Reason:\n   {what} of {problem.groups.describe(block)} is not finite. {when}"
                )
    return ""
