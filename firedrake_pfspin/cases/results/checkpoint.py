"""Checkpoints: one NumPy archive that any number of ranks can read.

It holds `header`, a JSON text with the version, the case and the progress, and for each
field of the state `<name>` and `<name>_keys`. A node's key is its position followed by the midrange
of its cells' centres. That tells the two sides of a slit apart, whatever the numbering.

Format 2 adds an adapted mesh, if there is one: `mesh_points`, `mesh_cells`, and for each marker
`mesh_region_<marker>` or `mesh_boundary_<marker>_<vertices in a row>`. The state of a run
with inertia also has `velocity` and `acceleration`, and with the implicit scheme `filtered`.

Format 3 adds to the header what run/resuming.py needs: the format in which the run was started,
the zones that it has added, and what the case's entries select.
"""

import json
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from firedrake import (
    MAX,
    MIN,
    Function,
    SpatialCoordinate,
    VectorFunctionSpace,
    assemble,
    interpolate,
)

from firedrake_pfspin._backend.collective import from_root, on_root
from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin.cases.results.storage import replacing
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.supports import node_positions
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.groups import Group
from firedrake_pfspin.stepping.schedule import Progress

FORMAT_VERSION = 3


class Checkpoint:
    def __init__(self, path: Path, fields: dict[str, Function], settings: dict[str, Any]) -> None:
        """`fields` are a `State`'s. `settings` go into the header, for a resumed run to share."""
        self._path, self._state, self._settings = path, fields, settings
        self._comm = next(iter(fields.values())).comm
        self._keys = {name: self._comm.gather(_node_keys(f)) for name, f in self._state.items()}

    def save(self, progress: Progress, mesh: MeshData | None = None) -> None:
        values = {name: self._comm.gather(f.dat.data_ro) for name, f in self._state.items()}

        def write() -> None:
            header = {"format": FORMAT_VERSION, **self._settings, "progress": vars(progress)}
            arrays: dict[str, Any] = {
                "header": np.frombuffer(json.dumps(header).encode(), np.uint8)
            }
            arrays |= _mesh_arrays(mesh) if mesh else {}
            for name in self._state:
                arrays[name] = np.concatenate(values[name])
                arrays[f"{name}_keys"] = np.concatenate(self._keys[name])
            with replacing(self._path, durable=True) as scratch:
                np.savez(scratch, **arrays)

        on_root(self._comm, write)

    def restore(self) -> Progress:
        """Load the state into its fields."""
        arrays: dict[str, np.ndarray] = {}

        def read() -> Progress:
            header, stored = read_checkpoint(self._path)
            arrays.update(stored)
            return Progress(**header["progress"])

        progress = from_root(self._comm, read)
        stored = self._comm.bcast([*arrays])
        for name, function in self._state.items():
            if name == "acceleration" and name not in stored:  # format 2 had none if explicit
                continue
            parts = on_root(self._comm, lambda name=name: self._matched(arrays, name))  # type: ignore[misc]
            function.dat.data[:] = self._comm.scatter(parts)
        return progress

    def _matched(self, arrays: dict[str, np.ndarray], name: str) -> list[np.ndarray]:
        stored, keys = arrays[f"{name}_keys"], np.concatenate(self._keys[name])
        if stored.shape == keys.shape:
            distances, nearest = search_tree(stored).query(keys)
            # Quadrature points of a tetrahedron move with the numbering of its vertices.
            if name == "memory" or distances.max() <= 1e-8 * np.ptp(keys, axis=0).max():
                ends = np.cumsum([len(part) for part in self._keys[name]])
                return np.split(arrays[name][nearest], ends[:-1])
        raise _other_mesh(self._path)


def read_checkpoint(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes())
        version = header["format"]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"The checkpoint {path} is damaged or unreadable: {error}.") from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has the format {version}, and this release reads 1 to {FORMAT_VERSION}. "
            "Update firedrake-pfspin."
        )
    return header, arrays


def read_adapted_mesh(path: Path, first: MeshData, first_points: np.ndarray | None) -> MeshData:
    """The stored mesh, which must have these vertices, or those of `first`. It gets its curves."""
    _, arrays = read_checkpoint(path)
    points = arrays.get("mesh_points", np.empty((0, 0)))
    if points.shape[1] != first.points.shape[1]:
        raise _other_mesh(path)
    first_points = first.points if first_points is None else first_points
    if search_tree(points).query(first_points)[0].max() > first.tolerance / 100:
        raise _other_mesh(path)
    boundaries, regions = defaultdict(list), {}
    for name, rows in arrays.items():
        if name.startswith("mesh_boundary_"):
            boundaries[Group(name.split("_")[2])].append(rows)
        elif name.startswith("mesh_region_"):
            regions[Group(name.split("_")[2])] = rows
    cells = arrays["mesh_cells"]
    return MeshData(points, first.cell_type, cells, boundaries, regions, curves=first.curves)


def _mesh_arrays(mesh: MeshData) -> dict[str, np.ndarray]:
    arrays = {"mesh_points": mesh.points, "mesh_cells": mesh.cells}
    arrays |= {f"mesh_region_{group}": cells for group, cells in mesh.regions.items()}
    for group, parts in mesh.boundaries.items():
        arrays |= {f"mesh_boundary_{group}_{part.shape[1]}": part for part in parts}
    return arrays


def _other_mesh(path: Path) -> InputError:
    return InputError(f"{path} belongs to a different case: its mesh is another one.")


def _node_keys(function: Function) -> np.ndarray:
    positions = node_positions(function.function_space())
    space = positions.function_space()
    mesh = space.mesh()
    centres = Function(VectorFunctionSpace(mesh, "DG", 0)).interpolate(SpatialCoordinate(mesh))
    low, high = (assemble(interpolate(centres, space, access=end)) for end in (MIN, MAX))
    return np.hstack([positions.dat.data_ro, (low.dat.data_ro + high.dat.data_ro) / 2])
