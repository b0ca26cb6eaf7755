"""ECMWF's accumulated fields, whose files do not say over what time they were summed."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pf_fem.readers.records.netcdf.axis import SECOND, Axis
from pf_fem.support.units import DAY, HOUR


def is_accumulated(variable: xr.DataArray) -> bool:
    """Whether ECMWF summed the variable. Its older files show that by unit or name alone."""
    attributes = variable.attrs
    marked = attributes.get("GRIB_stepType") == "accum" or attributes.get("units") == "J m**-2"
    return marked or is_precipitation(variable)


def is_precipitation(variable: xr.DataArray) -> bool:
    """Whether it is one of ECMWF's sums of rain or snow, in metres."""
    in_metres = str(variable.attrs.get("units")) in ("m", "m of water equivalent")
    return in_metres and variable.name in ("tp", "cp", "lsp", "sf", "csf", "lsf")


def separate_sums(values: NDArray, axis: Axis, showery: bool) -> tuple[NDArray, Axis, bool]:
    """The amount in each interval, an axis that has the intervals, and whether they are certain.

    `values` has time first. ERA5 sums over the hour before each stamp, however few stamps are
    kept; ERA5-Land sums from 00 UTC; monthly means of either are sums over a day. Values are
    `showery` if they keep to no daily cycle.
    """
    seconds = axis.dates.astype(np.int64)
    steps = np.diff(seconds, prepend=seconds[0] - int(DAY))
    spacing = np.median(steps[1:]) if len(steps) > 1 else HOUR
    if spacing >= 28 * DAY:
        notes = [*axis.notes, "monthly means of ECMWF's sums are sums over a day"]
        return values, replace(axis, durations=np.full(len(steps), DAY), notes=notes), True
    since_midnight = (seconds - 1) % DAY + 1
    opens = steps >= since_midnight
    running = spacing < DAY and (
        _only_grows(values, opens) if showery else _is_running(values, since_midnight, opens)
    )
    if running:
        values = values.copy()
        values[~opens] -= values[np.flatnonzero(~opens) - 1]
        durations, note = np.minimum(steps, since_midnight), "sums from 00 UTC are taken apart"
    else:
        durations, note = np.full(len(steps), HOUR), "each sum covers the hour before its stamp"
    dates = axis.dates - (durations / 2).astype(int) * SECOND
    # A file that begins at 00 UTC opens with the whole of the day before.
    kept = slice(int(durations[0] > spacing), None)
    values, axis = (
        values[kept],
        Axis(dates[kept], axis.source[kept], durations[kept], [*axis.notes, note]),
    )
    return values, axis, running or spacing == HOUR


def _only_grows(values: NDArray, opens: NDArray) -> bool:
    """A shower ends at any hour, but a running sum falls only at the start of a day."""
    changes = np.diff(values.reshape(len(values), -1).sum(axis=1))
    noise = max(1e-3 * np.nanmax(values, initial=0), 1e-7)  # Of packing, in metres.
    falls, opens = changes < -noise, opens[1:]
    return not opens.all() and not falls[~opens].any() and bool((abs(changes) > noise).any())


def _is_running(values: NDArray, since_midnight: NDArray, opens: NDArray) -> bool:
    """Running sums fall back at the start of each day, by more than they change at any hour."""
    sizes = np.abs(np.nan_to_num(values)).reshape(len(values), -1).mean(axis=1)
    changes, hours, opens = np.diff(sizes), since_midnight[1:], opens[1:]
    if opens.all():
        return False
    if not opens.any():
        return len(changes) > 11 and bool((changes >= 0).all())
    usual = max(np.abs(changes[~opens & (hours == hour)]).mean() for hour in set(hours[~opens]))
    return bool(-changes[opens].mean() > 1.5 * usual)
