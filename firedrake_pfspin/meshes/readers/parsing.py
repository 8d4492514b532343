"""What the readers of text and of numbered nodes share."""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import batches

#: For a parser that has failed without saying why.
UNREADABLE = "It may be cut off, or use a part of its format that is not supported."


def numbers(text: str | bytes, dtype: type = float) -> np.ndarray:
    """All the words of a text, which must be numbers."""
    if not text or text.isspace():
        return np.empty(0, dtype)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # older NumPy stops at a bad word with only a warning
            return np.fromstring(text, dtype, sep=" ")  # type: ignore[call-overload]
    except (ValueError, DeprecationWarning):
        words = text if isinstance(text, str) else text.decode(errors="replace")
    form = r"[-+]?\d+" if dtype is int else r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
    bad = re.search(rf"(?<!\S)(?!{form}(?!\S))\S{{1,40}}", words)
    word = bad[0] if bad else words[:40]
    if re.fullmatch(r"[-+]?\d+,\d+([eE].*)?", word):
        raise InputError(f"{word} has a decimal comma. Save with decimal points.")
    raise InputError(f"{word!r} stands where a number belongs.")


def whole(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f" and not are_whole(values):
        raise InputError("A fraction stands where a whole number belongs.")
    return values.astype(int, copy=False)


def are_whole(values: np.ndarray) -> bool:
    return bool(((np.abs(values) < 2**53) & (values == np.floor(values))).all())


def require_count(what: str, found: int, stated: int) -> None:
    if found != stated:
        raise InputError(f"It has {found:,} {what}, not {stated:,}. Is it cut off or damaged?")


def records(
    values: np.ndarray, columns: tuple[int, ...], width_of: Callable[..., int]
) -> Iterator[tuple[tuple[int, ...], np.ndarray, np.ndarray]]:
    """Records of varying width, which `width_of` tells from their entries in `columns`.

    Yields those entries, a table of the records that have them, and their places in the list.
    """
    found = defaultdict(list)
    start = place = 0
    while start < len(values):
        key = tuple(int(values[start + column]) for column in columns)
        width, count = width_of(*key), 0
        if not max(columns) < width <= len(values) - start:
            raise InputError("An element lacks nodes. Is the file cut off or damaged?")
        # Looking ever further ahead is fast for long runs of one type, and cheap for short ones.
        while rows := min(4 * count + 4, (len(values) - start) // width) - count:
            ahead = values[start + count * width :][: rows * width].reshape(rows, width)
            differs = (ahead[:, columns] != key).any(axis=1)
            count += int(differs.argmax()) if differs.any() else rows
            if differs.any():
                break
        if not count:
            raise InputError("An element's type is no whole number. Is the file damaged?")
        table = values[start : start + count * width].reshape(count, width)
        found[key].append((table, np.arange(place, place + count)))
        start, place = start + count * width, place + count
    for key, runs in found.items():
        yield key, joined([table for table, _ in runs]), joined([places for _, places in runs])


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """As `np.concatenate`, without a copy of a single part."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def rows_by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(values, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(values[order])) + 1)
    return {int(values[rows[0]]): rows for rows in parts if len(rows)}


def parse_xml(text: bytes) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(
            f"It is no well-formed XML, so it is cut off or damaged: {error}."
        ) from None


def beside(path: Path, name: str) -> Path:
    """The file that `path` refers to, also if both have been moved."""
    for candidate in (path.parent / name, path.parent / re.split(r"[/\\]", name)[-1]):
        if candidate.is_file():
            return candidate
    raise InputError(f"Its data are in {name}, which is missing. Keep the files together.")


def distinct_nodes(labels: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A file may define a node twice, in one place."""
    _, first, numbers = np.unique(labels, return_index=True, return_inverse=True)
    if len(first) < len(labels):
        gaps = np.abs(points - points[first][numbers]).max(axis=1)
        if gaps.max() > 1e-9 * np.ptp(points, axis=0).max():
            raise InputError(
                f"Two nodes in different places have the number {labels[gaps.argmax()]}."
            )
    return labels[np.sort(first)], points[np.sort(first)]


class Labels:
    """From the numbers that a file gives its nodes or elements to their places."""

    def __init__(self, what: str, labels: np.ndarray) -> None:
        self._what = what
        self._order = np.argsort(labels, kind="stable")
        self._sorted = whole(labels)[self._order]
        if (repeats := np.diff(self._sorted) == 0).any():
            raise InputError(f"Two {what}s have the number {self._sorted[repeats.argmax()]}.")

    def places_or_none(self, labels: np.ndarray) -> np.ndarray:
        """-1 for a label that is not defined."""
        places = np.full(labels.shape, -1)
        if not len(self._sorted):
            return places
        has_gaps = self._sorted[-1] - self._sorted[0] >= len(self._sorted)
        for batch, found in zip(batches(whole(labels)), batches(places), strict=True):
            ranks = np.searchsorted(self._sorted, batch) if has_gaps else batch - self._sorted[0]
            ranks = ranks.clip(0, len(self._sorted) - 1)
            found[:] = np.where(self._sorted[ranks] == batch, self._order[ranks], -1)
        return places

    def places(self, labels: np.ndarray) -> np.ndarray:
        places = self.places_or_none(labels)
        if (places < 0).any():
            raise InputError(
                f"The {self._what} {int(labels[places < 0][0])} is used, but not defined. "
                "Is the file cut off?"
            )
        return places
