"""Where the points of a grid lie, and which of them is nearest to a location."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pf_fem.readers.records.keys import Location
from pf_fem.readers.records.netcdf.dataset import valid_values
from pf_fem.readers.records.units import parse_unit
from pf_fem.support.errors import InputError

_KM_IN_A_DEGREE = 111.2
# CF's names for projections and their parameters, and PROJ's.
_PROJECTIONS = {
    "albers_conical_equal_area": "aea",
    "lambert_azimuthal_equal_area": "laea",
    "lambert_conformal_conic": "lcc",
    "polar_stereographic": "stere",
    "stereographic": "stere",
    "transverse_mercator": "tmerc",
}
_PARAMETERS = {
    "latitude_of_projection_origin": "lat_0",
    "longitude_of_projection_origin": "lon_0",
    "longitude_of_central_meridian": "lon_0",
    "straight_vertical_longitude_from_pole": "lon_0",
    "scale_factor_at_central_meridian": "k_0",
    "scale_factor_at_projection_origin": "k_0",
    "false_easting": "x_0",
    "false_northing": "y_0",
    "earth_radius": "R",
    "semi_major_axis": "a",
    "inverse_flattening": "rf",
}


def coordinates(dataset: xr.Dataset, variable: xr.DataArray) -> list[xr.DataArray]:
    """The latitude and longitude of each point of `variable`, in one shape; or nothing."""
    found = [
        _coordinate(dataset, variable, name, (name, name[:3], f"nav_{name[:3]}", short), towards)
        for name, short, towards in (("latitude", "xlat", "north"), ("longitude", "xlong", "east"))
    ]
    if found[0] is not None and found[1] is not None:
        return list(xr.broadcast(found[0], found[1]))
    mapping = dataset.variables.get(variable.attrs.get("grid_mapping"))
    return _unprojected(dataset, variable, mapping.attrs) if mapping is not None else []


def _coordinate(
    dataset: xr.Dataset, variable: xr.DataArray, standard: str, names: tuple, towards: str = "?"
) -> xr.DataArray | None:
    for key, other in dataset.variables.items():
        unit = str(other.attrs.get("units")).lower().replace("degrees", "degree")
        named = other.attrs.get("standard_name") == standard or str(key).lower() in names
        if (named or unit == f"degree_{towards}") and set(other.dims) <= set(variable.dims):
            return dataset[key]
    return None


def _unprojected(dataset: xr.Dataset, variable: xr.DataArray, mapping: dict) -> list[xr.DataArray]:
    """Latitude and longitude for a grid that has only the coordinates of its projection."""
    name = mapping.get("grid_mapping_name")
    if rotated := name == "rotated_latitude_longitude":
        x = _coordinate(dataset, variable, "grid_longitude", ("rlon",))
        y = _coordinate(dataset, variable, "grid_latitude", ("rlat",))
    else:
        x, y = (_coordinate(dataset, variable, f"projection_{c}_coordinate", (c,)) for c in "xy")
    system = mapping.get("crs_wkt") or mapping.get("spatial_ref") or _projection(mapping)
    if x is None or y is None or not (system or rotated):
        return []
    unit = parse_unit(str(x.attrs.get("units")))
    y, x = xr.broadcast(y.astype(float), x.astype(float))
    if rotated:
        north, east = _unrotated(y.to_numpy(), x.to_numpy(), mapping)
    else:
        from rasterio.crs import CRS
        from rasterio.warp import transform

        crs = CRS.from_user_input(system)
        size = unit.size / crs.linear_units_factor[1] if unit else 1.0
        east, north = transform(crs, "EPSG:4326", *(size * c.to_numpy().ravel() for c in (x, y)))
    return [x.copy(data=np.reshape(degrees, x.shape)) for degrees in (north, east)]


def _projection(mapping: dict) -> dict | None:
    if (name := _PROJECTIONS.get(mapping.get("grid_mapping_name", ""))) is None:
        return None
    keys = ["lat_ts"] if name == "stere" else ["lat_1", "lat_2"]
    parallels = zip(keys, np.ravel(mapping.get("standard_parallel", [])).tolist(), strict=False)
    given = {short: float(mapping[key]) for key, short in _PARAMETERS.items() if mapping.get(key)}
    return {"proj": name, **given, **dict(parallels)}


def _unrotated(north: NDArray, east: NDArray, mapping: dict) -> tuple[NDArray, NDArray]:
    pole = np.radians(float(mapping["grid_north_pole_latitude"]))
    north, east = np.radians(north), np.radians(east - mapping.get("north_pole_grid_longitude", 0))
    x, y, z = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    x, z = x * np.sin(pole) - z * np.cos(pole), x * np.cos(pole) + z * np.sin(pole)
    turned = np.degrees(np.arctan2(y, x)) + float(mapping["grid_north_pole_longitude"])
    return np.degrees(np.arcsin(z.clip(-1, 1))), turned % 360 - 180


def nearest(
    dataset: xr.Dataset, variable: xr.DataArray, location: Location | None, notes: list[str]
) -> dict[Hashable, int]:
    """The position along each dimension of the point nearest to `location`, which has data."""
    if not (grid := coordinates(dataset, variable)):
        if location is not None:
            problem = "the file has no latitude and longitude. Choose the point with where."
            raise InputError(problem, key="location")
        return {}
    dimensions, (north, east) = grid[0].dims, (degrees.to_numpy() for degrees in grid)
    extent = (
        f"The grid spans latitude {np.nanmin(north):g} to {np.nanmax(north):g} "
        f"and longitude {np.nanmin(east):g} to {np.nanmax(east):g}."
    )
    if location is None:
        if north.size == 1:
            return {}
        mend = "location = { latitude = ..., longitude = ... }"
        raise InputError(f"is needed: set {mend}. {extent}", key="location")

    def degrees_from(latitude: float, longitude: float) -> NDArray:
        along = ((east - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
        return np.nan_to_num(np.hypot(north - latitude, along).ravel(), nan=np.inf)

    def describe(point: np.integer) -> str:
        return (
            f"latitude {north.flat[point]:g}, longitude {east.flat[point]:g}, "
            f"{_KM_IN_A_DEGREE * distance[point]:.1f} km from the location"
        )

    distance = degrees_from(location.latitude, location.longitude)
    best = distance.argmin()
    # Within the grid, some point lies less than one spacing away.
    neighbours = np.sort(degrees_from(north.flat[best], east.flat[best]))[1:2]
    steps = [np.nanmax(np.abs(np.diff(north, axis=i)), initial=0) for i in range(north.ndim)]
    if distance[best] > (max([*neighbours, *steps, 0]) or 0.5):
        raise InputError(f"lies outside the grid. {extent}", key="location")
    point = dict(zip(dimensions, map(int, np.unravel_index(best, north.shape)), strict=True))
    if not valid_values(variable.isel(point)).notnull().any():
        filled = has_data(variable, dimensions).ravel()
        other = np.where(filled, distance, np.inf).argmin()
        mend = f"The nearest with data is at {describe(other)}." if filled.any() else "All are."
        problem = (
            f"the point at {describe(best)}, is masked: {variable.name!r} has no values there."
        )
        raise InputError(f"{problem} {mend}", key="location")
    notes.append(f"grid point at {describe(best)}")
    return point


def has_data(variable: xr.DataArray, dimensions: tuple[Hashable, ...]) -> NDArray:
    """Which points along the grid's `dimensions` have a value, judged by some dozen times."""
    others = {key: size for key, size in variable.sizes.items() if key not in dimensions}
    some = variable.isel({key: slice(None, None, size // 12 | 1) for key, size in others.items()})
    known = valid_values(some).notnull()
    return known.any([key for key in known.dims if key in others]).transpose(*dimensions).to_numpy()
