"""A solid from a plane mesh."""

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData


def extruded(mesh: MeshData, thickness: float, layers: int) -> MeshData:
    """Hexahedra from quadrilaterals, and tetrahedra from triangles, between z = 0 and thickness."""
    if mesh.shape.dimension == 3:
        raise InputError("mesh.thickness is for a 2D mesh, and this one is 3D.")
    count = len(mesh.points)
    heights = np.repeat(np.linspace(0, thickness, layers + 1), count)
    points = np.column_stack([np.tile(mesh.points, (layers + 1, 1)), heights])

    def swept(rows: np.ndarray) -> np.ndarray:
        if mesh.cell_type == "quad":
            pieces = [np.hstack([rows, (rows if rows.shape[1] == 4 else rows[:, ::-1]) + count])]
        else:
            # Cutting by ascending vertex number makes neighbouring prisms agree on their diagonal.
            both = np.hstack([np.sort(rows, axis=1), np.sort(rows, axis=1) + count])
            pieces = [both[:, i : i + rows.shape[1] + 1] for i in range(rows.shape[1])]
        return np.vstack([piece + layer * count for layer in range(layers) for piece in pieces])

    cells = swept(mesh.cells)
    starts = np.arange(0, len(cells), len(mesh.cells))
    return MeshData(
        points,
        "hexahedron" if mesh.cell_type == "quad" else "tetra",
        cells,
        {name: [swept(part) for part in parts] for name, parts in mesh.boundaries.items()},
        {name: (starts[:, None] + old).ravel() for name, old in mesh.regions.items()},
        mesh.flaws,
        mesh.curves,
    )
