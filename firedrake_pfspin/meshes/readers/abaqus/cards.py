"""A deck as a list of keywords, each with its parameters and data, and with includes in place."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.readers.abaqus.keywords import APPLIED, CONSTRAINTS, HARMLESS, plain
from firedrake_pfspin.text import decode, read_bytes

DEEPEST_INCLUDE, MOST_INCLUDES, MOST_INCLUDED_BYTES = 10, 1_000, 2_000_000_000
#: A keyword line goes on after a comma, if the next one starts with a parameter.
_KEYWORD_LINE = re.compile(
    r"\n[ \t]*\*(?!\*)((?:[^\n]*,[ \t]*\n(?=[ \t]*(?i:[a-z ]+=|generate|internal|unsorted)))*.*)"
)


@dataclass
class Card:
    #: As the deck spells it.
    title: str
    keyword: str
    parameters: dict[str, str]
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "\n".join(self.pieces)

    @property
    def rows(self) -> list[list[str]]:
        """A blank field is an empty word, except at the end of a row."""
        lines = (line.strip().rstrip(", \t") for line in self.text.split("\n"))
        return [_words(line) for line in lines if line]

    def name(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise InputError(f"*{self.title} lacks its {parameter.upper()}=. Is the file cut off?")
        return self.parameters[parameter]


def read_cards(path: Path) -> list[Card]:
    """The cards that we apply. The last piece of the last one is the end of the file."""
    cards = [Card("", "heading", {})]
    for item in _Files(path).items(path, ()):
        if isinstance(item, Card):
            cards.append(item)
        else:
            cards[-1].pieces.append(item)
    if any(card.keyword == "heading" and "written by meshio" in card.text for card in cards):
        for card in cards:
            if card.parameters.get("type") == "CAX4P":  # its name for any quadrilateral
                card.parameters["type"] = "CPS4"
    return [card for card in cards if card.keyword in APPLIED or card is cards[-1]]


def _words(line: str) -> list[str]:
    words = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    return [word.strip().strip('"') for word in words]


def _card(line: str) -> Card:
    title, *words = _words(line.replace("\n", " "))
    keyword, parameters = plain(title), {}
    if keyword in CONSTRAINTS:
        raise InputError(
            f"*{title} joins nodes, which is not supported, and the answer would be wrong without "
            "it. Merge the nodes in the mesh. If it only carries a support or a load, remove it, "
            "and select that boundary itself."
        )
    if keyword not in APPLIED and keyword not in HARMLESS:
        raise InputError(
            f"The keyword *{title[:40]} is not supported, and may change the mesh or its sets. "
            "Write out the nodes and elements in its place, or remove it if it changes neither. "
            "Or is the file cut off?"
        )
    for word in filter(None, words) if keyword in APPLIED else ():
        key, _, value = word.partition("=")
        # A parameter may be cut short while it stays unique.
        known = [name for name in APPLIED[keyword] if name.startswith(plain(key))]
        if len(known) != 1:
            raise InputError(
                f"The parameter {key.strip()[:40]!r} of *{title} is not supported. "
                "Or is the file cut off?"
            )
        parameters[known[0]] = value.strip().strip('"')
    return Card(title, keyword, parameters)


class _Files:
    def __init__(self, main: Path) -> None:
        self._main, self._count, self._bytes = main, 0, 0

    def items(self, path: Path, including: tuple[Path, ...]) -> Iterator[Card | str]:
        """Cards and their data, which may go on from one file into the next."""
        for i, part in enumerate(_KEYWORD_LINE.split("\n" + decode(read_bytes(path)))):
            if i % 2 == 0:
                yield re.sub(r"\n[ \t]*\*\*.*", "", part) if "*" in part else part
                continue
            card = _card(part)
            if card.keyword != "include":
                yield card
            if card.keyword == "include" or "input" in card.parameters:
                chain = (*including, path.resolve())
                yield from self.items(self._included(card.name("input"), path, chain), chain)

    def _included(self, name: str, by: Path, chain: tuple[Path, ...]) -> Path:
        """Abaqus looks in the job's folder, and most other programs beside the including file."""
        name = name.replace("\\", "/")
        places = [folder / name for folder in (by.parent, self._main.parent)]
        path = next((place for place in places if place.is_file()), None)
        if path is None:
            raise InputError(f"It includes {places[0]}, which is missing or no ordinary file.")
        if path.resolve() in chain:
            raise InputError(f"{path.name} includes itself.")
        self._count, self._bytes = self._count + 1, self._bytes + path.stat().st_size
        if len(chain) > DEEPEST_INCLUDE:
            raise InputError(f"Its includes are nested past the limit of {DEEPEST_INCLUDE} levels.")
        if self._count > MOST_INCLUDES or self._bytes > MOST_INCLUDED_BYTES:
            raise InputError(
                f"Its includes pass the limit of {MOST_INCLUDES:,} files, or "
                f"{MOST_INCLUDED_BYTES / 1e9:g} GB in all."
            )
        return path
