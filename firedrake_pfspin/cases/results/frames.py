"""The fields at the vertices and the stresses in the cells, as files for ParaView."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import ufl
from firedrake import (
    Function,
    FunctionSpace,
    SpatialCoordinate,
    VectorFunctionSpace,
    get_interpolator,
    interpolate,
)

from firedrake_pfspin._backend.collective import on_root
from firedrake_pfspin._backend.data import count_cells, global_nodes
from firedrake_pfspin.cases.results.folder import frame_files
from firedrake_pfspin.cases.results.storage import replacing, writing
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.fracture import largest_principal
from firedrake_pfspin.meshes.cell_topology import SHAPES
from firedrake_pfspin.meshes.conversion.tidying import orient

#: meshio's name of each of Firedrake's cells, and the order of the vertices.
_CELLS = {
    "triangle": ("triangle", (0, 1, 2)),
    "quadrilateral": ("quad", (0, 1, 3, 2)),
    "tetrahedron": ("tetra", (0, 1, 2, 3)),
    "hexahedron": ("hexahedron", (0, 1, 3, 2, 4, 5, 7, 6)),
}
#: ParaView's order for a symmetric tensor.
_STRESSES = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))


class FrameWriter:
    """One file for each frame, whatever the number of ranks, so that a resumed series is whole."""

    def __init__(
        self,
        folder: Path,
        specimen: Specimen,
        fields: dict[str, Function],
        time_of: Callable[[int], float],
    ) -> None:
        self._folder, self._comm, self._time_of = folder, specimen.comm, time_of
        mesh = specimen.mesh
        scalars, vectors = FunctionSpace(mesh, "CG", 1), VectorFunctionSpace(mesh, "CG", 1)
        self._fields = {
            name: (source, Function(vectors if source.ufl_shape else scalars))
            for name, source in fields.items()
            if name in ("displacement", "phase_field", "velocity")
        }
        cell_type, order = _CELLS[mesh.ufl_cell().cellname]
        numbers = global_nodes(scalars)[scalars.cell_node_list[: count_cells(mesh)]]
        self._points = self._in_3d(Function(vectors).interpolate(SpatialCoordinate(mesh)))
        cells = self._gathered(numbers[:, order])
        # Firedrake's cells run either way round, and VTK's have a positive volume.
        orient(self._points[:, : mesh.geometric_dimension], cells, SHAPES[cell_type])
        self._cells = [(cell_type, cells)]

        u, c = specimen.z.subfunctions[:2]
        stress, (driving, _) = specimen.model.stress(u, c), specimen.model.split_density(u)
        values = [*(stress[place] for place in _STRESSES), largest_principal(stress), driving]
        self._in_cells = Function(VectorFunctionSpace(mesh, "DG", 0, dim=len(values)))
        centres = self._in_cells.function_space()
        self._cell_nodes = centres.cell_node_list[: count_cells(mesh), 0]
        self._interpolator = get_interpolator(interpolate(ufl.as_vector(values), centres))

    def write(self, step: int) -> None:
        data = {}
        for name, (source, field) in self._fields.items():
            is_linear = source.ufl_element() == field.ufl_element()
            data[name] = self._in_3d(source if is_linear else field.interpolate(source))
        self._interpolator.assemble(tensor=self._in_cells)
        values = self._gathered(self._in_cells.dat.data_ro[self._cell_nodes]).astype(np.float32)
        in_cells = {
            "stress": [values[:, :6]],
            "largest_principal_stress": [values[:, 6]],
            "driving_energy": [values[:, 7]],
        }
        on_root(self._comm, lambda: self._write(step, data, in_cells))

    def drop_after(self, step: int) -> None:
        """For rank 0."""
        with writing(self._folder):
            for later, path in frame_files(self._folder).items():
                if later > step:
                    path.unlink()
        self._write_index()

    def _write(
        self, step: int, data: dict[str, np.ndarray], in_cells: dict[str, list[np.ndarray]]
    ) -> None:
        import meshio

        path = self._folder / "fields" / f"step-{step:07d}.vtu"
        with replacing(path) as scratch:
            path.parent.mkdir(exist_ok=True)
            meshio.vtu.write(
                scratch, meshio.Mesh(self._points, self._cells, data, in_cells), compression=None
            )
        self._write_index()

    def _write_index(self) -> None:
        entries = "".join(
            f'<DataSet timestep="{self._time_of(step)}" file="fields/{path.name}"/>\n'
            for step, path in frame_files(self._folder).items()
        )
        with replacing(self._folder / "fields.pvd") as scratch:
            scratch.write_text(
                '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
                f"<Collection>\n{entries}</Collection>\n</VTKFile>\n"
            )

    def _gathered(self, local: np.ndarray) -> np.ndarray:
        return np.concatenate(self._comm.gather(local) or [local[:0]])

    def _in_3d(self, field: Function) -> np.ndarray:
        values = self._gathered(field.dat.data_ro)
        return values if values.ndim == 1 else np.pad(values, ((0, 0), (0, 3 - values.shape[1])))
