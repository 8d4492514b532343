"""A deck as a list of cards, in short, long or free fields, and with includes in place."""

import re
from collections.abc import Iterator
from pathlib import Path

from firedrake_pfspin._backend.text import decode, read_bytes
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.readers.includes import Includes
from firedrake_pfspin.meshes.readers.nastran.names import ELEMENT_TYPES

#: A name in quotes may run over several lines.
_INCLUDE = re.compile(r"(?im)^[ \t]*INCLUDE[ \t]*(?:'([^']*)'|\"([^\"]*)\"|(\S+)).*")
_MESH_CARD = re.compile(rf"(?m)^(GRID|{'|'.join(ELEMENT_TYPES)})\b(?![ \t]*[=(])")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ED]?[-+]\d+|[ED]\d+)?")


def bulk_data(path: Path) -> tuple[str, bool]:
    """The text, and whether the file marks its end. One of nothing but bulk data need not."""
    text = "\n" + _with_includes(Includes(path), (path,)).upper()
    begins = [*re.finditer(r"\n[ \t]*BEGIN\b([^$\n]*)", text)]
    for number, begin in enumerate(begins):
        if number or begin[1].split() != ["BULK"]:
            raise InputError(
                f"BEGIN {begin[1].strip()[:40]} starts a superelement or another part, whose "
                "nodes would not be joined. Merge the parts into one."
            )
    end = re.search(r"\n[ \t]*ENDDATA", text)
    if begins and not end:
        raise InputError("It has no line ENDDATA, so it may be cut off. If it is whole, add that.")
    start, stop = begins[0].end() if begins else 0, end.start() if end else len(text)
    if _MESH_CARD.search(text[:start] + text[stop:]):
        raise InputError("It has nodes or elements outside BEGIN BULK and ENDDATA.")
    return text[start:stop], bool(end)


def cards(text: str) -> Iterator[tuple[str, list[str]]]:
    """Each one's name and its fields."""
    name, last_free_field = "", ""
    fields: list[str] = []
    for line in text.split("\n"):
        line = line.partition("$")[0].expandtabs(8).rstrip()
        is_free = "," in line[:72]
        if not (line if is_free else line[:72].strip()):
            continue
        head = (line.partition(",")[0] if is_free else line[:8]).strip()
        goes_on = head[:1] in ("", "+", "*")
        if _is_data(last_free_field, goes_on):
            fields.append(last_free_field)
        count, last_free_field = 4 if "*" in head else 8, ""
        if is_free:
            words = [word.strip() for word in line.split(",")[1:]]
            last_free_field = words.pop() if len(words) == count + 1 else ""
            words += [""] * (count - len(words))
        else:
            words = [line[i : i + 64 // count].strip() for i in range(8, 72, 64 // count)]
        if goes_on:
            fields += words
        else:
            if name:
                yield name, fields
            name, fields = head.rstrip("* "), words
    if name:
        yield name, fields + [last_free_field] * _is_data(last_free_field, False)


def real(field: str) -> float:
    """An exponent may lack its letter, as in 1.5-3."""
    try:
        return float(field or 0)
    except ValueError:
        plain = field.replace(" ", "")
        return float(re.sub(r"(?<=[\d.])D?([-+])|D", lambda m: "E" + (m[1] or ""), plain))


def _is_data(last_free_field: str, goes_on: bool) -> bool:
    """That field marks the continuation, as +A or +1 does, unless the line is simply long."""
    if not last_free_field or (goes_on and last_free_field[0] == "+"):
        return False
    return bool(_NUMBER.fullmatch(last_free_field))


def _with_includes(includes: Includes, chain: tuple[Path, ...]) -> str:
    def included(match: re.Match[str]) -> str:
        name = "".join(map(str.strip, (match[1] or match[2] or match[3] or "").split("\n")))
        return _with_includes(includes, (*chain, includes.find(name, chain)))

    return _INCLUDE.sub(included, decode(read_bytes(chain[-1])))
