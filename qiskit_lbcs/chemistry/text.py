"""Text files as editors, word processors and Fortran programs save them."""

from __future__ import annotations

import codecs
import re

_ODD_CHARACTERS = {
    **dict.fromkeys([0xAD, *range(0x200B, 0x2010), *range(0x202A, 0x202F), 0x2060, 0xFEFF]),
    **dict.fromkeys([0x2010, 0x2011, 0x2013, 0x2212], "-"),
    **dict.fromkeys([0xA0, 0x2007, 0x2009, 0x202F, 0x3000], " "),
}
"""Invisible marks, dashes for a minus, and wide or unbreakable spaces."""


class LineError(ValueError):
    """A fault in one line of a file."""

    def __init__(self, number: int, cause: str) -> None:
        super().__init__(f"line {number}: {cause}")


def decode(data: bytes) -> str:
    """Decode by the byte-order mark or the pattern of zero bytes, and otherwise as UTF-8.

    Only a title can hold anything but ASCII, so a legacy code page is read as Windows' Western one.
    """
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32", errors="replace")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    elif b"\0" in data[:2]:
        text = data.decode("utf-16-le" if data[0] else "utf-16-be", errors="replace")
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return text.rstrip("\x1a\0").translate(_ODD_CHARACTERS)  # DOS ends files with ^Z


def split_lines(text: str) -> list[str]:
    """Split at any system's line ends. ``str.splitlines`` would also break at form feeds."""
    return re.split(r"\r{0,2}\n|\r", text)


def quote(text: str) -> str:
    """Return a piece of a file, short and safe enough for a one-line message."""
    return ascii(text if len(text) <= 40 else text[:40] + "...")
