"""Files that grow by a row at a time, and hold only whole rows."""

import csv
import io
import math
import os
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from pf_fem.results.files import write_at, writing
from pf_fem.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

FLUSH_SECONDS = 0.25
_FORMULA = ("=", "+", "-", "@", "'")


def as_text(name: str) -> str:
    """A name that a spreadsheet will not take for a formula."""
    return f"'{name}" if name.startswith(_FORMULA) else name


def csv_row(cells: Iterable[Any]) -> bytes:
    """One line of names and numbers, in full precision. What does not exist is left empty."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(
        as_text(cell) if isinstance(cell, str) else cell if math.isfinite(cell) else ""
        for cell in cells
    )
    return line.getvalue().encode()


def number_rows(*blocks: Any) -> bytes:
    """Lines like `csv_row`'s, from blocks side by side: arrays of rows, or lists of ready cells.

    Python takes longer to print a column's numbers than pf-fem takes to find them. orjson prints
    the same shortest digits twenty times faster.
    """
    parts = []
    for block in blocks:
        if isinstance(block, list):
            parts.append(block)
        elif block.size:
            text = orjson.dumps(np.ascontiguousarray(block), option=orjson.OPT_SERIALIZE_NUMPY)
            parts.append(text[2:-2].replace(b"null", b"").split(b"],["))
    return b"\n".join([*map(b",".join, zip(*parts, strict=True)), b""])


def date_at(start: datetime, time: float) -> str:
    """The date `time` seconds after `start`, as the tables hold it."""
    return (start + timedelta(seconds=time)).isoformat()


def shorter_than_checkpoint(path: Path) -> InputError:
    """The refusal to continue a table that has lost rows."""
    return InputError(
        "is missing or shorter than the checkpoint says, so the run cannot continue here. "
        "Restore it, or start a new run from this one with initial.result.",
        path,
    )


def read_csv(path: Path, **options: Any) -> "pd.DataFrame":
    """Read what was written, to the last bit and up to the last whole row."""
    import pandas as pd

    content = path.read_bytes()
    whole = io.BytesIO(content[: content.rfind(b"\n") + 1])
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"  # Exact by default since.
    table = pd.read_csv(whole, keep_default_na=False, na_values=[""], **options)
    return table.rename(columns=lambda name: name.removeprefix("'"))


class GrowingFile:
    """Starts with `header`, or continues from the `length` (bytes) that a checkpoint recorded."""

    def __init__(self, path: Path, header: bytes, length: int | None) -> None:
        self._path, self._flushed = path, 0.0
        self._pending: list[bytes] = []
        if length is not None and (not path.exists() or path.stat().st_size < length):
            raise shorter_than_checkpoint(path)
        with writing(path):
            self._file = path.open("wb" if length is None else "r+b", buffering=0)
            self._length = length or 0
            self._file.truncate(self._length)
        if length is None:
            self.append(header)

    def append(self, row: bytes) -> None:
        """Add whole rows. They reach the disk with the first that come a moment later."""
        self._pending.append(row)
        if monotonic() > self._flushed + FLUSH_SECONDS:
            self.flush()

    def flush(self, durably: bool = False) -> int:
        """Write the waiting rows; returns the file's length."""
        rows, self._pending = self._pending, []
        data = b"".join(rows)
        with writing(self._path):
            try:
                write_at(self._file.fileno(), data, self._length)
            except OSError:
                with suppress(OSError):
                    self._file.truncate(self._length)
                raise
            if durably:
                os.fsync(self._file.fileno())
        self._length, self._flushed = self._length + len(data), monotonic()
        return self._length

    def close(self) -> None:
        """Release the file, without writing."""
        self._file.close()
