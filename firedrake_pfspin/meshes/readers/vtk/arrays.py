"""The arrays of a VTK XML file: as text, in base64 or raw, in place or appended, packed or not."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from firedrake_pfspin._backend.text import read_bytes
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.readers.parsing import numbers, parse_xml, require_count

_UNPACKERS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


class VTKFile:
    def __init__(self, path: Path) -> None:
        text, self._appended, self._is_raw = read_bytes(path), memoryview(b""), False
        # Raw data are no XML.
        if start := re.search(rb"<AppendedData\b([^>]*)>\s*_", text):
            self._appended, self._is_raw = memoryview(text)[start.end() :], b"raw" in start[1]
            text = text[: start.start()] + b"</VTKFile>"
        self.root = parse_xml(text)
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = self._type(self.root.get("header_type", "UInt32"))
        self._packer = self.root.get("compressor")

    def values(self, array: Element, rows: int | None = None) -> np.ndarray:
        kind, form = self._type(array.get("type", "")), array.get("format", "ascii")
        # VTK writes other elements, before or after the values.
        text = "".join([array.text or "", *(child.tail or "" for child in array)])
        if form == "ascii":
            values = numbers(text, float if kind.kind == "f" else int)
        elif form == "appended":
            data = self._appended[int(array.attrib["offset"]) :]
            values = np.frombuffer(self._unpacked(_Stream(data, self._is_raw)), kind)
        else:
            data = memoryview("".join(text.split()).encode())
            values = np.frombuffer(self._unpacked(_Stream(data, False)), kind)
        if rows is None:
            return values
        width = int(array.get("NumberOfComponents") or 1)
        require_count(f"values in {array.get('Name', 'an array')!r}", len(values), rows * width)
        return values.reshape(rows, width)

    def _type(self, name: str) -> np.dtype:
        if not re.fullmatch(r"U?Int(8|16|32|64)|Float(32|64)", name):
            raise InputError(f"An array of the type {name[:20]!r} is not supported.")
        return np.dtype(name.lower()).newbyteorder(self._order)  # type: ignore[arg-type]

    def _unpacked(self, stream: "_Stream") -> bytes:
        def take(count: int) -> list[int]:
            return np.frombuffer(stream.take(count * self._header.itemsize), self._header).tolist()

        if not self._packer:
            return stream.take(*take(1))
        if self._packer not in _UNPACKERS:
            raise InputError(f"{self._packer[:40]} is not supported. Save with ZLib or LZMA.")
        sizes = take(take(3)[0])
        return b"".join(_UNPACKERS[self._packer](stream.take(size)) for size in sizes)


class _Stream:
    """Some writers encode a header and its data apart, and so leave padding between them."""

    def __init__(self, data: memoryview, is_raw: bool) -> None:
        self._data, self._is_raw, self._left = data, is_raw, b""

    def take(self, count: int) -> bytes:
        while len(self._left) < count:
            missing = count - len(self._left)
            length = missing if self._is_raw else (missing + 2) // 3 * 4
            if length > len(self._data):
                raise InputError("An array is shorter than it says. Is the file cut off?")
            part, self._data = self._data[:length], self._data[length:]
            self._left += part if self._is_raw else base64.b64decode(part, validate=True)
        taken, self._left = self._left[:count], self._left[count:]
        return taken
