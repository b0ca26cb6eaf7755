"""Writing files so that a kill at any moment leaves the old content or the new."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pf_fem.support.errors import RunError

PARTIAL = ".partial"
"""The suffix of a file that is still being written."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into a message."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise RunError(
            f"cannot write {path}: {cause}. The last checkpoint is kept: make room or mend the "
            "permissions, then continue with --resume."
        ) from None


def partial(path: Path) -> Path:
    """Where `path` is put together."""
    return path.with_name(path.name + PARTIAL)


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    """Write all of `data`, which one system call need not do."""
    view = memoryview(data)
    while view:
        written = os.pwrite(descriptor, view, offset)
        view, offset = view[written:], offset + written


def publish(path: Path) -> None:
    """Give a finished partial file its name, durably."""
    partial(path).replace(path)
    with suppress(OSError):  # Not every file system can sync a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def replace_file(path: Path, content: str | bytes) -> None:
    """Write a small file atomically."""
    with writing(path):
        with partial(path).open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        publish(path)
