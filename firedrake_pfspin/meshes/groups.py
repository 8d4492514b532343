"""The names of a mesh's boundaries and regions, which several of its groups may share."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from firedrake_pfspin._backend.text import name_key
from firedrake_pfspin.errors import InputError, unknown_name

T = TypeVar("T")
#: The kinds of group in the formats that number each dimension apart.
ENTITIES = ("point", "curve", "surface", "volume")


class Group(NamedTuple):
    """`name` may be a number. `kind` is the file's namespace, such as "side set"."""

    name: str
    kind: str = ""

    def __str__(self) -> str:
        return f"{self.kind}:{self.name}" if self.kind else self.name


def number_and_name(kind: str, number: int, name: str | None) -> list[Group]:
    """A name of digits need not be the group's own number, so it gets a kind of its own."""
    groups = [Group(str(number), kind)]
    if name and name != str(number):
        groups.append(Group(name, f"named {kind}" if name.isdigit() else kind))
    return groups


class Catalogue:
    """Finds the one group that a user means. It holds no members, so every rank can have it."""

    def __init__(
        self,
        role: str,
        groups: Mapping[Group, T],
        flaws: Mapping[Group, str],
        content: Callable[[T], np.ndarray],
    ) -> None:
        """Of groups with one name and the same `content`, the first stands for all."""
        self._role = role
        self._flaws = {group: flaws[group] for group in groups if group in flaws}
        by_name = defaultdict(list)
        for group in groups:
            by_name[group.name].append(group)
        self._spellings = {str(group): [group] for group in groups}
        for name, (first, *others) in by_name.items():
            self._spellings[name] = [first] + [
                other
                for other in others
                if not np.array_equal(content(groups[other]), content(groups[first]))
            ]
        #: Each group under its shortest name that is unambiguous.
        self.names = {
            group.name if self._spellings[group.name] == [group] else str(group): group
            for group in groups
        }

    def flaw(self, group: Group) -> str | None:
        return self._flaws.get(group)

    def find(self, wanted: str | int) -> Group:
        found = self._spellings.get(str(wanted)) or list(
            dict.fromkeys(
                group
                for spelling, groups in self._spellings.items()
                if _loosely(spelling) == _loosely(wanted)
                for group in groups
            )
        )
        if not self.names:
            raise InputError(f"The mesh has no {self._role} {wanted!r}, nor any other.")
        if not found:
            raise unknown_name(self._role, wanted, self.names)
        if len(found) > 1:
            choices = " or ".join(f'"{group}"' for group in found)
            raise InputError(
                f"The {self._role} {wanted!r} is ambiguous: different groups of the mesh go by "
                f"it. Choose one, by writing {choices}."
            )
        if flaw := self.flaw(found[0]):
            raise InputError(f"The {self._role} {wanted!r} cannot be used: {flaw}")
        return found[0]


def _loosely(name: str | int) -> str:
    return re.sub(r"\s*:\s*", ":", name_key(name))
