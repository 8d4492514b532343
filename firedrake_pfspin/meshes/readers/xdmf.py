"""XDMF files, as meshio and FEniCS write them."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks


def read_xdmf(path: Path) -> MeshData:
    """Whole-number cell data are tags. DOLFINx puts facet tags into further grids."""
    from meshio.xdmf.main import XdmfReader

    tree = ElementTree.parse(path)
    domain = tree.getroot().find("Domain")
    grids = [] if domain is None else domain.findall("Grid")
    if domain is None or not grids:
        raise InputError("The file has no Grid.")
    blocks = None
    for grid in grids:
        for include in grid.findall("{*}include"):
            grid.remove(include)
            grid.extend(grids[0].findall("Geometry"))
        for topology in grid.findall("Topology"):
            if topology.get("TopologyType") == "PolyLine":
                topology.set("TopologyType", "Polyline")
        domain[:] = [grid]
        reader = XdmfReader(path)
        is_version_2 = tree.getroot().get("Version", "3").startswith("2")
        mesh = (reader.read_xdmf2 if is_version_2 else reader.read_xdmf3)(tree.getroot())
        if blocks is None:
            blocks = ElementBlocks(mesh.points)
        elif not np.array_equal(mesh.points, blocks.points):
            raise InputError("The file has several meshes. Save one.")
        for i, cells in enumerate(mesh.cells):
            block = blocks.add(cells.type, cells.data)
            for name, data in mesh.cell_data.items():
                tags = data[i].ravel()
                if len(tags) == len(cells.data) and tags.dtype.kind in "iu":
                    for tag in np.unique(tags) if "geometrical" not in name else ():
                        blocks.tag(str(tag), block, np.flatnonzero(tags == tag))
    assert blocks is not None
    return blocks.to_mesh()
