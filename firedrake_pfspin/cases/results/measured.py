"""A measured curve, from a table as a test machine or a spreadsheet saves it."""

import csv
import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from firedrake_pfspin._backend.text import decode, name_key, read_bytes
from firedrake_pfspin.errors import InputError, unknown_name

LARGEST_FILE = 100_000_000
#: In the order in which they are tried, since a comma or a space may be part of a number.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)[\d.,' ]+([eE][-+]?\d+)?")
_PLAIN = str.maketrans("−–－．’\u202f\u2009", "---.'  ")
_SHEET_ERROR = r"#(N/?[AV]|[A-Z/0]+[!?]|#{3,})"
_NO_VALUE = re.compile(rf"[-+]?(nan|inf|infinity)|n/?a|null|-*|{_SHEET_ERROR}", re.IGNORECASE)
_UNIT = r"\s*[(\[/].*"
_DISPLACEMENT = (
    r"disp|d[ée]placement|spostamento|extension|elongation|deflect|stroke|travel|position|weg\b"
    r"|verschiebung|opening|cmod|\b(mm|µm|μm|um)\b(?<!/mm)"
)
_FORCE = r"force|load\b|kraft|\blast\b|forza|fuerza|carga|charge|reaction|\b(k?n|lbf)\b(?!/)"
_COUNTER = r"(|i|id|idx|index|n[or]?|num\w*|row|point|sample|step|cycle|frame|unnamed.*)\.?"
_TIME = r"\b(time|zeit|temps|tempo|tiempo|s|sec)\b"


class _Line(NamedTuple):
    number: int
    cells: list[str]

    def numeric(self) -> set[int]:
        return {i for i, cell in enumerate(self.cells) if _NUMBER.fullmatch(cell)}


def read_curve(
    path: str | os.PathLike[str], columns: Sequence[int | str] = (), decimal: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The displacements and the forces in a CSV file, in the file's own units.

    Separator, encoding, decimal mark, titles and unit rows are found from the file. Where that is
    ambiguous, an InputError says which to give: the two `columns`, by heading or by number from
    1, or the `decimal` mark.
    """
    if len(columns) not in (0, 2) or decimal not in (None, ".", ","):
        raise InputError("A curve has two columns, and its decimal mark is '.' or ','.")
    path = Path(path)
    data = read_bytes(path, LARGEST_FILE + 1)
    try:
        if len(data) > LARGEST_FILE:
            raise InputError(f"It has over {LARGEST_FILE:,} bytes. Export fewer rows.")
        if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            raise InputError("It is a workbook. Save its sheet as CSV.")
        headings, body = _table(decode(data).translate(_PLAIN), decimal)
        chosen = [_find(name, headings) for name in columns] or _recognised(headings, body)
        x, y = _numbers(_rows(body, chosen), chosen, decimal).T
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return x, y


def _table(text: str, decimal: str | None) -> tuple[dict[int, list[str]], list[_Line]]:
    """The separator is the first that gives about as many rows of numbers as any other."""
    tables = {mark: _split(text, mark) for mark in _SEPARATORS if mark != decimal}
    counts = {mark: sum(map(_is_data, lines)) for mark, lines in tables.items()}
    if (most := max(counts.values())) < 2:
        raise InputError("It has no two rows with two columns of numbers.")
    lines = tables[separator := next(mark for mark in tables if counts[mark] > most / 2)]
    # A title may hold numbers too, but not in the columns that most rows have them in.
    patterns = Counter(frozenset(line.numeric()) for line in lines[::-1] if _is_data(line))
    numeric = patterns.most_common(1)[0][0]
    rows = [i for i, line in enumerate(lines) if _is_data(line) and line.numeric() >= numeric]
    start = _start_of_curve(lines, rows)
    while start and _is_flawed_row(lines[start - 1], numeric, lines[: start - 1]):
        start -= 1
    return _headings(lines[:start], sorted(numeric), lines[start], separator == " "), lines[start:]


def _start_of_curve(lines: list[_Line], rows: list[int]) -> int:
    """A short table of results may stand above it, under other headings."""

    def is_heading(line: _Line) -> bool:
        return _filled(line) > 1 and not line.numeric() and not _is_comment(line)

    first = 0
    for count, (above, row) in enumerate(pairwise(rows), 1):
        headings = [line.cells for line in lines[above + 1 : row] if is_heading(line)]
        is_new = headings and not any(line.cells in headings for line in lines[:above])
        if is_new and count - first < len(rows) - count:
            first = count
    return rows[first]


def _split(text: str, separator: str) -> list[_Line]:
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            stripped = line.strip() if separator == " " else line
            row = next(csv.reader([stripped], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            row = [line]
        if any(cells := [cell.strip() for cell in row]):
            is_spaced = separator == " " and not any(map(_NUMBER.fullmatch, cells))
            lines.append(_Line(number, _words(stripped, cells) if is_spaced else cells))
    return lines


def _words(line: str, cells: list[str]) -> list[str]:
    """The headings between spaces. A comment's sign and a unit are no columns of their own."""
    if '"' in line:
        return cells
    line = re.sub(r"^([#%]+) +", r"\1", line)
    if len(wide := re.split(r"\s{2,}", line)) > 1:
        return wide
    unit = r"\([^)]*\)|\[[^]]*\]"
    if re.fullmatch(rf"#*(({unit}) *)+", line):
        return re.findall(unit, line)
    return re.findall(rf"\S+(?: +(?:{unit}|(?:/|in\b) *\S+))*", line)


def _is_data(line: _Line) -> bool:
    count = len(line.numeric())
    return count >= 2 and not _is_comment(line) and 2 * count > _filled(line) - 2


def _is_flawed_row(line: _Line, numeric: frozenset[int], above: list[_Line]) -> bool:
    """A gap or a typo in the first rows must not pass for a title."""
    if _is_comment(line) or len(line.cells) <= max(numeric) or not line.numeric() & numeric:
        return False
    is_headed = any(_filled(each) >= len(numeric) and not each.numeric() for each in above[-1:])
    flaws = (line.cells[i] for i in numeric - line.numeric())
    return all(_NO_VALUE.fullmatch(c) or (is_headed and re.search(r"\d", c)) for c in flaws)


def _is_comment(line: _Line) -> bool:
    """A spreadsheet's errors start with the same sign."""
    return line.cells[0].startswith("#") and not re.fullmatch(_SHEET_ERROR, line.cells[0])


def _filled(line: _Line) -> int:
    return sum(map(bool, line.cells))


def _headings(
    head: list[_Line], numeric: list[int], row: _Line, is_spaced: bool
) -> dict[int, list[str]]:
    """What stands above each column of numbers: its name and its unit."""
    first, width = row.number, len(row.cells)
    labels = [line for line in head[-3:] if len(line.cells) > 1 and not line.numeric()]
    labels = [line for line in labels if _filled(line) > 1 or not line.cells[0]]
    above = [line.cells for line in labels if len(line.cells) > numeric[-1]]
    if is_spaced:
        above = [cells for cells in (_aligned(each, width) for each in above) if cells]
    if labels and not above and len(numeric) > 2 and not is_spaced:
        raise InputError(
            f"Line {first} has more columns than its heading. If a comma is both the "
            "separator and the decimal mark, save the file with semicolons."
        )
    return {i: [cells[i].lstrip("# ") for cells in above if cells[i]] for i in numeric}


def _aligned(words: list[str], width: int) -> list[str] | None:
    """A heading with spaces may have more words than there are columns. Then only the order of
    two columns can be told, if it names both."""
    if len(words) == width:
        return words
    names = [
        word for word in words if re.search(f"{_DISPLACEMENT}|{_FORCE}|{_TIME}", name_key(word))
    ]
    if not names or len(names) == width == 2:
        return names or None
    return [" ".join(words)] * width


def _listed(headings: dict[int, list[str]]) -> str:
    return ", ".join(f"{i + 1} {' '.join(words)}".strip() for i, words in headings.items())


def _find(name: int | str, headings: dict[int, list[str]]) -> int:
    if isinstance(name, int):
        if name - 1 not in headings:
            raise InputError(f"Column {name} has no numbers. These have: {_listed(headings)}.")
        return name - 1
    for spelling in (str, lambda word: re.sub(_UNIT, "", word)):
        found = [
            i for i, h in headings.items() if name_key(name) in map(name_key, map(spelling, h))
        ]
        if len(found) > 1:
            raise InputError(f"Several columns are called {name!r}: {_listed(headings)}.")
        if found:
            return found[0]
    raise unknown_name("column", name, (words[0] for words in headings.values() if words))


def _recognised(headings: dict[int, list[str]], body: list[_Line]) -> list[int]:
    """Two columns are the displacement and then the force, unless their headings differ."""
    displacements, forces, times = (
        [i for i, words in headings.items() if re.search(pattern, name_key(" ".join(words)))]
        for pattern in (_DISPLACEMENT, _FORCE, _TIME)
    )
    displacements = [i for i in displacements if i not in forces] or displacements
    forces = [i for i in forces if i not in displacements]
    if len(displacements) == len(forces) == 1:
        return displacements + forces
    unnamed = [i for i in headings if i not in displacements + forces]
    counters = [i for i in unnamed if re.fullmatch(_COUNTER, name_key(" ".join(headings[i])))]
    has_counter = any(headings.values()) and any(_is_counter(body, i) for i in counters)
    is_alike = len(displacements) > 1 or len(forces) > 1
    if len(headings) == 2 and not (times or has_counter or is_alike):
        first, second = headings
        is_swapped = forces == [first] or displacements == [second]
        return [second, first] if is_swapped else [first, second]
    raise InputError(
        f"It is not clear which columns are the displacement and the force: {_listed(headings)}. "
        "Give them as columns, by heading or by number."
    )


def _is_counter(body: list[_Line], column: int) -> bool:
    """Whether it numbers the rows, as pandas' index does."""
    cells = [line.cells[column] for line in body if column in line.numeric()]
    return any(cells == [*map(str, range(first, first + len(cells)))] for first in (0, 1))


def _rows(body: list[_Line], chosen: list[int]) -> list[_Line]:
    """Without comments, a summary below the table, and the end of a column that stops early."""
    lines = [line for line in body if not _is_comment(line)]
    is_whole = [line.numeric() >= set(chosen) for line in lines]
    typical = lines[(len(lines) - 1) // 2]
    labelled = set(range(len(typical.cells))) - typical.numeric()
    while lines and not (is_whole[len(lines) - 1] and _is_unlabelled(lines[-1], labelled)):
        lines.pop()
    for line, whole in zip(lines, is_whole, strict=False):
        if not whole:
            raise InputError(
                f"Line {line.number} lacks a number in column {chosen[0] + 1} or {chosen[1] + 1}: "
                f"{line.cells}. Mend it, or save one curve to a file."
            )
    if len(lines) < 2:
        raise InputError("These columns have no two rows of numbers.")
    return lines


def _is_unlabelled(line: _Line, text_columns: set[int]) -> bool:
    """A row such as 'Maximum' has a word where the table has its counter or its time."""
    return not line.cells[0] or 0 in text_columns | line.numeric()


def _numbers(lines: list[_Line], chosen: list[int], decimal: str | None) -> np.ndarray:
    texts = {cell: line.number for line in lines[::-1] for cell in (line.cells[i] for i in chosen)}
    readings = {mark: {text: _value(text, mark) for text in texts} for mark in decimal or ".,"}
    possible = [values for values in readings.values() if None not in values.values()]
    if not possible:
        misfits = (
            min((texts[text], text) for text, value in values.items() if value is None)
            for values in readings.values()
        )
        causes = (
            f"{text!r} in line {number} is no number with the decimal mark {mark!r}"
            for mark, (number, text) in zip(readings, misfits, strict=True)
        )
        raise InputError(f"{', and '.join(causes)}.")
    if possible[0] != possible[-1]:
        number, text = min((n, t) for t, n in texts.items() if possible[0][t] != possible[1][t])
        raise InputError(
            f"{text!r} in line {number} may be {possible[0][text]:g} or {possible[1][text]:g}. "
            "Give the decimal mark, as decimal."
        )
    return np.array([[possible[0][line.cells[i]] for i in chosen] for line in lines])


def _value(text: str, mark: str) -> float | None:
    group = f"[{',' if mark == '.' else '.'}' ]"
    whole = rf"([1-9]\d{{0,2}}({group}\d{{3}})+(?![^{mark}])|\d*)"
    if not re.fullmatch(rf"[-+]?{whole}(\{mark}\d*)?([eE][-+]?\d+)?", text):
        return None
    value = float(re.sub(group, "", text).replace(",", "."))
    return value if np.isfinite(value) else None
