"""The report's charts along a vertical line: depth and time, trumpet curves, the active layer."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pf_fem.diagnostics import ZERO_AMPLITUDE
from pf_fem.pictures.canvas import COLD, INK, WARM, Scale, legend, panels
from pf_fem.pictures.charts import OUTSIDE
from pf_fem.pictures.clock import Clock
from pf_fem.pictures.run import WHOLE_YEAR_DAYS
from pf_fem.support.typing import Floats

MOST_BARS = 40


def _extremes(field: Floats) -> Floats:
    """The least and the greatest value at each depth. Where no ground ever was, they are NaN."""
    return np.array([np.fmin.reduce(field, axis=1), np.fmax.reduce(field, axis=1)])


def _reaches(depth: Floats, shallow: float, field: Floats) -> list[float]:
    """How deep each panel goes: to `shallow`, if that would be lost in the whole, and the whole.

    The whole ends well below the last depth at which `field` (depths, times) changes by 0.1 K.
    """
    changing = depth[np.diff(_extremes(field), axis=0)[0] > ZERO_AMPLITUDE].max(initial=0)
    whole = min(1.5 * changing or depth[-1], depth[-1])
    return [shallow, whole] if 0 < shallow < 0.4 * whole else [whole]


def depth_and_time(
    seconds: Floats, depth: Floats, field: Floats, fronts: pd.DataFrame, clock: Clock
) -> Figure:
    """The temperature with its 0 °C line, and a closer view of the ground that thaws or freezes.

    Under them go the columns of `fronts`, if it has any: up to two depths (m) by time (s).
    """
    least, greatest = _extremes(field)
    # Count from the surface only: the base of the permafrost may move too.
    changes = (least < 0) & (greatest > 0) | np.isnan(least)
    reaches = _reaches(depth, 2 * depth[np.append(changes[:-1], False).argmin()], field)
    count = len(reaches) + (not fronts.empty)
    figure, rows = panels(count, 1, 1.2 + 1.6 * count, sharex=True)
    scale = Scale(np.nanmax(np.abs(field), initial=0))
    for axes, reach in zip(rows, reaches, strict=False):
        _isotherms(axes, clock(seconds), depth, field, reach, scale)
    if not fronts.empty:
        for name, colour in zip(fronts, (WARM, COLD), strict=False):
            clock.plot(rows[-1], fronts.index, fronts[name], color=colour)
        legend(figure, list(rows[-1].lines), list(fronts), loc="outside lower center", ncols=2)
        rows[-1].set(ylim=(rows[-1].get_ylim()[1], 0), ylabel="depth (m)")
    clock.label(rows[-1])
    scale.draw(figure, ax=rows[: len(reaches)], pad=0.02, aspect=30)
    return figure


def depth_and_year(profiles: xr.Dataset) -> Figure:
    """Each year's warmest temperature, whose 0 °C line is the deepest thaw, over its mean."""
    depth, years = profiles["depth"].to_numpy(), profiles["year"].to_numpy()
    warmest, mean = (profiles[name].to_numpy().T for name in ("maximum", "mean"))
    thaws = ~(_extremes(warmest)[1] <= 0)
    reaches = _reaches(depth, 1.6 * depth[np.append(thaws[:-1], False).argmin()], mean)
    figure, rows = panels(2, 1, 4.8, sharex=True)
    fields = {"The warmest of each year": warmest, "The mean of each year": mean}
    for axes, (title, field), reach in zip(rows, fields.items(), reaches * 2, strict=False):
        scale = Scale(np.nanmax(np.abs(field), initial=0))
        _isotherms(axes, years, depth, field, reach, scale)
        scale.draw(figure, ax=axes, pad=0.02)
        axes.set_title(title, loc="left", fontsize=10)
    label_years(rows[-1])
    return figure


def _isotherms(
    axes: Axes, time: np.ndarray, depth: Floats, field: Floats, reach: float, scale: Scale
) -> None:
    shown = slice(np.searchsorted(depth, reach) + 1)
    depth, field = depth[shown], field[shown]
    if np.isfinite(field).any():
        scale.fill(axes.contourf, time, depth, field)
    if (field < 0).any() and (field > 0).any():
        axes.contour(time, depth, field, [0], colors=INK, linewidths=1.1)
    axes.set(ylim=(reach, 0), ylabel="depth (m)")


def label_years(axes: Axes) -> None:
    """Make the horizontal axis of `axes` whole years."""
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.set_xlabel("year")


def trumpets(profiles: xr.Dataset, annual: pd.DataFrame) -> Figure:
    """The coldest, mean and warmest profile of the last whole year, and of the first."""
    whole = annual[annual["days"] >= WHOLE_YEAR_DAYS]
    row = whole.iloc[-1] if len(whole) else annual.loc[annual["days"].idxmax()]
    depth, last = profiles["depth"].to_numpy(), profiles.sel(year=row["year"])
    seasonal = np.nanmin([row["thaw_depth"], row["frost_depth"], np.inf])
    reaches = _reaches(depth, 3 * seasonal, np.r_[profiles["minimum"], profiles["maximum"]].T)
    figure, columns = panels(1, len(reaches), 3.6)
    colours = {"minimum": COLD, "mean": INK, "maximum": WARM}
    for axes, reach in zip(columns, reaches, strict=True):
        axes.fill_betweenx(depth, last["minimum"], last["maximum"], color="#8899aa", alpha=0.13)
        lines = [axes.plot(last[name], depth, color=colour)[0] for name, colour in colours.items()]
        if len(whole) > 1:
            first = profiles.sel(year=whole["year"].iloc[0])
            for name, colour in colours.items():
                axes.plot(first[name], depth, color=colour, linestyle=":", linewidth=1.1)
            lines.append(axes.lines[-2])
        axes.axvline(0, color=INK, linewidth=0.6)
        axes.set(ylim=(reach, 0), xlabel="temperature (°C)", ylabel="depth (m)")
    names = [*colours, *(f"year {year}" for year in whole["year"][:1] if len(whole) > 1)]
    part = "" if len(whole) else f", {row['days']:.3g} d of it"
    legend(columns[-1], lines, names, title=f"year {row['year']}{part}", **OUTSIDE)
    return figure


def active_layer(annual: pd.DataFrame) -> Figure | None:
    """By whole year: the active layer over permafrost, and seasonal frost where there is none."""
    whole = annual[annual["days"] >= WHOLE_YEAR_DAYS]
    frost = whole["frost_depth"].where(whole["permafrost_table"].isna())
    bars = {
        "active layer": (whole["active_layer_thickness"], WARM),
        "seasonal frost,\nno permafrost": (frost, COLD),
    }
    bars = {name: bar for name, bar in bars.items() if (bar[0] > 0).any()}
    if not bars:
        return None
    figure, (axes,) = panels(1, 1, 2.5)
    width = 0.7 if len(whole) <= MOST_BARS else 1.0  # Narrow gaps would shimmer.
    handles: list[object] = [
        axes.bar(whole["year"], depth, width, color=colour) for depth, colour in bars.values()
    ]
    names = list(bars)
    if (whole["talik_thickness"] > 0).any():
        handles += axes.plot(whole["year"], whole["permafrost_table"], ".-", color=INK)
        names.append("permafrost table")
    legend(axes, handles, names, **OUTSIDE)
    years = whole["year"].min() - 0.9, whole["year"].max() + 0.9
    axes.set(ylabel="depth (m)", xlim=years, ylim=(axes.get_ylim()[1], 0))
    label_years(axes)
    return figure
