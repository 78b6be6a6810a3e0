"""Reads text as people really save it. Every text file is decoded here."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from smoskit.errors import SUBJECT, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
TYPOGRAPHY = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u3000": " ", "\u200b": "", "\ufeff": ""}
    | {"\u2212": "-", "\u2013": "-", "“": '"', "”": '"', "„": '"', "‘": "'", "’": "'"}
    | {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-.,"}  # the full-width forms
)
"""This is what word processors and spreadsheets put in place of plain characters."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns what goes wrong with an input file into a refusal that names it. Warnings name it too."""
    token = SUBJECT.set(f"{path}: ")
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            hint = " Its name has accents: if a case file names it, save that as UTF-8." * (
                not path.name.isascii()
            )
            raise InputError(f"{problem}. Names in a case file are relative to that file.{hint}")
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    finally:
        SUBJECT.reset(token)


def decode(data: bytes) -> str:
    """Follows a byte-order mark, or else recognises UTF-16 or UTF-8. Lines end in \n.

    Legacy code pages agree on ASCII, which is all that keys and numbers use, so any of them will do.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.rstrip(b"\0")[:400].count(0) > len(data[:400]) / 5:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"is binary, or damaged {encoding.upper()}. Save it as UTF-8 text.") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("is binary, not text. Save it as plain text or CSV.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, limit: int) -> bytes:
    size = path.stat().st_size
    if size > limit:
        raise InputError(f"has {size:,} bytes, and the limit is {limit:,}. Keep large arrays in .npy files.")
    return path.read_bytes()


def read_text(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit))
