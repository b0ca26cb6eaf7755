"""The coordinates of `map.nc`, as CF and GDAL want them, whatever the forcing's file left out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pf_fem.readers.grids.field import Field
from pf_fem.readers.grids.frame import Frame
from pf_fem.readers.records.netcdf.places import in_units_of, system_of
from pf_fem.support.typing import Floats

AXES = {
    # The standard names of y and of x, and their units.
    "degrees": (("latitude", "degrees_north"), ("longitude", "degrees_east")),
    "rotated": (("grid_latitude", "degrees"), ("grid_longitude", "degrees")),
    "projected": (("projection_y_coordinate", "m"), ("projection_x_coordinate", "m")),
}

type PutPlaces = Callable[[range, tuple[slice, ...]], Floats | None]
"""Writes where some cells lie, which fill a window, and gives their longitude and latitude."""


def write_grid(file: Any, forcing: Field) -> tuple[dict[str, str], PutPlaces]:
    """Write the axes and their system. Gives the attributes that tie a variable to them."""
    frame = forcing.frame
    _write_axes(file, frame)
    attributes = {}
    if mapping := _mapping(frame):
        file.createVariable("crs", "i4").setncatts(mapping)
        attributes["grid_mapping"] = "crs"
    places = []
    if frame.kind != "degrees" and forcing.degrees(range(1)) is not None:
        attributes["coordinates"] = "longitude latitude"
        for name, units in AXES["degrees"][::-1]:
            places.append(file.createVariable(name, "f8", tuple(frame.sizes), fill_value=np.nan))
            places[-1].standard_name, places[-1].units = name, units

    def put(cells: range, window: tuple[slice, ...]) -> Floats | None:
        if (degrees := forcing.degrees(cells)) is not None:
            for variable, values in zip(places, degrees.T, strict=False):
                variable[window] = values.reshape([span.stop - span.start for span in window])
        return degrees

    return attributes, put


def _write_axes(file: Any, frame: Frame) -> None:
    for number, (name, size) in enumerate(frame.sizes.items()):
        file.createDimension(name, size)
        if (axis := frame.axes.get(name)) is None:
            continue
        values = axis.to_numpy()
        about = {key: axis.attrs[key] for key in ("long_name", "units") if key in axis.attrs}
        if frame.kind in AXES:
            standard, units = AXES[frame.kind][number]
            if frame.kind == "projected":
                values, units = _in_own_units(frame, axis, units)
            about |= {"standard_name": standard, "units": units, "axis": "YX"[number]}
        is_text = values.dtype.kind in "OSU"
        variable = file.createVariable(name, str if is_text else values.dtype, (name,))
        variable[:] = values.astype(str).astype(object) if is_text else values
        variable.setncatts(about)


def _in_own_units(frame: Frame, axis: Any, usual: str) -> tuple[Floats, str]:
    """An axis in the unit of its projection, which is what GDAL takes it to be in."""
    if not (system := system_of(frame.mapping)):
        return axis.to_numpy().astype(float), axis.attrs.get("units", usual)
    metres = system.linear_units_factor[1]
    units = "m" if metres == 1 else "ft" if metres == 0.3048 else "US_survey_foot"
    return axis.to_numpy().astype(float) * in_units_of(system, axis), units


def _mapping(frame: Frame) -> dict[str, Any]:
    """GDAL's own note of the origin goes: it is wrong in a file that was cut from a larger one."""
    kept = {key: value for key, value in frame.mapping.items() if not key.startswith("_")}
    kept.pop("GeoTransform", None)
    system = system_of(frame.mapping)
    if frame.kind == "degrees" and not (system and system.is_geographic):
        from rasterio.crs import CRS

        kept, system = {"grid_mapping_name": "latitude_longitude"}, CRS.from_epsg(4326)
    return kept | ({"crs_wkt": system.to_wkt()} if system else {})
