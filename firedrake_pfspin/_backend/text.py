"""Text as editors and operating systems save it."""

import re
import unicodedata
from json import detect_encoding
from pathlib import Path

from bs4.dammit import UnicodeDammit

from firedrake_pfspin.errors import InputError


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
    text = (
        UnicodeDammit(data, user_encodings=[detect_encoding(data), "cp1252"]).unicode_markup or ""
    )
    return re.sub(r"\r+\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")


def name_key(name: object) -> str:
    """A name, without the differences of letter case and of Unicode form."""
    return unicodedata.normalize("NFC", str(name)).strip().casefold()
