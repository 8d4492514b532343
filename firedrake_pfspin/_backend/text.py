"""Text as editors and operating systems save it."""

import codecs
import re
import unicodedata
from pathlib import Path

from firedrake_pfspin.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, limit: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limit)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def decode(data: bytes) -> str:
    """Text with Unix line ends and plain spaces.

    What is not Unicode is read as Windows-1252. A wrong guess can only spoil a name, and
    that is then reported as unknown.
    """
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8-sig" else encoding, errors="replace")
    return re.sub(r"\r+\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")


def name_key(name: object) -> str:
    """A name, without the differences of letter case and of Unicode form."""
    return unicodedata.normalize("NFC", str(name)).strip().casefold()
