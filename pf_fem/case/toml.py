"""TOML in and out: decoding a case file and its dotted keys, and writing the case as run."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pf_fem.support import limits
from pf_fem.support.errors import InputError
from pf_fem.support.schema import Table

type Swap = Callable[[Table], Table]
"""Gives the table to write in place of each one."""

_MARKS = {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, saved as UTF-8 or with a byte-order mark."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.CASE_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}. Check the path.", path) from None
    if len(raw) > limits.CASE_FILE_BYTES:
        raise InputError(f"is over the limit of {limits.CASE_FILE_BYTES:,} bytes for a case.", path)
    try:
        text = raw.decode(_MARKS.get(raw[:2], "utf-8-sig"))
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.", path) from None
    except (ValueError, RecursionError) as error:
        reason = "it nests too deeply" if isinstance(error, RecursionError) else error
        hint = 'Text goes in straight quotes, as in step = "1 d", and decimals take a point.'
        raise InputError(f"is not valid TOML: {reason}. {hint}", path) from None


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and value of KEY=VALUE."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: write KEY=VALUE, as in solver.method=double.")
    return key.strip(), parse_value(text)


def parse_value(text: str) -> Any:
    """What `text` means in TOML, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def split_key(key: str) -> list[str]:
    """The names in a dotted `key`. One that holds a dot goes in quotes, as in TOML."""
    nest: Any = None
    with suppress(ValueError, RecursionError):
        nest = tomllib.loads(f"{key} = 0")
    names = []
    while isinstance(nest, dict) and nest:
        name, nest = nest.popitem()
        names.append(name)
    if not names:
        raise InputError("is not a dotted key such as solver.method.", key=key)
    return names


def join_key(names: list[str]) -> str:
    """The inverse of `split_key`."""
    quoted = (json.dumps(name, ensure_ascii=False) for name in names)
    return ".".join(
        text[1:-1] if re.fullmatch(r'"[\w-]+"', text, re.ASCII) else text for text in quoted
    )


def plain(value: Any, folder: Path | None = None, swap: Swap | None = None) -> Any:
    """A table as dicts and lists with defaults filled in, and paths as seen from `folder`."""
    if isinstance(value, Table):
        value = {key: item for key, item in (swap(value) if swap else value) if item is not None}
    if isinstance(value, dict):
        # A PETSc option without a value is a switch.
        return {
            key: True if item is None else plain(item, folder, swap) for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [plain(item, folder, swap) for item in value]
    if isinstance(value, Path):
        return os.path.relpath(value, folder.resolve()) if folder else value.name
    if callable(value) or type(value).__module__.startswith("dolfinx"):
        return f"<Python: {getattr(value, '__name__', type(value).__name__)}>"
    return value


def dumps(table: Table | dict[str, Any], folder: Path, swap: Swap | None = None) -> str:
    """The text of a case file that lies in `folder`."""
    import tomli_w

    return tomli_w.dumps(plain(table, folder, swap))
