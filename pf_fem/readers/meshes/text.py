"""Text as people save it, and long runs of numbers."""

import codecs
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pf_fem.support.errors import InputError

BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_bytes(path: Path, size: int = -1) -> bytes:
    """The file or its first `size` bytes, as UTF-8 if a byte-order mark says that it is text."""
    try:
        if not path.is_file():
            raise InputError("this is not a file" if path.exists() else "no such file", path)
        with path.open("rb") as stream:
            content = stream.read(size)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    for encoding, marks in BYTE_ORDER_MARKS.items():
        if content.startswith(marks):
            return content.decode(encoding, errors="replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def parse_numbers(text: bytes, dtype: DTypeLike, first_line: int = 1) -> NDArray[Any]:
    """The numbers between white space. An error counts lines from `first_line`."""
    if not text or text.isspace():
        return np.empty(0, dtype)
    try:
        return np.fromstring(text, dtype=dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        pass
    whole = np.issubdtype(dtype, np.integer)
    number = rb"\d+" if whole else rb"(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf)"
    word = re.search(rb"(?i)(?<!\S)(?![-+]?" + number + rb"(?!\S))\S{1,30}", text)
    if word is None:
        raise InputError(f"expected only numbers from line {first_line} on")
    line = first_line + text.count(b"\n", 0, word.start())
    found = word[0].decode(errors="replace")
    raise InputError(f"line {line}: expected a {'whole ' * whole}number, found {found!r}")


def refuse_xml_links(markup: bytes) -> None:
    """Refuse XML that would pull in other files or addresses, or blow itself up."""
    if b"<!ENTITY" in markup or re.search(rb"<(\w+:)?include\s[^>]*\bhref\s*=\s*.[^\"']", markup):
        raise InputError(
            "the file uses XML entities or includes another file, and these are never followed; "
            "save the mesh as one self-contained file"
        )
