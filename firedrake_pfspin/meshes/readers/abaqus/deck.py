"""A deck's nodes, elements and sets by their labels, built up card by card."""

import math
import re
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from firedrake_pfspin._backend.text import name_key
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import PLANE_TYPES, SOLID_TYPES
from firedrake_pfspin.meshes.readers.abaqus.cards import Card
from firedrake_pfspin.meshes.readers.abaqus.positions import (
    Frame,
    local_system,
    nodes_of,
    placement,
)
from firedrake_pfspin.meshes.readers.parsing import numbers

T = TypeVar("T")
#: For the whole deck: what *Ngen and *Elgen make, and what sets get from ranges and other sets.
MOST_GENERATED, MOST_SET_MEMBERS = 5_000_000, 50_000_000
_AXISYMMETRIC = "[AD]?CAX|CGAX"
#: The start of an element's name, before its node count.
_FAMILIES = {
    rf"CP[SE]|CPEG|D?S|STRI|M3D|R3D|[AD]C2D|SFM3D|{_AXISYMMETRIC}": PLANE_TYPES,
    r"[AD]?C3D|Q3D|SC|CSS": SOLID_TYPES,
    r"T[23]D|R2D|RB[23]D|DC1D": {2: "line", 3: "line"},
}
_OTHERS = {
    r"(SAX|MAX|MGAX|DSAX)1|RAX2": ("line", 2),
    r"(SAX|MAX|MGAX|DSAX)2": ("line", 3),
    r"STRI65": ("triangle", 6),
    r"(B|PIPE|FRAME)[23][13]\D*|FRAME[23]D": ("line", 2),
    r"(B|PIPE)[23]2\D*": ("line", 3),
    # Masses, and springs to the ground, which are supports
    r"MASS|ROTARYI|HEATCAP|SPRING1|DASHPOT1": ("vertex", 1),
    r"DASHPOT[A2]": ("line", 2),
}


class Rows(NamedTuple, Generic[T]):
    labels: np.ndarray
    table: np.ndarray
    kind: T


@dataclass
class LabelSet:
    name: str
    #: A range may pass over labels that are not defined, and a list may not.
    listed: list[np.ndarray] = field(default_factory=list)
    ranged: list[np.ndarray] = field(default_factory=list)


class Surface(NamedTuple):
    """The part of a surface on one side of its elements. With no side at all, it is of nodes."""

    name: str
    is_outer: bool
    side: str | None
    members: LabelSet


class _Index:
    """Finds an earlier node or element. Most decks never ask, so it is filled on demand."""

    def __init__(self, what: str, blocks: list[Rows]) -> None:
        self._what, self._blocks, self._indexed = what, blocks, 0
        self._places: dict[int, tuple[int, int]] = {}

    def __getitem__(self, label: int) -> tuple[Rows, int]:
        while label not in self._places and self._indexed < len(self._blocks):
            labels = self._blocks[self._indexed].labels.tolist()
            self._places |= {known: (self._indexed, row) for row, known in enumerate(labels)}
            self._indexed += 1
        if label not in self._places:
            raise InputError(f"The {self._what} {label} is used before it is defined.")
        block, row = self._places[label]
        return self._blocks[block], row


class Deck:
    """The assembly numbers its own nodes, the reference points, apart. Here they are negative."""

    def __init__(self, cards: list[tuple[Card, bool]]) -> None:
        self.is_axisymmetric = False
        """Each card comes with whether it stands in the assembly, outside the instance."""
        self.nodes: list[Rows[None]] = []
        #: Their kind is a cell type, or None for a user element that may be plane or solid.
        self.elements: list[Rows[str | None]] = []
        #: By keyword, whether it is the assembly's, and its name without letter case.
        self.sets: dict[tuple[str, bool, str], LabelSet] = {}
        #: Their members are known only when all elements are.
        self.node_sets_of_elements: list[tuple[LabelSet, LabelSet]] = []
        self.surfaces: list[Surface] = []
        self.instance, self.placement = "", Frame()
        self._system = Frame()
        self._user_types: dict[str, tuple[str | None, int]] = {}
        self._node, self._element = _Index("node", self.nodes), _Index("element", self.elements)
        self._generated = self._set_members = 0
        self._has_own_nodes = any(outer and card.keyword == "node" for card, outer in cards)
        for card, self._in_assembly in cards:
            getattr(self, f"_read_{card.keyword}", self._end_local_system)(card)

    def _end_local_system(self, card: Card) -> None:
        self._system = Frame()

    def _read_instance(self, card: Card) -> None:
        self.instance, self.placement = card.parameters.get("name", ""), placement(card)

    def _read_system(self, card: Card) -> None:
        self._system = local_system(card)

    def _read_node(self, card: Card) -> None:
        labels, points = nodes_of(card)
        if (labels < 0).any():
            raise InputError(f"A node has the number {labels.min()}.")
        self.nodes.append(Rows(self._own(labels), self._system.place(points), None))
        self._enter(card, "nset", self.nodes[-1].labels)

    def _read_ngen(self, card: Card) -> None:
        if card.parameters.get("line", "L").upper() != "L":
            raise InputError(f"*{card.title} is supported along straight lines only.")
        for row in card.rows:
            first, last, step = _integers(card, row[:3], 2, 3)
            count, rest = divmod(last - first, step) if step else (0, 1)
            self._generate(card, abs(count))
            if rest or not count:
                raise InputError(f"*{card.title}: {step} does not lead from {first} to {last}.")
            labels = self._own(np.linspace(first, last, abs(count) + 1).round().astype(int))
            start, end = (rows.table[i] for rows, i in map(self._node.__getitem__, labels[[0, -1]]))
            self.nodes.append(Rows(labels[1:-1], np.linspace(start, end, len(labels))[1:-1], None))
            self._enter(card, "nset", labels)

    def _read_userelement(self, card: Card) -> None:
        nodes, is_plane = int(card.name("nodes")), card.parameters.get("coordinates") == "2"
        if nodes not in PLANE_TYPES and (is_plane or nodes not in SOLID_TYPES):
            raise InputError(f"A *{card.title} of {nodes} nodes has no shape that we know.")
        self._user_types[card.name("type").upper()] = (
            PLANE_TYPES[nodes] if is_plane else None,
            nodes,
        )

    def _read_element(self, card: Card) -> None:
        if self._in_assembly:
            raise InputError(
                f"*{card.title} in the assembly, outside the instance, is not supported."
            )
        name = card.name("type").upper()
        cell_type, nodes = self._user_types.get(name) or _element_type(name)
        self.is_axisymmetric |= bool(re.match(_AXISYMMETRIC, name))
        values = numbers(_without_spare_nodes(card, name, nodes).replace(",", " "), int)
        if len(values) % (nodes + 1):
            raise InputError(f"A {name} element lacks nodes. Is the file cut off?")
        table = values.reshape(-1, nodes + 1)
        # The middle node of a line comes second.
        columns = [1, 3, 2] if (cell_type, nodes) == ("line", 3) else slice(1, None)
        self.elements.append(Rows(table[:, 0], table[:, columns], cell_type))
        self._enter(card, "elset", table[:, 0])

    def _read_elgen(self, card: Card) -> None:
        """Along a row, then rows, then layers: a count, and steps of the nodes and the labels."""
        for row in card.rows:
            label, *rest = _integers(card, row, 1, 10)
            counts, node_steps, label_steps = rest[::3], rest[1::3], rest[2::3]
            self._generate(card, math.prod(map(abs, counts)))
            master, place = self._element[label]
            steps = np.indices(counts).reshape(3, -1).T
            labels, nodes = label + steps @ label_steps, (steps @ node_steps)[:, None]
            self.elements.append(Rows(labels[1:], master.table[place] + nodes[1:], master.kind))
            self._enter(card, "elset", labels)

    def _read_nset(self, card: Card) -> None:
        target = self._set(card.keyword, card.name(card.keyword))
        is_own = card.keyword == "nset" and "instance" not in card.parameters
        if card.keyword == "nset" and "elset" in card.parameters:
            source = LabelSet("")
            self._add(source, card, "elset", card.name("elset"))
            self.node_sets_of_elements.append((target, source))
        if "generate" in card.parameters:
            for row in card.rows:
                first, last, step = _integers(card, row, 2, 3)
                if step < 1 or last < first:
                    raise InputError(f"GENERATE: {step} does not lead from {first} to {last}.")
                self._count_members((last - first) // step + 1)
                labels = np.arange(first, last + 1, step)
                target.ranged.append(self._own(labels) if is_own else labels)
        elif not re.search(r"[^\d\s,]", card.text):
            labels = numbers(card.text.replace(",", " "), int)
            target.listed.append(self._own(labels) if is_own else labels)
        else:
            for word in (word for row in card.rows for word in row if word):
                self._add(target, card, card.keyword, word)

    _read_elset = _read_nset

    def _read_surface(self, card: Card) -> None:
        kind = card.parameters.get("type", "ELEMENT").upper()
        if kind not in ("ELEMENT", "NODE"):
            raise InputError(f"*{card.title}, TYPE={kind} is not supported. Remove it.")
        by_side: dict[str | None, LabelSet] = {}
        for word, *rest in card.rows:
            side = None if kind == "NODE" else "".join(rest[:1]).upper()
            members = by_side.setdefault(side, LabelSet(""))
            self._add(members, card, "nset" if side is None else "elset", word)
        self.surfaces += [
            Surface(card.name("name"), self._in_assembly, *part) for part in by_side.items()
        ]

    def _own(self, labels: np.ndarray) -> np.ndarray:
        return -1 - labels if self._in_assembly and self._has_own_nodes else labels

    def _set(self, keyword: str, name: str) -> LabelSet:
        return self.sets.setdefault((keyword, self._in_assembly, name_key(name)), LabelSet(name))

    def _enter(self, card: Card, keyword: str, labels: np.ndarray) -> None:
        if keyword in card.parameters:
            self._set(keyword, card.name(keyword)).listed.append(labels)

    def _add(self, target: LabelSet, card: Card, keyword: str, word: str) -> None:
        """`word` is a label or a set's name. Either may follow the instance's name and a dot."""
        prefix = f"{self.instance}."
        has_prefix = name_key(word[: len(prefix)]) == name_key(prefix)
        name = word[len(prefix) :].strip('"') if has_prefix else word
        is_inner = has_prefix or "instance" in card.parameters
        if name.isdigit():
            labels = np.array([int(name)])
            target.listed.append(labels if is_inner or keyword == "elset" else self._own(labels))
            return
        for scope in (False, True) if is_inner or not self._in_assembly else (True, False):
            if source := self.sets.get((keyword, scope, name_key(name))):
                self._count_members(sum(len(a) + 100 for a in source.listed + source.ranged))
                target.listed += source.listed
                target.ranged += source.ranged
                self.node_sets_of_elements += [
                    (target, elements) for nodes, elements in self.node_sets_of_elements
                    if nodes is source and nodes is not target
                ]  # fmt: skip
                self._count_members(100 * len(self.node_sets_of_elements))
                return
        raise InputError(f"The set {word[:80]!r} is used before it is defined.")

    def _generate(self, card: Card, count: int) -> None:
        self._generated += count
        if self._generated > MOST_GENERATED:
            raise InputError(
                f"*{card.title} would bring the generated nodes and elements to "
                f"{self._generated:,}, and the limit is {MOST_GENERATED:,}."
            )

    def _count_members(self, count: int) -> None:
        self._set_members += count
        if self._set_members > MOST_SET_MEMBERS:
            raise InputError(
                f"GENERATE and sets of sets would give {self._set_members:,} members or more, "
                f"and the limit is {MOST_SET_MEMBERS:,}."
            )


def _integers(card: Card, row: list[str], required: int, count: int) -> list[int]:
    """What is left out is 1."""
    if not required <= len(row) <= count or not all(row[:required]):
        raise InputError(f"*{card.title} cannot use the line {', '.join(row)[:80]!r}.")
    return [int(word or 1) for word in row] + [1] * (count - len(row))


def _without_spare_nodes(card: Card, name: str, nodes: int) -> str:
    """A beam in space may name one more node, which only turns its cross-section. CalculiX also
    takes elements that list the nodes of a higher order, and uses the first ones."""
    first_line = card.text.lstrip().partition("\n")[0].rstrip(", \t")
    is_beam = re.match("(B|PIPE|FRAME)3", name)
    if not is_beam and first_line.count(",") <= nodes:
        return card.text
    rows = card.rows
    if not is_beam and (len(rows) < 2 or len(set(map(len, rows))) > 1):
        return card.text
    return " ".join(word for row in rows for word in row[: nodes + 1])


def _element_type(name: str) -> tuple[str, int]:
    """The cell type and the number of nodes."""
    for family, types in _FAMILIES.items():
        if (match := re.match(rf"(?:{family})(\d+)", name)) and int(match[1]) in types:
            return types[int(match[1])], int(match[1])
    for pattern, found in _OTHERS.items():
        if re.fullmatch(pattern, name):
            return found
    raise InputError(
        f"The element type {name[:20]!r} is not supported. Use plane, shell or solid elements, or "
        "user elements after their *User Element."
    )
