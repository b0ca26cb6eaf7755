"""A case as its user wrote it, formulas and all, so that it can be changed and read again."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pf_fem.case import toml
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.schema import Table, keys_kept


@dataclass(frozen=True)
class Source:
    """The `tables` as written, and the parameters that they leave `unused`.

    Cases that mean the same are equal however they were written.
    """

    tables: dict[str, Any] = field(compare=False)
    unused: list[str] = field(compare=False)


def as_written(given: Any, read: Any, swap: toml.Swap | None = None) -> Any:
    """A copy of what was `given`, with the absolute paths and plain arrays of what was `read`."""
    if swap and isinstance(read, Table) and (swapped := swap(read)) is not read:
        texts = given.items() if isinstance(given, dict) else ()
        kept = {key: text for key, text in texts if isinstance(text, str) and getattr(swapped, key)}
        return {key: item for key, item in swapped if item is not None} | kept
    if isinstance(given, dict) and isinstance(read, dict | Table):
        parts = dict(read)
        # A file has no way to say None, save as a PETSc switch.
        keys = [key for key in given if given[key] is not None or not swap or type(read) is dict]
        return {key: as_written(given[key], parts.get(key, given[key]), swap) for key in keys}
    is_list = (
        isinstance(given, list | tuple) and isinstance(read, tuple) and len(given) == len(read)
    )
    if is_list and any(isinstance(item, str | dict | list | tuple) for item in given):
        return [as_written(*pair, swap) for pair in zip(given, read, strict=True)]
    return given if type(given) in (str, int, float, bool) and not isinstance(read, Path) else read


def edited(
    tables: dict[str, Any], changes: Mapping[str, Any], unset: Iterable[str] = ()
) -> dict[str, Any]:
    """A copy of `tables` without the dotted keys in `unset`, and then with `changes`."""
    for key in [unset] if isinstance(unset, str) else unset:
        tables = _edited(tables, toml.split_key(key), _NOTHING, key)
    for key, value in changes.items():
        path = toml.split_key(key)
        if path[0] == "parameters" and len(path) > 2:  # A bare number is short for its table.
            entry = _opened(tables.get("parameters"), {}).get(path[1])
            if isinstance(entry, int | float | str):
                tables = _edited(tables, path[:2], {"value": entry}, key)
        tables = _edited(tables, path, value, key)
    return tables


_NOTHING = object()


def _edited(table: Any, path: list[str], value: Any, key: str) -> dict[str, Any]:
    name, *below = path
    keys = _opened(table, () if value is _NOTHING else [name])
    if value is _NOTHING and keys.get(name) is None:
        raise InputError(
            f"is not in the case, so it cannot be unset. {suggest(name, keys)}", key=key
        )
    if below:
        inner = getattr(table, name, None) if isinstance(table, Table) else keys.get(name)
        if not isinstance(inner, dict | Table | None):
            raise InputError(f"{name} is not a table. Set it as a whole.", key=key)
        keys[name] = _edited(inner, below, value, key)
    elif value is _NOTHING:
        del keys[name]
    else:
        keys[name] = value
    return keys


def _opened(table: Any, changing: Iterable[str]) -> dict[str, Any]:
    """A table as a new dict. One that Python built drops what it derived from `changing` keys."""
    if not isinstance(table, Table):
        return dict(table) if isinstance(table, dict) else {}
    return keys_kept(table, changing) | {key: item for key, item in table if key == "type"}
