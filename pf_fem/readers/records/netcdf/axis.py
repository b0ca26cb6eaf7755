"""The time axis of a variable in real dates, whatever the calendar of the file."""

import re
from dataclasses import dataclass, field, replace

import cftime
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pf_fem.support.errors import InputError
from pf_fem.support.units import DAY

_REAL = ("standard", "gregorian", "proleptic_gregorian")
SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True, eq=False)
class Axis:
    """When the samples of a variable hold."""

    dates: NDArray
    """In UTC, as datetime64[s]. A mean or a sum lies at the middle of its interval."""
    source: NDArray
    """The position in the file of each date's sample. Calendars drop some and repeat others."""
    durations: NDArray | None = None
    """The seconds that each sample stands for, if the file tells."""
    notes: list[str] = field(default_factory=list)


def time_coordinate(dataset: xr.Dataset, variable: xr.DataArray, name: str | None) -> xr.DataArray:
    """The variable that dates the samples of `variable`, or the one of that `name`."""
    bounds = {other.attrs.get("bounds") for other in dataset.variables.values()}
    found = [
        dataset[key]
        for key, other in dataset.variables.items()
        if key not in bounds and other.dims and set(other.dims) <= set(variable.dims)
        if (key == name if name else _is_time(str(key), other))
    ]
    if not found:
        raise InputError(
            f"{variable.name!r} has no time axis in dates, or not that one.", key="time"
        )
    # A forecast also carries the time at which it began.
    return max(found, key=lambda time: (time.name == "valid_time", time.name in variable.dims))


def _is_time(name: str, variable: xr.Variable) -> bool:
    return " since " in str(variable.attrs.get("units")).lower() or name.lower() in ("time", "date")


def decode_axis(
    dataset: xr.Dataset, time: xr.DataArray, variable: xr.DataArray, unit: str | None = None
) -> Axis:
    """The dates of the flattened `time`. `unit` replaces the one that it states."""
    unit = unit or str(time.attrs.get("units", ""))
    calendar = str(time.attrs.get("calendar", "standard")).lower()
    stamps = time.to_numpy().ravel()
    if stamps.dtype.kind in "OSU" or not re.search(" since ", unit, re.I):
        return Axis(_spelled_dates(stamps, str(time.name)), np.arange(len(stamps)))
    source, notes, edges = np.flatnonzero(np.isfinite(stamps)), [], None
    numbers = stamps[source].astype(float)
    bounds = dataset.variables.get(time.attrs.get("bounds", f"{time.name}_bnds"))
    method = re.search(
        rf"(?:{time.name}|time):(?: \w+:)* (\w+)", str(variable.attrs.get("cell_methods"))
    )
    if (
        bounds is not None
        and bounds.size == 2 * time.size
        and not (method and method[1] == "point")
    ):
        edges = bounds.transpose(*time.dims, ...).to_numpy().reshape(-1, 2)[source].astype(float)
        numbers = edges.mean(axis=1)
        what = method[1] if method else "value"
        notes.append(f"each {what} lies at the middle of its time bounds")
    if calendar in _REAL or _counts_months(unit):
        dates = _real_dates(numbers, unit, calendar)
        ends = None if edges is None else _real_dates(edges, unit, calendar)
        durations = None if ends is None else np.ptp(ends, axis=1) / SECOND
        return Axis(dates, source, durations, notes)
    zero, one = cftime.num2date([0, 1], unit, calendar)
    durations = None if edges is None else np.ptp(edges, axis=1) * (one - zero).total_seconds()
    dates, kept, how = _model_dates(cftime.num2date(numbers, unit, calendar), calendar)
    axis = Axis(dates, source[kept], None, [*notes, f"dates of the {calendar} calendar {how}"])
    return axis if durations is None else replace(axis, durations=durations[kept])


def _spelled_dates(stamps: NDArray, name: str) -> NDArray:
    """Dates as text, or as numbers such as 20200131 and CDO's 20200131.5."""
    try:
        if stamps.dtype.kind in "OSU":
            return np.array([text.replace("_", "T") for text in stamps.astype(str)], "M8[s]")
        dates = []
        for stamp in stamps.tolist():
            match = re.fullmatch(r"([12]\d{3})(\d\d)(\d\d)?(\d\d)?", str(int(stamp)))
            year, month, day, hour = match.groups() if match else ()
            dates.append(f"{year}-{month}-{day or '01'}T{hour or '00'}")
        return np.array(dates, "M8[s]") + np.round(stamps % 1 * DAY).astype("m8[s]")
    except ValueError:
        problem = (
            f'{name!r} counts time from no known date. Set time_unit, such as "d since 2020-01-01".'
        )
        raise InputError(problem, key="time_unit") from None


def _counts_months(unit: str) -> int:
    """How many months make the unit, or 0 if it has a fixed length."""
    return {"month": 1, "year": 12}.get(unit.split()[0].lower().removesuffix("s"), 0)


def _real_dates(numbers: NDArray, unit: str, calendar: str) -> NDArray:
    if months := _counts_months(unit):
        origin = cftime.num2date(0, f"days {unit.split(maxsplit=1)[1]}", calendar)
        whole, share = np.divmod(months * numbers, 1)
        month = np.datetime64(f"{origin.year:04}-{origin.month:02}") + whole.astype("m8[M]")
        begin, end = (edge.astype("M8[s]") for edge in (month, month + 1))
        into = (origin.day - 1) * DAY + origin.hour * 3600 + share * ((end - begin) / SECOND)
        return begin + np.round(into).astype("m8[s]")
    # The origin may lie before the Gregorian reform, so count from the first sample.
    whole = np.floor(numbers.min())
    first, following = cftime.num2date([whole, whole + 1], unit, calendar)
    seconds = (numbers - whole) * (following - first).total_seconds() + first.microsecond / 1e6
    return np.datetime64(first.isoformat(), "s") + np.round(seconds).astype("m8[s]")


def _model_dates(dates: NDArray, calendar: str) -> tuple[NDArray, NDArray, str]:
    """Real dates for those of a model's calendar, which sample each takes, and how it was done.

    Whole days are moved, so that noon stays noon.
    """
    parts = [
        (d.year, d.month, d.day, 3600 * d.hour + 60 * d.minute + d.second + (d.microsecond > 5e5))
        for d in dates
    ]
    year, month, day, clock = np.array(parts).T
    spacing = abs(dates[-1] - dates[0]).total_seconds() / max(len(dates) - 1, 1)
    years = (year - 1970).astype("M8[Y]")
    if calendar == "360_day" and spacing < 28 * DAY:
        length = ((years + 1).astype("M8[D]") - years.astype("M8[D]")).astype(int)
        days = years.astype("M8[D]") + ((30 * month + day - 30.5) * length / 360).astype(int)
        kept, how = np.arange(len(dates)), "are spread evenly over the real year"
    else:
        months = years.astype("M8[M]") + (month - 1)
        last = (months + 1).astype("M8[D]") - 1
        days = months.astype("M8[D]") + (day - 1)
        kept, how = np.flatnonzero((days <= last) | (spacing >= 28 * DAY)), "are taken as written"
        how += ", without the days that do not exist" * (len(kept) < len(dates))
        days = np.minimum(days, last)[kept]
    real = days + clock[kept].astype("m8[s]")
    if spacing < 0.99 * DAY:
        # A straight line over a day that the model lacks would lose the daily cycle.
        twice = ~np.isin(days + 1, days) & np.isin(days + 2, days)
        how += "; a day that it lacks repeats the one before" * bool(twice.any())
        real = np.r_[real, real[twice] + np.timedelta64(1, "D")]
        order = np.argsort(real, kind="stable")
        real, kept = real[order], np.r_[kept, kept[twice]][order]
    return real, kept, how
