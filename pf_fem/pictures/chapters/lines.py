"""The ground along a vertical line, through time and by year."""

import calendar
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pf_fem.pictures import profiles
from pf_fem.pictures.chapters.outcomes import datum
from pf_fem.pictures.clock import has_seasons
from pf_fem.pictures.page import Item, cell
from pf_fem.pictures.run import Run
from pf_fem.results.datasets import read_profiles
from pf_fem.support.units import DAY, YEAR

MOST_YEARS = 25
YEARLY = {
    "days": "Days",
    "active_layer_thickness": "Active layer (m)",
    "thaw_depth": "Deepest thaw (m)",
    "ice_table": "Deepest ice table (m)",
    "frost_depth": "Deepest frost (m)",
    "permafrost_table": "Permafrost table (m)",
    "permafrost_base": "Permafrost base (m)",
    "talik_thickness": "Talik (m)",
    "zero_amplitude_depth": "Zero amplitude (m)",
    "mean_annual_ground_temperature": "Mean ground (°C)",
    "mean_surface_temperature": "Mean surface (°C)",
    "zero_curtain_days": "Zero curtain (d)",
    "settlement": "Settlement (m)",
}


def line(run: Run, name: str) -> Iterator[Item]:
    """Its temperature, its trumpet curves, and its years."""
    annual, whole = run.years(name), run.years(name, whole=True)
    yearly: Any = yearly_profiles(run, name) if len(annual) else None
    seconds, depth, field = read_profiles(run.stored, name)
    clock, caption = run.clock, "Temperature by depth and time. The black line is 0 °C."
    if run.is_long and len(whole) > 1:
        figure = profiles.depth_and_year(yearly.sel(year=whole["year"].to_numpy()))
        yield Item("Temperature by depth and year. The black line is 0 °C.", figure)
        clock = clock.between(run.seconds - 3 * YEAR, run.seconds)
        caption = "Temperature by depth and time, in the last three years."
        # A run keeps about 2000 profiles, and over many centuries they miss the seasons.
        first = seconds.searchsorted(clock.begin) - 1 if has_seasons(seconds[::3]) else seconds.size
        seconds, field = seconds[max(first, 0) :], field[max(first, 0) :]
    if seconds.size > 1:
        fronts = _fronts(run, name)
        yield Item(caption, profiles.depth_and_time(seconds, depth, field.T, fronts, clock))
    if not len(annual):
        return
    trumpets = profiles.trumpets(yearly, annual)
    yield Item("Trumpet curves: the range of temperature at each depth.", trumpets)
    if bars := profiles.active_layer(annual):
        yield Item("The active layer, or the seasonal frost, of each whole year.", bars)
    yield _table(run, annual)


def yearly_profiles(run: Run, name: str) -> xr.Dataset:
    """A line's profiles. Those of a year are NaN at depths that were without ground at its end."""
    found = run.result.to_xarray(name)
    if (absent := np.isnan(found["temperature"].to_numpy())).any():
        days = run.years(name).set_index("year")["days"].reindex(found["year"].to_numpy())
        last = found["time"].to_numpy().searchsorted(DAY * days.cumsum() * (1 + 1e-9)) - 1
        for key in ("minimum", "mean", "maximum"):
            found[key] = found[key].where(~absent[last])
    return found


def some_years(years: np.ndarray) -> np.ndarray:
    """Which of many `years` a table shows: round ones, the first and the last two."""
    strides = (factor * 10**power for power in range(9) for factor in (1, 2, 5))
    stride = next(stride for stride in strides if years.size <= MOST_YEARS * stride)
    return (years % stride == 0) | np.isin(years, [years[0], *years[-2:]])


def _table(run: Run, annual: pd.DataFrame) -> Item:
    shown = annual[some_years(annual["year"].to_numpy())]
    keys = [key for key in YEARLY if key in shown and shown[key].notna().any()]
    if "ice_table" in keys and not _apart(shown["ice_table"], shown["thaw_depth"]):
        keys.remove("ice_table")
    if "settlement" in keys and not run.columns("settlement"):
        keys.remove("settlement")
    decimals = {"days": 0, "zero_curtain_days": 0, "settlement": 3}
    rows = [
        [str(row["year"]), *(cell(row[key], decimals.get(key, 2)) for key in keys)]
        for row in shown.to_dict("records")
    ]
    caption = "By year. A dash marks what is not there, or needs a whole year. See annual.csv."
    if (month := run.layout.get("year_start") or 1) > 1:
        caption += f" Each year begins on 1 {calendar.month_name[month]} of the year named."
    return Item(caption + datum(run), rows=[["Year", *(YEARLY[key] for key in keys)], *rows])


def _fronts(run: Run, line: str) -> pd.DataFrame:
    """The thaw depth and the ice table by time, as far as they have something to show."""
    names = {f"thaw_depth:{line}": "thaw depth", f"ice_table:{line}": "ice table"}
    fronts = run.history.set_index("time").reindex(columns=list(names)).rename(columns=names)
    if not _apart(fronts["ice table"], fronts["thaw depth"]):
        del fronts["ice table"]
    return fronts.loc[:, (fronts > 0).any()]


def _apart(ice_table: Any, thaw_depth: Any) -> bool:
    """Whether the ice table says anything that the thaw depth does not, as it does in salt."""
    return bool(((ice_table - thaw_depth).abs() > 0.05).mean() > 0.05)
