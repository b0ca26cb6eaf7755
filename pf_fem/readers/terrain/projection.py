"""What a grid's coordinates mean, and how they become metres on the ground."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.readers.meshes.text import read_bytes
from pf_fem.readers.systems import spelled_system, without_extensions
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

FOOT, SURVEY_FOOT = 0.3048, 1200 / 3937
METRES_IN = {
    r"m|met(er|re)s?|m ?a\.? ?s\.? ?l\.?|m(et(er|re)s?)? (above|a?msl).*": 1.0,
    "dm|decimet(er|re)s?": 0.1,
    "cm|centimet(er|re)s?": 0.01,
    "mm|millimet(er|re)s?": 0.001,
    "km|kilomet(er|re)s?": 1000.0,
    "(international )?(ft|foot|feet)": FOOT,
    "us ?(survey )?(ft|foot|feet)|(ft|foot|feet) ?us": SURVEY_FOOT,
}
MOST_DISTORTION = 0.1
"""A map is left for UTM if its lengths are off by more than this share. Polar maps stay within."""

FIGURE = ("ellps", "a", "b", "rf", "f", "R")
"""PROJ's keys for the shape of the Earth."""
WGS84 = {"ellps": "WGS84"}
WEB_MERCATOR = {"proj": "merc", "a": 6378137, "b": 6378137}


@dataclass(frozen=True)
class Projection:
    """What a file says of its coordinates. By default it says nothing."""

    unit: float | None = None
    """Metres in a horizontal unit, or degrees in one if the grid is `geographic`."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """PROJ's, without any that names a file. Empty for local coordinates."""
    elevation_unit: str | None = None

    @property
    def geographic(self) -> bool:
        return self.parameters.get("proj") == "longlat"

    @property
    def in_feet(self) -> bool:
        return not self.geographic and math.isclose(self.unit or 1, FOOT, rel_tol=1e-3)


def metres_in(unit: str) -> float | None:
    """The length of a unit that goes by this name, if it is known."""
    name = re.sub(r"[\s_-]+", " ", unit.lower()).strip()
    return next((size for form, size in METRES_IN.items() if re.fullmatch(form, name)), None)


def import_rasterio() -> Any:
    try:
        import rasterio.warp
    except ImportError:
        raise InputError("reading this grid needs rasterio: `pip install rasterio`") from None
    return rasterio


def projection_of(crs: Any) -> Projection:
    """From one of rasterio's coordinate systems."""
    given = crs.to_dict()
    kept = {key: value for key, value in given.items() if not isinstance(value, str)}
    kept |= {key: given[key] for key in ("proj", "ellps", "units", "axis") if key in given}
    if not kept.keys() & FIGURE:
        kept |= {"ellps": "clrk66"} if given.get("datum") == "NAD27" else WGS84
    horizontal, _, vertical = crs.to_wkt().partition("VERT_CS[")
    unit = crs.units_factor[1]
    if crs.is_geographic:
        unit, kept["proj"] = round(math.degrees(unit), 12), "longlat"
    elif "proj" not in kept:
        kept = _by_name(horizontal)
    height = re.search(r'UNIT\["([^"]*)"', vertical)
    return Projection(unit, kept, height[1] if height else None)


def projection_beside(path: Path) -> Projection:
    """From the .prj file of the same name, if there is one."""
    for beside in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if beside.is_file():
            text = read_bytes(beside, 65536).decode(errors="replace").strip()
            with suppress(InputError, ValueError), import_rasterio().Env():
                if system := spelled_system(text):
                    return projection_of(system)
            return _by_its_words(without_extensions(text))
    return Projection()


def _by_its_words(text: str) -> Projection:
    """For ArcInfo's old form, and for text that is not quite well formed."""
    horizontal, *vertical = re.split(r"(?i)VERT_?CR?S", text, maxsplit=1)
    unit_of = r'(?i)\b(?:LENGTH)?UNITS?(?:\s*\[\s*"|[ \t]+|=)([^"\r\n+]+)'
    heights = re.findall(unit_of, "".join(vertical)) + re.findall(r"(?i)ZUNITS\s+(?!NO)(\w+)", text)
    stated = Projection(elevation_unit=heights[0] if heights else None)
    name = (re.findall(unit_of, horizontal) or [""])[-1].strip()
    flat = re.search(r"(?i)PROJCR?S|LOCAL_CS|ENGCRS", text)
    if not flat and re.search(r"(?i)GEO[GD]CR?S|GEOGRAPHIC|longlat", text):
        degrees = 1 / 3600 if name.upper() == "DS" else 1.0
        return replace(stated, unit=degrees, parameters={"proj": "longlat"} | WGS84)
    unit = metres_in(name) or (1.0 if flat else None)
    return replace(stated, unit=unit, parameters=_by_name(text))


def _by_name(text: str) -> dict[str, Any]:
    return WEB_MERCATOR if re.search(r"(?i)(PSEUDO|WEB).MERCATOR", text) else {}


def to_metres(plan: Floats, projection: Projection, notes: list[str]) -> Floats:
    """A lattice of the file's coordinates, (columns, rows, 2), as true lengths (m)."""
    unit, parameters = projection.unit or 1.0, projection.parameters
    figure = {key: parameters[key] for key in FIGURE if key in parameters}
    if projection.geographic:
        if np.abs(plan[..., 1]).max() * unit > 90:
            raise InputError(
                "the grid is said to be in degrees, but its latitudes go beyond 90; assign it the "
                "right coordinate system"
            )
        return _to_utm(plan * unit, figure, "degrees", notes)
    if WEB_MERCATOR.items() <= parameters.items():
        return _to_utm(to_degrees(plan, parameters), WGS84, "Web Mercator", notes)
    distortion = _distortion(plan, projection, figure) if parameters else 0.0
    if distortion > MOST_DISTORTION:
        source = f"a map that distorts lengths by {distortion:.0%}"
        return _to_utm(to_degrees(plan, parameters), figure, source, notes)
    if distortion > 0.01:
        notes.append(f"The map's coordinates are kept, with lengths off by up to {distortion:.1%}.")
    if unit != 1:
        notes.append(f"The file's x and y were multiplied by {unit:.10g} to give metres.")
    return plan * unit


def _distortion(plan: Floats, projection: Projection, figure: dict[str, Any]) -> float:
    """The most by which a length on the map is off, as a share, in the middle of the lattice."""
    steps = np.array([[0, 0], [1, 0], [0, 1]]) / (projection.unit or 1.0)
    try:
        degrees = to_degrees(plan.mean(axis=(0, 1)) + steps, projection.parameters)
        local = {"proj": "stere", "lon_0": degrees[0, 0], "lat_0": degrees[0, 1]}
        ground = _transform(degrees, {"proj": "longlat"} | figure, local | figure)
    except InputError:  # Coordinates that lie off the globe can only be local ones.
        return 0.0
    return float(np.abs(np.linalg.svd(ground[1:] - ground[0], compute_uv=False) - 1).max())


def to_degrees(plan: Floats, parameters: dict[str, Any]) -> Floats:
    """Longitude and latitude, on the same datum, for the x and y along the last axis."""
    return _transform(plan, parameters, _unprojected(parameters))


def from_degrees(degrees: Floats, parameters: dict[str, Any]) -> Floats:
    """The inverse of `to_degrees`."""
    return _transform(degrees, _unprojected(parameters), parameters)


def _unprojected(parameters: dict[str, Any]) -> dict[str, Any]:
    return {"proj": "longlat"} | {key: parameters[key] for key in FIGURE if key in parameters}


def _to_utm(degrees: Floats, figure: dict[str, Any], source: str, notes: list[str]) -> Floats:
    """The datum stays as it is, so PROJ has no use for files of shifts."""
    longitude, latitude = degrees[len(degrees) // 2, degrees.shape[1] // 2]
    zone, south = int((longitude + 180) % 360 // 6) + 1, latitude < 0
    utm = {"proj": "tmerc", "lon_0": 6 * zone - 183, "k": 0.9996, "x_0": 5e5, "y_0": 1e7 * south}
    notes.append(f"The points were taken from {source} to UTM zone {zone}{'S' if south else 'N'}.")
    return _transform(degrees, {"proj": "longlat"} | figure, utm | figure)


def _transform(points: Floats, source: dict[str, Any], target: dict[str, Any]) -> Floats:
    rasterio = import_rasterio()
    try:
        with rasterio.Env():
            systems = (rasterio.crs.CRS.from_dict(keys) for keys in (source, target))
            moved = np.transpose(rasterio.warp.transform(*systems, *points.reshape(-1, 2).T))
    except Exception:  # PROJ's complaints come as classes that rasterio keeps private.
        moved = np.array(np.inf)
    if not np.isfinite(moved).all():
        raise InputError(
            "the grid's points cannot be taken to metres; check its coordinate system, or give a "
            "smaller `window`"
        )
    return moved.reshape(points.shape)
