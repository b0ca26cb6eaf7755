"""Elevation grids: ESRI ASCII and GeoTIFF."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.readers.meshes.quality import Floats, place
from pf_fem.readers.meshes.text import parse_numbers, read_bytes
from pf_fem.support.errors import InputError

LOWEST, HIGHEST = -998.0, 9000.0
"""No ground lies outside these elevations (m), but markers for missing data do."""

HEADER_LINE = re.compile(rb"\s*(?!nan\b|inf\b)([a-z_]+)[ \t]+(\S+)[ \t]*\n", re.IGNORECASE)
HEADER_KEYS = "ncols nrows xllcorner yllcorner xllcenter yllcenter cellsize dx dy nodata_value"

REPROJECT = "reproject it to metres, as with `gdalwarp -t_srs EPSG:32606 IN OUT.tif` (UTM zone 6N)"
FEET = f"the grid is in feet; {REPROJECT}, and multiply elevations in feet by 0.3048"
MERCATOR = f"the grid is in Web Mercator, which doubles distances at 60° latitude; {REPROJECT}"


@dataclass(frozen=True)
class Surface:
    """Elevations (m) at the crossings of one or two rising horizontal `axes` (m)."""

    axes: tuple[Floats, ...]
    elevation: Floats
    """Indexed by x, then y."""
    notes: list[str] = field(default_factory=list)


def check_size(samples: tuple[int, ...], layers: int, largest: int) -> None:
    """Refuse a surface that has no area, or would have more than `largest` cells under it."""
    size = " by ".join(f"{count:,}" for count in samples)
    if min(samples) < 2:
        raise InputError(f"the terrain needs at least two points each way, but has {size}")
    cells = layers
    for count in samples:
        cells *= count - 1
    if cells > largest:
        raise InputError(
            f"{size} points with {layers:,} layers make {cells:,} cells, over the limit of "
            f"{largest:,}; crop or coarsen the terrain, or use fewer layers"
        )


def read_esri(path: Path, layers: int, largest: int) -> Surface:
    header, _, _ = _esri_header(read_bytes(path, 65536))
    columns, rows = int(header["ncols"]), int(header["nrows"])
    check_size((columns, rows), layers, largest)
    _, body, line = _esri_header(read_bytes(path))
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

    axes = []
    for name, count in (("x", columns), ("y", rows)):
        step = header.get("cellsize", header.get(f"d{name}", np.nan))
        first = header.get(f"{name}llcenter", header.get(f"{name}llcorner", np.nan) + step / 2)
        if not (step > 0 and np.isfinite(first + step)):
            raise InputError(f"the header needs a positive cellsize, and {name}llcorner")
        axes.append(first + step * np.arange(count))
    elevation = values.reshape(rows, columns)[::-1].T
    holes = elevation == header.get("nodata_value")
    return _surface(axes, np.where(holes, np.nan, elevation), _projection_beside(path))


def _esri_header(content: bytes) -> tuple[dict[str, float], bytes, int]:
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


def _projection_beside(path: Path) -> str | None:
    """The kind of units that a .prj file states: degrees, metres or None. Feet are refused."""
    for beside in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if beside.is_file():
            text = read_bytes(beside).decode(errors="replace").upper()
            if re.search(r'UNITS?\s*(\[\s*"[^"]*)?(FOOT|FEET)', text):
                raise InputError(f"{beside.name} says that {FEET}")
            if re.search(r"(PSEUDO|WEB).MERCATOR", text):
                raise InputError(f"{beside.name} says that {MERCATOR}")
            if re.search(r"PROJCR?S|LOCAL_CS|ENGCRS|UNITS\s+METER", text):
                return "metres"
            if re.search(r"GEO[GD]CR?S|GEOGRAPHIC", text):
                return "degrees"
    return None


def read_geotiff(path: Path, layers: int, largest: int) -> Surface:
    try:
        import tifffile
    except ImportError:
        raise InputError(
            "reading GeoTIFF needs `pip install 'pf-fem[geotiff]'`; or convert the grid with "
            "`gdal_translate -of AAIGrid IN.tif OUT.asc`"
        ) from None
    try:
        with tifffile.TiffFile(path) as tiff:
            page = tiff.pages.first
            if len(page.shape) != 2:
                raise InputError("this is a picture with several bands, not a grid of elevations")
            check_size(page.shape[::-1], layers, largest)
            keys = page.geotiff_tags or {}
            tags = {tag.name: tag.value for tag in page.tags.values()}
            metadata = tags.get("GDAL_METADATA", "")
            units = _geotiff_units(keys, metadata)
            x, y = _geotiff_axes(tags, keys, page.shape)
            ends = np.add(page.dataoffsets, page.databytecounts)
            if ends.max() > tiff.filehandle.size:
                raise InputError("the file is cut short")
            values = page.asarray()
        # The marker is text, and equals the values only once it is rounded as they were.
        with np.errstate(over="ignore"):
            holes = values == float(str(tags.get("GDAL_NODATA", "nan")).replace(",", "."))
        scaling = dict(re.findall(r'role="(scale|offset)"[^>]*>([^<]+)<', metadata))
        elevation = np.where(holes, np.nan, values.astype(np.float64))
        elevation = elevation * float(scaling.get("scale", 1)) + float(scaling.get("offset", 0))
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as any error of any of the decoders.
        mend = "`pip install imagecodecs`" if "imagecodecs" in str(error) else "export it again"
        raise InputError(f"the GeoTIFF cannot be read ({error}); {mend}") from None
    across, along = np.argsort(x), np.argsort(y)
    return _surface([x[across], y[along]], elevation.T[across][:, along], units)


def _geotiff_units(keys: dict[str, Any], metadata: str) -> str | None:
    if keys.get("GTModelTypeGeoKey") == 2:
        return "degrees"
    units = {keys.get(key, 9001) for key in ("ProjLinearUnitsGeoKey", "VerticalUnitsGeoKey")}
    names = " ".join(str(value) for key, value in keys.items() if key.endswith("CitationGeoKey"))
    names += " ".join(re.findall(r'role="unittype"[^>]*(>[^<]+)<', metadata))
    if units & {9002, 9003} or re.search(r"(?i)foot(?!h)|feet|\bft(US)?\b", names):
        raise InputError(FEET)
    if units - {9001}:
        raise InputError(f"the grid's unit is not the metre; {REPROJECT}")
    if keys.get("ProjectedCSTypeGeoKey") == 3857:
        raise InputError(MERCATOR)
    return "metres" if keys.get("GTModelTypeGeoKey") == 1 else None


def _geotiff_axes(
    tags: dict[str, Any], keys: dict[str, Any], shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """The x of each column's values and the y of each row's."""
    if "ModelTransformationTag" in tags:
        dx, x_turn, _, x, y_turn, dy, _, y = tags["ModelTransformationTag"][:8]
        if x_turn or y_turn:
            raise InputError("the grid is rotated; turn it north up with `gdalwarp IN OUT.tif`")
    elif "ModelPixelScaleTag" in tags and "ModelTiepointTag" in tags:
        dx, dy = tags["ModelPixelScaleTag"][0], -tags["ModelPixelScaleTag"][1]
        column, row, _, x, y = tags["ModelTiepointTag"][:5]
        x, y = x - column * dx, y - row * dy
    else:
        raise InputError("this TIFF does not say how large its pixels are; export it as GeoTIFF")
    if not (dx and dy and np.isfinite([x, y, dx, dy]).all()):
        raise InputError(f"the pixel size ({dx:g}, {dy:g}) or the origin is impossible")
    centre = 0 if keys.get("GTRasterTypeGeoKey") == 2 else 0.5  # A pixel is a point or an area.
    return x + dx * (np.arange(shape[1]) + centre), y + dy * (np.arange(shape[0]) + centre)


def _surface(axes: list[Floats], elevation: Floats, units: str | None) -> Surface:
    x, y = axes
    holes = np.argwhere(~((elevation > LOWEST) & (elevation < HIGHEST))[:, ::-1].T)
    if holes.size:
        row, column = holes[0]
        raise InputError(
            f"the grid has no usable elevation at {len(holes):,} of its {elevation.size:,} points, "
            f"first in row {row + 1}, column {column + 1}, at {place((x[column], y[-1 - row]))}; "
            "fill the holes (as `gdal_fillnodata` does) or crop the grid"
        )
    if units == "degrees" or (units is None and _looks_like_degrees(x, y, elevation)):
        raise InputError(
            f"the grid {'is' if units else 'seems to be'} in degrees, with a cell size of "
            f"{x[1] - x[0]:.6g} at {place((x[0], y[0]))}; {REPROJECT}"
            + ("" if units else ". If it is in metres, put its .prj file beside it")
        )
    return Surface((x, y), elevation)


def _looks_like_degrees(x: Floats, y: Floats, elevation: Floats) -> bool:
    """Coordinates that fit on the globe, with tiny cells far from the origin, or all cliffs."""
    if np.abs(x).max() > 360 or np.abs(y).max() > 90:
        return False
    step = x[1] - x[0]
    slope = max(np.abs(np.diff(elevation, axis=axis)).mean() for axis in (0, 1)) / step
    return bool((step < 0.01 and abs(y[0]) > 5) or (step <= 0.5 and slope > 5))
