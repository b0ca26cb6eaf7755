"""ESRI ASCII grids.

GDAL is not used for their text, since it takes a mistyped value for a number without a word.
"""

import re
from pathlib import Path

import numpy as np

from pf_fem.readers.meshes.text import parse_numbers, read_bytes
from pf_fem.readers.terrain.grid import Grid
from pf_fem.readers.terrain.projection import projection_beside
from pf_fem.readers.terrain.surface import Request
from pf_fem.support.errors import InputError

HEADER_LINE = re.compile(rb"\s*(?!nan\b|inf\b)([a-z_]+)[ \t]+(\S+)[ \t]*\n", re.IGNORECASE)
HEADER_KEYS = "ncols nrows xllcorner yllcorner xllcenter yllcenter cellsize dx dy nodata_value"


def read_esri(path: Path, request: Request) -> Grid:
    header, _, _ = _header(read_bytes(path, 65536))
    columns, rows = int(header["ncols"]), int(header["nrows"])
    request.check_reading((columns, rows))
    if min(columns, rows) < 2:
        request.check_mesh((columns, rows))
    _, body, line = _header(read_bytes(path))
    if b"." not in body:  # ArcGIS writes the decimal comma of its locale.
        body = body.replace(b",", b".")
    values = parse_numbers(body.rstrip(b"\x1a"), np.float64, line)
    if values.size != rows * columns:
        raise InputError(
            f"the header announces {rows} rows of {columns} values, but there are {values.size:,} "
            "values; is the file cut short?"
        )
    lengths = {len(row.split()) for row in body.strip().split(b"\n")}
    if rows != columns and lengths == {rows}:
        raise InputError(f"the rows have {rows} values, not {columns}; swap ncols and nrows")

    (dx, x), (dy, y) = (_axis(header, name) for name in "xy")
    values[values == header.get("nodata_value")] = np.nan
    heights = values.reshape(rows, columns)[::-1].T
    return Grid(
        (columns, rows),
        np.array([[dx, 0, x], [0, dy, y]]),
        lambda window: heights[window],
        projection_beside(path),
        last_row_first=True,
    )


def _axis(header: dict[str, float], name: str) -> tuple[float, float]:
    """The step between values, and the least coordinate of one."""
    step = header.get("cellsize", header.get(f"d{name}", np.nan))
    first = header.get(f"{name}llcenter", header.get(f"{name}llcorner", np.nan) + step / 2)
    if not (step > 0 and np.isfinite(first + step)):
        raise InputError(f"the header needs a positive cellsize, and {name}llcorner")
    return step, first


def _header(content: bytes) -> tuple[dict[str, float], bytes, int]:
    """The header, the values that follow it, and the line on which they start."""
    content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    header, position, line = {}, 0, 1
    while entry := HEADER_LINE.match(content, position):
        key, position = entry[1].decode().lower().replace("centre", "center"), entry.end()
        line += entry[0].count(b"\n")
        if key not in HEADER_KEYS.split() or key in header:
            raise InputError(f"line {line - 1}: the header key {key!r} is unknown or repeated")
        header[key] = float(parse_numbers(entry[2].replace(b",", b"."), float, line - 1)[0])
    if not all(header.get(key, np.nan).is_integer() for key in ("ncols", "nrows")):
        raise InputError("an ESRI ASCII grid must start with whole numbers for ncols and nrows")
    return header, content[position:], line
