"""Where the points of a grid lie, and which of them is nearest to a location."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pf_fem.readers.records.keys import Location
from pf_fem.readers.records.netcdf.dataset import valid_values
from pf_fem.readers.records.units import parse_unit
from pf_fem.readers.systems import spelled_system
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


type Pair = tuple[xr.DataArray, xr.DataArray]


def coordinates(dataset: xr.Dataset, variable: xr.DataArray) -> list[xr.DataArray]:
    """The latitude and longitude of each point of `variable`, in one shape; or nothing."""
    if stated := stated_degrees(dataset, variable):
        return list(xr.broadcast(*stated))
    mapping = mapping_of(dataset, variable)
    if not (axes := projected_axes(dataset, variable)):
        return []
    y, x = xr.broadcast(*(axis.astype(float) for axis in axes))
    if is_rotated(mapping):
        north, east = _unrotated(y.to_numpy(), x.to_numpy(), mapping)
    elif system := system_of(mapping):
        from rasterio.warp import transform

        size = in_units_of(system, axes[1])
        east, north = transform(system, "EPSG:4326", *(size * c.to_numpy().ravel() for c in (x, y)))
    else:
        return []
    return [x.copy(data=np.reshape(degrees, x.shape)) for degrees in (north, east)]


def stated_degrees(dataset: xr.Dataset, variable: xr.DataArray) -> Pair | None:
    """The latitude and the longitude, if the file has both."""
    north, east = (
        _coordinate(dataset, variable, name, (name, name[:3], f"nav_{name[:3]}", short), towards)
        for name, short, towards in (("latitude", "xlat", "north"), ("longitude", "xlong", "east"))
    )
    return None if north is None or east is None else (north, east)


def projected_axes(dataset: xr.Dataset, variable: xr.DataArray) -> Pair | None:
    """The y and the x of a projection or of a rotated pole, if the file has both."""
    if is_rotated(mapping_of(dataset, variable)):
        names = ("grid_latitude", ("rlat",)), ("grid_longitude", ("rlon",))
    else:
        names = ("projection_y_coordinate", ("y",)), ("projection_x_coordinate", ("x",))
    y, x = (_coordinate(dataset, variable, *name) for name in names)
    return None if y is None or x is None else (y, x)


def _coordinate(
    dataset: xr.Dataset, variable: xr.DataArray, standard: str, names: tuple, towards: str = "?"
) -> xr.DataArray | None:
    """A standard name counts before a name, since X may only number the points whose place is x."""
    found = []
    for key, other in dataset.variables.items():
        unit = str(other.attrs.get("units")).lower().replace("degrees", "degree")
        certain = other.attrs.get("standard_name") == standard
        likely = str(key).lower() in names or unit == f"degree_{towards}"
        if (certain or likely) and set(other.dims) <= set(variable.dims):
            found.append((certain, key))
    return dataset[max(found, key=lambda entry: entry[0])[1]] if found else None


def mapping_of(dataset: xr.Dataset, variable: xr.DataArray) -> dict:
    """The attributes of the variable's grid mapping; none if it has none."""
    mapping = dataset.variables.get(str(variable.attrs.get("grid_mapping")).partition(":")[0])
    return {} if mapping is None else dict(mapping.attrs)


def is_rotated(mapping: dict) -> bool:
    """Whether a grid mapping is that of a rotated pole."""
    return mapping.get("grid_mapping_name") == "rotated_latitude_longitude"


def system_of(mapping: dict) -> Any:
    """rasterio's CRS for a grid mapping, if it names a projection or degrees; else None."""
    if is_rotated(mapping):
        return None
    if system := spelled_system(str(mapping.get("crs_wkt") or mapping.get("spatial_ref") or "")):
        return system
    from rasterio.crs import CRS

    return CRS.from_dict(keys) if (keys := _projection(mapping)) else None


def in_units_of(system: Any, axis: xr.DataArray | xr.Variable) -> float:
    """How many of a projection's own units make the one that an `axis` states."""
    unit = parse_unit(str(axis.attrs.get("units")))
    return unit.size / system.linear_units_factor[1] if unit and system.is_projected else 1.0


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
    known = valid_values(thinned(variable, dimensions)).notnull()
    others = [key for key in known.dims if key not in dimensions]
    return known.any(others).transpose(*dimensions).to_numpy()


def thinned(variable: xr.DataArray, dimensions: tuple[Hashable, ...]) -> xr.DataArray:
    """All points along the grid's `dimensions`, at some dozen times."""
    others = {key: size for key, size in variable.sizes.items() if key not in dimensions}
    return variable.isel({key: slice(None, None, size // 12 | 1) for key, size in others.items()})
