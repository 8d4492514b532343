"""The groups of a second file, carried over to the mesh of the first."""

import numpy as np

from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import are_among
from firedrake_pfspin.meshes.groups import Group
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks


def take_groups(mesh: ElementBlocks, other: ElementBlocks, source: str) -> None:
    """`source` tells the other file's groups from the mesh's own of the same name."""
    if not other.tags:
        raise InputError("It has no groups or tags.")
    dimension, first = mesh.dimension, len(mesh.blocks)
    places = _places(mesh.points, other)
    for block in other.blocks:
        corners = places[block.corners]
        if block.dimension >= dimension:
            known = [b.corners for b in mesh.blocks[:first] if b.cell_type == block.cell_type]
            if not known or not are_among(corners, np.vstack(known)).all():
                raise InputError("It belongs to another mesh: its cells differ.")
        mesh.add(block.cell_type, corners)
    taken = {(tag.group, mesh.blocks[tag.block].dimension) for tag in mesh.tags}
    for tag in other.tags:
        group = tag.group
        if (group, other.blocks[tag.block].dimension) in taken:
            group = Group(group.name, f"{source} {group.kind}".strip())
        mesh.tags.append(tag._replace(group=group, block=first + tag.block))
        if tag.group in other.flaws:
            mesh.flaws[group] = other.flaws[tag.group]


def _places(points: np.ndarray, other: ElementBlocks) -> np.ndarray:
    """For each node of the other file, the mesh's node. With no points, it means the mesh's."""
    ours, theirs = (np.pad(p, ((0, 0), (0, 3 - p.shape[1]))) for p in (points, other.points))
    used = np.unique(np.concatenate([block.corners.ravel() for block in other.blocks]))
    if not 0 <= used[0] <= used[-1] < (len(theirs) or len(ours)):
        raise InputError("An element names a node that the mesh does not have.")
    tolerance = 1e-6 * np.ptp(ours, axis=0).max()
    if not len(theirs) or (ours.shape == theirs.shape and np.abs(ours - theirs).max() <= tolerance):
        return np.arange(len(ours))
    distances, nearest = search_tree(ours).query(theirs[used], k=2)
    if (is_far := distances[:, 0] > tolerance).any():
        where = other.points[used[is_far.argmax()]].tolist()
        raise InputError(f"It belongs to another mesh: this one has no node at {where}.")
    if (is_double := distances[:, 1] <= tolerance).any():
        raise InputError(
            f"The mesh has two nodes at {other.points[used[is_double.argmax()]].tolist()}, and the "
            "file numbers its nodes differently. Write both files with the same points."
        )
    places = np.zeros(len(theirs), int)
    places[used] = nearest[:, 0]
    return places
