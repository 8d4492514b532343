"""A deck as a list of keywords, each with its parameters and data, and with includes in place."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from firedrake_pfspin._backend.text import decode, read_bytes
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.readers.abaqus.keywords import APPLIED, CONSTRAINTS, is_harmless, plain
from firedrake_pfspin.meshes.readers.includes import Includes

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
            raise InputError(f"*{self.title} lacks its {parameter.upper()}=.")
        return self.parameters[parameter]


def read_cards(path: Path) -> list[Card]:
    """The cards that we apply. The last piece of the last one is the end of the file."""
    cards = [Card("", "heading", {})]
    for item in _items(Includes(path), (path,)):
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
    if keyword not in APPLIED and not is_harmless(keyword):
        raise InputError(
            f"The keyword *{title[:40]} is not supported, and may change the mesh or its sets. "
            "Write out the nodes and elements in its place, or remove it if it changes neither."
        )
    for word in filter(None, words) if keyword in APPLIED else ():
        key, _, value = word.partition("=")
        # A parameter may be cut short while it stays unique.
        known = [name for name in APPLIED[keyword] if name.startswith(plain(key))]
        if len(known) != 1:
            raise InputError(f"The parameter {key.strip()[:40]!r} of *{title} is not supported.")
        parameters[known[0]] = value.strip().strip('"')
    return Card(title, keyword, parameters)


def _items(includes: Includes, chain: tuple[Path, ...]) -> Iterator[Card | str]:
    """Cards and their data, which may go on from one file into the next."""
    for i, part in enumerate(_KEYWORD_LINE.split("\n" + decode(read_bytes(chain[-1])))):
        if i % 2 == 0:
            yield re.sub(r"\n[ \t]*\*\*.*", "", part) if "*" in part else part
            continue
        card = _card(part)
        if card.keyword != "include":
            yield card
        if card.keyword == "include" or "input" in card.parameters:
            yield from _items(includes, (*chain, includes.find(card.name("input"), chain)))
