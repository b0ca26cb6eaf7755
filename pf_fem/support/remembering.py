"""Reading a file once for many runs."""

import functools
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

MOST_READINGS = 32

_wanted = ContextVar("remembering", default=False)
_readings: dict[bytes, Any] = {}
"""The least recently used comes first."""


@contextmanager
def remembering() -> Iterator[None]:
    """Within the block, a `remembered` method may answer from an earlier such block."""
    token = _wanted.set(True)
    try:
        yield
    finally:
        _wanted.reset(token)


def remembered[Load: Callable[..., Any]](load: Load) -> Load:
    """For the method that reads a table's `file`. Callers must not change what it gives."""

    @functools.wraps(load)
    def recall(table: Any, *arguments: Any, **keys: Any) -> Any:
        if not _wanted.get() or (table.file and not table.file.is_file()):
            return load(table, *arguments, **keys)
        version = table.file and ((stat := table.file.stat()).st_mtime_ns, stat.st_size)
        key = pickle.dumps((dict(table), version, arguments, keys))
        reading = _readings.pop(key, None) or load(table, *arguments, **keys)
        _readings[key] = reading
        if len(_readings) > MOST_READINGS:
            del _readings[next(iter(_readings))]
        return reading

    return recall  # type: ignore[return-value]
