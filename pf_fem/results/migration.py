"""Bringing a folder of format 1 up to date, so that its run can go on.

Format 2 adds columns to the right of two tables. A checkpoint knows how many bytes each table had,
and those of format 1 count the narrow rows. A wide row starts with the narrow one, so that count
holds whether or not the table has been widened: a kill at any moment leaves a folder that resumes.
"""

import csv
import json
import math
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np

from pf_fem.results.files import replace_file
from pf_fem.results.folder import FORMAT_VERSION, MANIFEST, read_manifest
from pf_fem.results.history import mean_power
from pf_fem.results.tables import csv_row, date_at, shorter_than_checkpoint

ADDED = ("ice_table", "boundary_power", "snow_depth", "ice_volume", "coldest", "date")
"""The columns that format 1 lacks, by their names up to any colon."""

type Fill = Callable[[dict[str, str]], dict[str, float | str]]
"""The added cells that can be known, from a narrow row."""


def upgrade_manifest(folder: Path) -> None:
    """Mark the folder first, so that an older release leaves it alone from here on."""
    if (manifest := read_manifest(folder))["format_version"] < FORMAT_VERSION:
        manifest["format_version"] = FORMAT_VERSION
        replace_file(folder / MANIFEST, json.dumps(manifest) + "\n")


def widen_tables(
    folder: Path, lengths: dict[str, int], columns: dict[str, list[str]], start: datetime | None
) -> dict[str, int]:
    """Give the tables their present `columns`. Returns the `lengths` (bytes) that they now have."""
    fills: dict[str, Fill] = {"history.csv": _history_filler(start), "annual.csv": lambda row: {}}
    return lengths | {
        name: _widen(folder / name, lengths[name], columns[name], fill)
        for name, fill in fills.items()
        if name in lengths
    }


def _widen(path: Path, length: int, columns: list[str], fill: Fill) -> int:
    narrow = [name for name in columns if name.partition(":")[0] not in ADDED]
    added, rows = columns[len(narrow) :], [csv_row(columns)]
    header, *lines = (path.read_bytes() if path.exists() else b"").split(b"\n")
    extra = len(added) if header + b"\n" == rows[0] else 0
    length -= len(csv_row(narrow))
    for line in lines[:-1]:
        if length <= 0:
            break
        old = line.rsplit(b",", extra)[0]
        length -= len(old) + 1
        known = fill(dict(zip(narrow, next(csv.reader([old.decode()])), strict=False)))
        rows.append(old + b"," + csv_row(known.get(name, math.nan) for name in added))
    if length:
        raise shorter_than_checkpoint(path)
    replace_file(path, content := b"".join(rows))
    return len(content)


def _history_filler(start: datetime | None) -> Fill:
    last: list[float] = []

    def fill(row: dict[str, str]) -> dict[str, float | str]:
        nonlocal last
        heat = [name for name in row if name.startswith("boundary_heat:")]
        now = [float(row[name]) for name in ("time", *heat)]
        power, last = mean_power(np.array([last or now, now]))[0].tolist(), now
        names = [name.replace("heat", "power", 1) for name in heat]
        date = {"date": date_at(start, now[0])} if start else {}
        return {**dict(zip(names, power, strict=True)), **date}

    return fill
