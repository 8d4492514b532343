"""A state to go back to."""

from collections.abc import Iterable
from typing import TypeAlias

from firedrake import Constant, Function

Holder: TypeAlias = Function | Constant


class Snapshot:
    """It keeps `copies` of some Functions and Constants."""

    def __init__(self, holders: Iterable[Holder]) -> None:
        self._holders = list({id(holder): holder for holder in holders}.values())
        self.copies = [
            holder.copy(deepcopy=True)
            if isinstance(holder, Function)
            else Constant(holder.values())
            for holder in self._holders
        ]

    def take(self) -> None:
        _copy(self._holders, self.copies)

    def restore(self) -> None:
        _copy(self.copies, self._holders)


def _copy(sources: list[Holder], targets: list[Holder]) -> None:
    for source, target in zip(sources, targets, strict=True):
        for old, new in zip(source.dat, target.dat, strict=True):
            new.data_wo[...] = old.data_ro
