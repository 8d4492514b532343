"""The mesh of an Abaqus deck, with its node sets, element sets and surfaces."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from firedrake_pfspin._backend.text import decode, name_key, read_bytes
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import FACETS, PLANE_TYPES, SOLID_TYPES
from firedrake_pfspin.meshes.groups import Group
from firedrake_pfspin.meshes.readers.abaqus.cards import Card, read_cards
from firedrake_pfspin.meshes.readers.abaqus.deck import Deck, LabelSet
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.meshes.readers.parsing import Labels, distinct_nodes, rows_by_value

#: Our number of the faces S1, S2, ... The edges of a plane element are numbered like ours.
_SIDES = {
    "tetra": (3, 0, 1, 2),
    "pyramid": (4, 0, 1, 2, 3),
    "wedge": (3, 4, 0, 1, 2),
    "hexahedron": (4, 5, 0, 1, 2, 3),
}


def read_abaqus(path: Path) -> ElementBlocks:
    """A part's set that shares its name with one of the assembly is called INSTANCE.NAME."""
    try:
        return _read(path)
    except InputError as error:
        if "cut off" in str(error) or not decode(read_bytes(path)).rpartition("\n")[2].strip():
            raise
        raise InputError(f"{error} It ends within a line, so it may also be cut off.") from None


def _read(path: Path) -> ElementBlocks:
    cards = read_cards(path)
    deck = Deck(_of_the_instance(cards))
    if not deck.nodes or not deck.elements:
        raise InputError("The file has no *Node or no *Element.")
    blocks = _Mesh(deck).blocks
    _check_the_end(path, cards[-1], blocks)
    return blocks


def _of_the_instance(cards: list[Card]) -> list[tuple[Card, bool]]:
    """Without the parts that are not used, and with whether each card is the assembly's own."""
    keywords = [card.keyword for card in cards]
    for opening in ("part", "assembly", "instance"):
        if keywords.count(opening) != keywords.count(f"end{opening}"):
            raise InputError(f"The file is cut off: its *{opening.title()} has no end.")
    used = [c.name("part") for c in cards if c.keyword == "instance"]
    used = used or [c.name("name") for c in cards if c.keyword == "part"]
    if len(used) > 1:
        raise InputError(
            "It has several of *Instance or *Part, whose nodes would not be joined. Merge them "
            "into one part."
        )
    kept, is_used, is_outer = [], True, False
    for card in cards:
        if card.keyword == "part":
            is_used = name_key(card.name("name")) == name_key(used[0])
        if card.keyword in ("assembly", "instance", "endinstance"):
            is_outer = card.keyword != "instance"
        if is_used:
            kept.append((card, is_outer))
        is_used = is_used or card.keyword == "endpart"
    return kept


def _check_the_end(path: Path, last: Card, blocks: ElementBlocks) -> None:
    """A flat deck has no counts and no last line. Only its spare nodes show that it is cut off."""
    is_broken_off = bool(last.text.rpartition("\n")[2].strip())
    if last.keyword == "element":
        spare = blocks.spare_nodes()
        if spare > (0 if is_broken_off else max(3, len(blocks.points) // 20)):
            raise InputError(
                f"It ends in its elements, and {spare:,} nodes are in none, so it seems cut off. "
                "If it is whole, end it with a line *Heading."
            )
    if is_broken_off and last.keyword in ("element", "nset", "elset", "surface"):
        warnings.warn(
            f"{path.name} ends within a line of *{last.title}. Is it cut off?", stacklevel=1
        )


class _Mesh:
    """From labels to places."""

    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        labels = np.concatenate([rows.labels for rows in deck.nodes])
        labels, points = distinct_nodes(labels, np.vstack([rows.table for rows in deck.nodes]))
        points[labels >= 0] = deck.placement.place(points[labels >= 0])
        self._nodes, self.blocks = Labels("node", labels), ElementBlocks(points)
        self.blocks.is_axisymmetric = deck.is_axisymmetric
        self._elements = Labels("element", np.concatenate([e.labels for e in deck.elements]))
        self._starts = np.cumsum([0, *(len(rows.labels) for rows in deck.elements)])
        for _, table, cell_type in deck.elements:
            nodes = self._nodes.places(table)
            self.blocks.add(cell_type or _user_shape(points, nodes), nodes)

        for target, source in deck.node_sets_of_elements:
            for block, rows in self._rows(source, Group(target.name, "node set")):
                target.listed.append(deck.elements[block].table[rows].ravel())
        for (keyword, is_outer, key), members in deck.sets.items():
            name = self._name(members.name, not is_outer and (keyword, True, key) in deck.sets)
            if keyword == "nset":
                self._add_nodes(members, Group(name, "node set"))
            elif not name.startswith("_"):  # those only serve a surface
                for block, rows in self._rows(members, Group(name, "element set")):
                    self.blocks.tag(Group(name, "element set"), block, rows)
        outer = {name_key(surface.name) for surface in deck.surfaces if surface.is_outer}
        for name, is_outer, side, members in deck.surfaces:
            group = Group(self._name(name, not is_outer and name_key(name) in outer), "surface")
            if side is None:
                self._add_nodes(members, group)
            else:
                for block, rows in self._rows(members, group):
                    self._add_sides(group, block, rows, side)

    def _name(self, name: str, is_hidden: bool) -> str:
        return f"{self._deck.instance}.{name}" if is_hidden else name

    def _places(self, members: LabelSet, labels: Labels, group: Group) -> np.ndarray:
        listed, ranged = (
            np.concatenate([np.empty(0, int), *parts]) for parts in (members.listed, members.ranged)
        )
        places = labels.places_or_none(np.concatenate([listed, ranged]))
        if (is_unknown := places[: len(listed)] < 0).any():
            self.blocks.flaws[group] = f"it lists {listed[is_unknown][0]}, which is not defined."
        return places[places >= 0]

    def _add_nodes(self, members: LabelSet, group: Group) -> None:
        self.blocks.add("vertex", self._places(members, self._nodes, group)[:, None], [group])

    def _rows(self, members: LabelSet, group: Group) -> Iterator[tuple[int, np.ndarray]]:
        places = self._places(members, self._elements, group)
        owners = np.searchsorted(self._starts, places, side="right") - 1
        for block, some in rows_by_value(owners).items():
            yield block, places[some] - self._starts[block]

    def _add_sides(self, group: Group, block: int, rows: np.ndarray, side: str) -> None:
        """With no side, a surface is the free faces of its elements."""
        cell_type = self.blocks.blocks[block].cell_type
        if numbered := re.fullmatch(r"[SE]([1-6])", side):
            order = _SIDES.get(cell_type, range(4))
            ours = order[int(numbered[1]) - 1] if int(numbered[1]) <= len(order) else -1
            self.blocks.add_facets(self.blocks.sides(block, rows, ours), [group])
        elif side not in ("", "SPOS", "SNEG"):
            raise InputError(f"The side {side[:20]!r} of *Surface is not supported.")
        elif side or self.blocks.blocks[block].dimension < self.blocks.dimension:
            self.blocks.tag(group, block, rows)
        else:
            for ours in range(len(FACETS[cell_type])):
                facets = self.blocks.sides(block, rows, ours)
                self.blocks.add_facets(facets[self.blocks.are_exterior(facets)], [group])


def _user_shape(points: np.ndarray, nodes: np.ndarray) -> str:
    """Four, six or eight nodes may be a plane or a solid element."""
    spread = np.linalg.svd(points[nodes[0]] - points[nodes[0, 0]])[1] if len(nodes) else [0, 0, 0]
    types = PLANE_TYPES if spread[2] <= 1e-6 * spread[0] else SOLID_TYPES
    return types.get(nodes.shape[1], f"user element of {nodes.shape[1]} nodes")
