"""One point of a NetCDF grid, such as ERA5's, as a table like any other."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pf_fem.readers.records.keys import BoreholeFile, RasterFile, RecordFile, choices_of
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.netcdf.axis import decode_axis, time_coordinate
from pf_fem.readers.records.netcdf.dataset import opened, unit_of, valid_values
from pf_fem.readers.records.netcdf.places import nearest
from pf_fem.readers.records.netcdf.sums import is_accumulated, is_precipitation, separate_sums
from pf_fem.readers.records.rows import Rows
from pf_fem.readers.records.selection import example, matches
from pf_fem.support.errors import InputError, suggest


def read_point(source: RecordFile, wanted: Sequence[str]) -> Layout:
    """The `wanted` variables at the grid point nearest to `source.location`."""
    if source.location == "all":
        raise InputError(
            'is "all", which only the series of a map can be: use pf-fem map, or pf.map. For one '
            "place, set location = { latitude = ..., longitude = ... }.",
            key="location",
        )
    is_long = isinstance(source, BoreholeFile) and source.columns is None
    wanted = [name for name in wanted if name != getattr(source, "depth", None)]
    with opened(source.file, wanted) as (dataset, names):
        notes: list[str] = []
        dataset = selected(dataset, source, notes)
        dataset = dataset.isel(nearest(dataset, dataset[names[0]], source.location, notes))
        depth = _depth_coordinate(dataset, dataset[names[0]], source) if is_long else None
        form = Form(dataset, names, source, depth)
        columns = [values_along(dataset[name], form.dimensions) for name in names]
        return form.table(np.stack(columns, axis=-1), wanted, source, notes)


class Form:
    """What the tables of all points of some variables share: their times, levels and units."""

    def __init__(
        self,
        dataset: xr.Dataset,
        names: Sequence[str],
        source: RecordFile,
        depth: xr.DataArray | None = None,
    ) -> None:
        first = dataset[names[0]]
        time = time_coordinate(dataset, first, str(source.time[0]) if source.time else None)
        self.dimensions = (*time.dims, *(() if depth is None else depth.dims))
        self.samples, self._name, self._time = time.size, names[0], str(time.name)
        self._axis = decode_axis(dataset, time, first, source.time_unit)
        self._accumulated = all(is_accumulated(dataset[name]) for name in names)
        self._falls = is_precipitation(first)
        self._points_up = _points_up(first)
        self._meanings = [_meaning(dataset[name]) for name in names]
        self._units = [unit_of(dataset[name]) for name in names]
        self._depths = None if depth is None else _labels(depth)
        self._units += [] if depth is None else [unit_of(depth)]

    def table(
        self, values: NDArray, titles: Sequence[str], source: RecordFile, notes: Sequence[str] = ()
    ) -> Layout:
        """Of one point's `values`, which lie along the `dimensions` and then the variables."""
        axis, doubts = self._axis, []
        values = values.reshape(self.samples, -1, len(titles))[axis.source]
        if axis.durations is None and self._accumulated:
            amount = "J/m2" if "J" in self._units[0] else "m"
            values, axis, certain = separate_sums(values, axis, self._falls)
            if not certain and source.unit is None:
                doubts.append(
                    f"{self._name!r} is taken as a sum over one hour, as in ERA5, though the "
                    f'samples lie further apart. Confirm it by unit = "{amount}/h", or set '
                    f'"{amount}/d" for daily sums, as ERA5-Land has at 00 UTC.'
                )
        if self._points_up and source.scale is None:
            doubts.append(
                f"{self._name!r} counts upwards, but a heat flux counts into the ground. "
                "Set scale = -1 for the ground surface, or scale = 1 to keep the sign."
            )
        names, levels = [self._time, *titles], values.shape[1]
        table = [np.datetime_as_string(axis.dates, "s", "UTC").repeat(levels)]
        table += list(values.reshape(-1, len(titles)).T)
        if self._depths is not None:
            names.append(str(getattr(source, "depth", None) or "depth"))
            table.append(np.tile(self._depths, len(axis.dates)))
        return Layout(
            names=names,
            below=[[] for _ in names],
            kinds=["number" if index else "date" for index in range(len(names))],
            body=Rows.of_columns(table, np.arange(1, len(table[0]) + 1)),
            notes=[*notes, *axis.notes],
            doubts=doubts,
            units=dict(enumerate(self._units, 1)),
            meanings=dict(enumerate(self._meanings, 1)),
            durations=None if axis.durations is None else axis.durations.repeat(levels),
            dates=axis.dates.repeat(levels),
        )


def _labels(coordinate: xr.DataArray) -> list[str]:
    """Its values as text, in the fewest digits that their precision needs."""
    return [text.strip() for text in coordinate.to_numpy().astype(str).ravel()]


def selected(dataset: xr.Dataset, source: RecordFile | RasterFile, notes: list[str]) -> xr.Dataset:
    """The level, member or station that `where` asks for."""
    for name, choices in choices_of(source).items():
        known = [str(key) for key in {*dataset.variables, *dataset.dims} if dataset[key].ndim < 2]
        if name not in known:
            problem = f"there is no coordinate {name!r}. {suggest(name, sorted(known))}"
            raise InputError(problem, key="where")
        labels = _labels(dataset[name])
        found = [index for index, label in enumerate(labels) if matches(label, choices)]
        if not found:
            wanted = " or ".join(map(str, choices))
            raise InputError(f"{name} is never {wanted}. {suggest('', labels)}", key="where")
        dataset = dataset.isel(dict.fromkeys(dataset[name].dims, found))
        notes.append(f"{name} is {' or '.join(dict.fromkeys(labels[index] for index in found))}")
    return dataset


def _depth_coordinate(
    dataset: xr.Dataset, variable: xr.DataArray, source: RecordFile
) -> xr.DataArray | None:
    for key, other in dataset.variables.items():
        named = re.match("depth|z$|sdepth", f"{other.attrs.get('standard_name', key)}", re.I)
        along = other.ndim == 1 and other.dims[0] in variable.dims
        if along and (named or key == getattr(source, "depth", None)):
            return dataset[key]
    return None


def values_along(variable: xr.DataArray, dimensions: tuple) -> NDArray:
    """The values of a variable that varies along these `dimensions` and no others."""
    for key, size in variable.sizes.items():
        if size > 1 and key not in (*dimensions, "expver"):
            raise InputError(
                f"{variable.name!r} varies along {', '.join(map(str, variable.dims))}. "
                f"Choose one {key}, as in {example(str(key), _labels(variable[key])[0])}.",
                key="where",
            )
    if not set(dimensions) <= set(variable.dims):
        raise InputError(f"{variable.name!r} lies on another time axis.", key="column")
    return valid_values(variable).transpose(*dimensions, ...).to_numpy()


def _meaning(variable: xr.DataArray) -> str:
    attributes = variable.attrs
    return f"{variable.name} {attributes.get('long_name') or attributes.get('standard_name', '')}"


def _points_up(variable: xr.DataArray) -> bool:
    # ECMWF's fluxes count downwards, whatever their standard names say.
    name = str(variable.attrs.get("standard_name"))
    return bool(re.search("upward.*heat_flux", name)) and "**" not in unit_of(variable)
