"""Ground profiles: a table of distance and elevation."""

import re
from pathlib import Path

import numpy as np

from pf_fem.readers.meshes.quality import Floats
from pf_fem.readers.meshes.text import read_bytes
from pf_fem.readers.terrain.surface import HIGHEST, LOWEST, Request, Surface, resample
from pf_fem.support.errors import InputError

DISTANCE = re.compile(r"dist|chainage|station|offset")
ELEVATION = re.compile(r"elev|height|altitude|\bz\b")
STEEPEST = 20
"""If half of a profile is steeper than this (87°), its two columns are in different units."""


def read_profile(path: Path, request: Request) -> Surface:
    if request.y or request.elevation_unit:
        raise InputError("a profile takes no `window.y` and no `elevation_unit`; it is in metres")
    names, table = _read_table(path)
    words = [name.lower().replace("_", " ") for name in names]
    columns = _columns(names, words)
    _check_units(" ".join(words[column] for column in columns), path)
    distance, elevation = table[:, columns].T
    if request.x:
        inside = (distance >= request.x[0]) & (distance <= request.x[1])
        if inside.sum() < 2 <= inside.size:
            raise InputError(
                "the window holds fewer than two of the profile's points, which run from "
                f"{distance.min():.10g} to {distance.max():.10g}"
            )
        distance, elevation = distance[inside], elevation[inside]
    count = distance.size
    if request.cell_size and count > 1:
        count = request.count_across(np.ptp(distance))
    request.check_mesh((count,))

    for point in np.flatnonzero((elevation <= LOWEST) | (elevation >= HIGHEST))[:1]:
        raise InputError(
            f"the elevation {elevation[point]:g} at distance {distance[point]:.10g} seems to mark "
            "missing data; remove that point"
        )
    steps = np.diff(distance)
    backwards = np.median(steps) < 0
    for point in np.flatnonzero(steps >= 0 if backwards else steps <= 0)[:1]:
        here, following = distance[point : point + 2]
        raise InputError(
            f"points {point + 1} and {point + 2} are both at distance {here:.10g}; remove one, or "
            "give a vertical step some width"
            if here == following
            else f"the distance goes from {here:.10g} to {following:.10g} at point {point + 2}; "
            "sort the points by distance, which comes before elevation"
        )
    if np.median(np.abs(np.diff(elevation) / steps)) > STEEPEST:
        raise InputError(
            f"the ground rises and falls by {np.ptp(elevation):g} over a distance of only "
            f"{np.ptp(distance):g}; give distances in metres, not degrees or kilometres"
        )
    points, notes = np.column_stack((distance, elevation)), []
    if backwards:
        points = points[::-1]
        notes.append("The profile was read from its end.")
    if request.cell_size:
        points = resample(points, points[:, 0], count)
        notes.append(
            f"The ground was resampled to cells of {np.ptp(distance) / (count - 1):.4g} m."
        )
    return Surface(points, notes)


def _read_table(path: Path) -> tuple[list[str], Floats]:
    from pf_fem.readers.records import read_table

    try:
        return read_table(path)
    except InputError as error:  # Its advice may name keys, which a terrain does not have.
        advice = r"[^.]*\b[Ss]et (missing|decimal|separator|encoding)\b.*"
        plain = " Save the profile as plain CSV with decimal points."
        raise InputError(re.sub(advice, plain, error.problem)) from None


def _columns(names: list[str], words: list[str]) -> list[int]:
    """Which columns hold the distance and the elevation."""
    distances = [index for index, word in enumerate(words) if DISTANCE.search(word)]
    elevations = [index for index, word in enumerate(words) if ELEVATION.search(word)]
    if len(distances) == len(elevations) == 1 and distances != elevations:
        return distances + elevations
    if len(names) == 2:
        return [1, 0] if elevations == [0] or distances == [1] else [0, 1]
    found = f" ({', '.join(names)})" if any(names) else ""
    raise InputError(
        f"a profile needs two columns of numbers, or columns named distance and elevation, but "
        f"this has {len(names)}{found}. For terrain in 3D, give an ESRI ASCII grid or a GeoTIFF"
    )


def _check_units(header: str, path: Path) -> None:
    if re.search(r"\b(lon|lat|longitude|latitude|deg|degrees?)\b|°", header):
        raise InputError("the profile is in degrees; give the distance along it in metres")
    # Feet may also be stated in a title, or in a row of units.
    top = read_bytes(path, 1024)
    if re.search(r"\b(ft|ftus|feet)\b", header) or re.search(
        rb'(?i)[\s,;(\["](ft|feet)[\s,;)\]"]', top
    ):
        raise InputError("the profile is in feet; multiply by 0.3048 to give it in metres")
    if unit := re.search(r"\b[kcm]m\b", header):
        raise InputError(f"the profile is in {unit[0]}; give both columns in metres")
