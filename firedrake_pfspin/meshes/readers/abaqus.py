"""The mesh of an Abaqus input file, with its node sets, element sets and surfaces.

meshio's reader knows neither the linear plane-strain elements nor surfaces, and keeps only the
last block of nodes.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.text import decode, name_key, read_bytes

_PLANE = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_SOLID = {4: "tetra", 10: "tetra", 8: "hexahedron", 20: "hexahedron", 6: "wedge", 15: "wedge"}
#: The start of an element's name, before its node count.
_FAMILIES = {
    r"CP[SE]|S|STRI|M3D|DC2D": _PLANE,
    r"D?C3D": _SOLID,
    r"T[23]D": {2: "line", 3: "line"},
}
_SIDE_ORDER = {"tetra": (3, 0, 1, 2), "hexahedron": (4, 5, 0, 1, 2, 3)}


@dataclass
class _Card:
    keyword: str
    parameters: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return [word for row in self.rows for word in row]


def read_abaqus(path: Path) -> MeshData:
    """A set of the assembly replaces the part's set of the same name."""
    cards = list(_cards(path))
    nodes = [row for card in cards if card.keyword == "node" for row in card.rows]
    _require_whole(cards, nodes)
    node_numbers = {int(row[0]): i for i, row in enumerate(nodes)}
    if len(node_numbers) < len(nodes):
        raise InputError("Two nodes have one number. Merge the parts, or write a flat input file.")
    points = np.array([[*row[1:], "0"][:3] for row in nodes], dtype=float)
    for card in cards:
        if card.keyword == "instance" and card.rows:
            points += np.array([*card.rows[0], "0"][:3], dtype=float)
    blocks = ElementBlocks(points)

    elements: dict[int, tuple[int, int]] = {}
    for card in (card for card in cards if card.keyword == "element"):
        cell_type, table = _element_table(card)
        if unknown := set(table[:, 1:].ravel().tolist()) - node_numbers.keys():
            raise InputError(f"An element names the node {min(unknown)}, which is not defined.")
        block = blocks.add(cell_type, np.vectorize(node_numbers.get, otypes=[int])(table[:, 1:]))
        elements |= {label: (block, row) for row, label in enumerate(table[:, 0].tolist())}

    node_sets, element_sets = _sets(cards, "nset", "node"), _sets(cards, "elset", "element")
    for name, labels in node_sets.values():
        blocks.add(
            "vertex",
            np.array([node_numbers[n] for n in labels if n in node_numbers], int)[:, None],
            [name],
        )
    for name, labels in element_sets.values():
        members = np.array([elements[label] for label in labels if label in elements], int).reshape(
            -1, 2
        )
        for block in np.unique(members[:, 0]) if not name.startswith("_") else ():
            blocks.tag(name, block, members[members[:, 0] == block, 1])
    for card in (card for card in cards if card.keyword == "surface"):
        sides = [
            (*elements[label], int(side[1]) - 1)
            for row in card.rows
            if (side := re.fullmatch(r"[SE](\d)", row[-1].upper()))
            for label in _members(row[0], element_sets)
        ]
        blocks.add_sides(sides, [card.parameters["name"]], _SIDE_ORDER)
    return blocks.to_mesh()


def _cards(path: Path) -> Iterator[_Card]:
    card = _Card("", {})
    for line in _lines(path, ()):
        words = [word.strip().strip('"') for word in re.findall(r'(?:"[^"]*"|[^,])+', line)]
        if line.startswith("*"):
            yield card
            pairs = (word.partition("=") for word in words[1:])
            parameters = {name_key(key): value.strip().strip('"') for key, _, value in pairs}
            card = _Card(" ".join(words[0][1:].lower().split()), parameters)
        else:
            card.rows.append([word for word in words if word])
    yield card


def _lines(path: Path, including: tuple[Path, ...]) -> Iterator[str]:
    if path.resolve() in including:
        raise InputError(f"{path.name} includes itself.")
    for line in map(str.strip, decode(read_bytes(path)).split("\n")):
        if included := re.match(r"(?i)\*include\s*,\s*input\s*=\s*\"?([^\",]+)", line):
            yield from _lines(path.parent / included[1].strip(), (*including, path.resolve()))
        elif line.strip(", ") and not line.startswith("**"):
            yield line


def _require_whole(cards: list[_Card], nodes: list[list[str]]) -> None:
    keywords = [card.keyword for card in cards]
    for opening in ("part", "assembly", "instance"):
        if keywords.count(opening) > keywords.count(f"end {opening}"):
            raise InputError(f"The file is cut off: its *{opening.title()} has no end.")
    if not nodes or "element" not in keywords:
        raise InputError("The file has no *Node or no *Element. Is it cut off?")
    instances = [card for card in cards if card.keyword == "instance"]
    if len(instances) > 1 or any(len(card.rows) > 1 for card in instances):
        raise InputError(
            "The assembly has several instances, or a rotated one. Write a flat input file."
        )
    for row in nodes:
        if len(row) not in (3, 4, 7):
            raise InputError(
                f"The node {', '.join(row)} needs two or three coordinates, separated by commas. "
                "Is there a decimal comma, or is the file cut off?"
            )


def _element_table(card: _Card) -> tuple[str, np.ndarray]:
    name = card.parameters.get("type", "").upper()
    for family, types in _FAMILIES.items():
        if (match := re.match(rf"(?:{family})(\d+)", name)) and int(match[1]) in types:
            if len(card.words) % (int(match[1]) + 1):
                raise InputError(f"A {name} element lacks nodes. Is the file cut off?")
            return types[int(match[1])], np.array(card.words, dtype=int).reshape(
                -1, int(match[1]) + 1
            )
    raise InputError(
        f"The element type {name!r} is not supported. Use plane, shell or solid elements."
    )


_Sets = dict[str, tuple[str, list[int]]]


def _sets(cards: list[_Card], keyword: str, defining: str) -> _Sets:
    """The name as written and the labels of each set, by the name without its letter case."""
    sets: _Sets = {}
    of_part: set[str] = set()
    for card in cards:
        if card.keyword == "assembly":
            of_part = set(sets)
        if card.keyword not in (keyword, defining) or keyword not in card.parameters:
            continue
        if card.keyword == "element":
            labels = _element_table(card)[1][:, 0].tolist()
        elif card.keyword == "node":
            labels = [int(row[0]) for row in card.rows]
        elif "generate" in card.parameters:
            ranges = ([*map(int, row), 1] for row in card.rows)
            labels = [n for first, last, step, *_ in ranges for n in range(first, last + 1, step)]
        else:
            labels = [label for word in card.words for label in _members(word, sets)]
        name = card.parameters[keyword]
        if name_key(name) in of_part:
            of_part.remove(name_key(name))
            del sets[name_key(name)]
        sets.setdefault(name_key(name), (name, []))[1].extend(labels)
    return sets


def _members(word: str, sets: _Sets) -> list[int]:
    """A label or a set's name, either of which may follow an instance's name and a dot."""
    for candidate in (word, word.partition(".")[2]):
        if candidate.isdigit():
            return [int(candidate)]
        if name_key(candidate) in sets:
            return sets[name_key(candidate)][1]
    raise InputError(f"The set {word!r} is used before it is defined.")
