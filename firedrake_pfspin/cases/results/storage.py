"""Files that survive a kill: written whole or not at all. For rank 0."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from firedrake_pfspin.errors import InputError, PfspinError

_FORMULA = re.compile(r"[' ]*[-=+@\t\r]")


class OutputError(PfspinError):
    """The results cannot be written."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror or error}.") from None


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is complete."""
    scratch = path.with_name(f".partial-{path.name}")
    try:
        with writing(path):
            yield scratch
            if durable:
                with scratch.open("rb") as file:
                    os.fsync(file.fileno())
            scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(b"")
        append_rows(scratch, [header, *rows])


def append_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    with writing(path), path.open("a", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(map(_as_text, row) for row in rows)


def _as_text(value: object) -> object:
    """A spreadsheet would run a text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _from_text(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def read_table(path: Path) -> list[dict[str, float]]:
    """The rows of numbers, without a last line that a kill has cut short."""
    try:
        *lines, _ = path.read_text(encoding="utf-8-sig").split("\n")
        rows = csv.DictReader(lines)
        rows.fieldnames = [*map(_from_text, rows.fieldnames or ())]
        return [{key: float(value) for key, value in row.items()} for row in rows]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is not a table of numbers: {error}.") from None


def sound_rows(path: Path, width: int) -> Iterator[list[float]]:
    """What a power cut has left of a table: the whole lines of numbers that start with a count."""
    with suppress(OSError):
        *lines, _ = path.read_bytes().split(b"\n")
        for cells in (line.split(b",") for line in lines):
            with suppress(ValueError):
                if len(cells) == width and cells[0].isdigit():
                    yield [float(cell) for cell in cells]
