"""Local refinement of triangles and tetrahedra."""

from firedrake_pfspin.meshes.refinement.bisection import refined as refined
