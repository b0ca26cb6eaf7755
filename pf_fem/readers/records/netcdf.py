"""One point of a NetCDF grid, such as ERA5's, as a table like any other."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pf_fem.readers.records.keys import Location, RecordFile
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.spelling import fold
from pf_fem.support.environment import import_with_own_hdf5
from pf_fem.support.errors import InputError, suggest


def read_point(source: RecordFile, wanted: Sequence[str]) -> Layout:
    """The `wanted` variables at the grid point nearest to `source.location`."""
    import_with_own_hdf5("netCDF4")
    try:
        with warnings.catch_warnings(action="ignore"), xr.open_dataset(source.file) as dataset:
            return _tabulate(dataset, source, wanted)
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in HDF5, netCDF4, cftime or xarray itself.
        raise InputError(f"cannot be read as NetCDF ({error!s:.200}).") from None


def _tabulate(dataset: xr.Dataset, source: RecordFile, wanted: Sequence[str]) -> Layout:
    names = [_variable(dataset, name) for name in wanted or [""]]
    notes: list[str] = []
    point = _nearest(dataset[names], source.location, notes)
    axes = [name for name, axis in point.coords.items() if axis.ndim == 1 and _is_time(axis)]
    if source.time is not None:
        axes = [name for name in axes if name == source.time[0]]
    axes = [name for name in axes if name in point.dims] or axes
    if not axes:
        raise InputError(f"{names[0]!r} has no time axis in dates, or not that one.", key="time")
    time = point[axes[0]]
    if time.dtype == object:
        stamps = [f"{date.isoformat()}Z" for date in time.to_numpy()]
        notes.append(f"dates of the {time.dt.calendar} calendar are taken as written")
    else:
        stamps = np.datetime_as_string(time.dt.round("s").to_numpy(), "s", "UTC").tolist()
    columns = [stamps]
    for name in names:
        variable = point[name]
        if "expver" in variable.dims:  # ERA5 keeps final and provisional data side by side.
            variable = variable.mean("expver")
        variable = variable.squeeze([axis for axis in variable.dims if variable.sizes[axis] == 1])
        if variable.dims != time.dims:
            axes_found = ", ".join(map(str, variable.dims)) or "nothing"
            problem = f"{name!r} varies along {axes_found}. Save a file in which only time is left."
            raise InputError(problem, key="column")
        columns.append(variable.to_numpy().astype(float).astype(str).tolist())
    return Layout(
        names=[str(time.name), *wanted],
        below=[[], *([str(point[name].attrs.get("units", ""))] for name in names)],
        kinds=["number" if index else "date" for index in range(len(columns))],
        rows=np.arange(1, len(stamps) + 1),
        body=[list(row) for row in zip(*columns, strict=True)],
        notes=notes,
    )


def _is_time(axis: xr.DataArray) -> bool:
    return axis.dtype.kind == "M" or (axis.size > 0 and hasattr(axis.to_numpy()[0], "calendar"))


def _variable(dataset: xr.Dataset, wanted: str) -> str:
    names = list(map(str, dataset.data_vars))
    if wanted in names:
        return wanted
    for name in names:
        if fold(wanted) in (fold(name), fold(str(dataset[name].attrs.get("long_name", name)))):
            return name
    problem = f"there is no variable {wanted!r}." if wanted else "name a variable."
    raise InputError(f"{problem} {suggest(wanted, names)}", key="column")


def _coordinate(dataset: xr.Dataset, name: str) -> Any:
    for key, axis in dataset.coords.items():
        if str(key).lower() in (name, name[:3]) or axis.attrs.get("standard_name") == name:
            return axis
    return None


def _nearest(dataset: xr.Dataset, location: Location | None, notes: list[str]) -> xr.Dataset:
    north, east = _coordinate(dataset, "latitude"), _coordinate(dataset, "longitude")
    if north is None or east is None:
        if location is not None:
            raise InputError("the file has no latitude and longitude.", key="location")
        return dataset
    extent = (
        f"The grid spans latitude {float(north.min()):g} to {float(north.max()):g} "
        f"and longitude {float(east.min()):g} to {float(east.max()):g}."
    )
    if location is None:
        if north.size == east.size == 1:
            return dataset
        mend = "location = { latitude = ..., longitude = ... }"
        raise InputError(f"is needed: set {mend}. {extent}", key="location")
    north, east = xr.broadcast(north, east)

    def degrees_from(latitude: float, longitude: float) -> np.ndarray:
        along = ((east.to_numpy() - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
        return np.hypot(north.to_numpy() - latitude, along).ravel()

    distance = degrees_from(location.latitude, location.longitude)
    best = int(np.nanargmin(distance))
    found = float(north.to_numpy().flat[best]), float(east.to_numpy().flat[best])
    # Within the grid, some point lies less than one spacing away.
    neighbours = np.sort(degrees_from(*found))[1:2]
    steps = [np.abs(np.diff(north, axis=axis)).max(initial=0) for axis in range(north.ndim)]
    reach = max(*neighbours, *steps, 0) or 0.5
    if distance[best] > reach:
        raise InputError(f"lies outside the grid. {extent}", key="location")
    notes.append(
        f"grid point at latitude {found[0]:g}, longitude {found[1]:g}, "
        f"{111.2 * distance[best]:.1f} km from the location"
    )
    return dataset.isel(dict(zip(north.dims, np.unravel_index(best, north.shape), strict=True)))
