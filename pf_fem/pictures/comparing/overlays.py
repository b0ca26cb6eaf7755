"""The charts of a comparison, in which each run is a line."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pf_fem.pictures import charts
from pf_fem.pictures.canvas import INK, literal, panels
from pf_fem.pictures.chapters import settlement as sinking
from pf_fem.pictures.chapters import surface
from pf_fem.pictures.chapters.forcing import traces
from pf_fem.pictures.chapters.lines import YEARLY, yearly_profiles
from pf_fem.pictures.clock import MOST_SEASONS
from pf_fem.pictures.comparing.runs import Runs
from pf_fem.pictures.page import MOST_PANELS, Item
from pf_fem.pictures.profiles import label_years

type Panels = dict[str, charts.Curves]
"""By the title of a panel, and then by run."""

DEPTHS = "thaw_depth", "frost_depth", "talik_thickness"


def _in_time(runs: Runs, found: Panels, caption: str, downwards: bool = False) -> Iterator[Item]:
    """The panels that have anything, against time; over a long time, as yearly means."""
    if not (shown := [item for item in found.items() if item[1]][:MOST_PANELS]):
        return
    clock, followed = runs.clock, []
    drawn: set[str] = set()
    figure, cells = charts.small_multiples(len(shown), 2, 2.3, sharex=True)
    for axes, (title, curves) in zip(cells, shown, strict=True):
        for name, (time, values) in curves.items():
            time, style = time + runs.offset[name], runs.style(name) | {"linewidth": 1.4}
            # What only grows has no seasons to smear.
            if downwards:
                clock.plot(axes, time, values, **style)
            else:
                clock.follow(axes, time, values, band=False, **style)
                followed.append(time)
        drawn |= curves.keys()
        axes.set_title(literal(title), loc="left", fontsize=10)
        if downwards:
            sinking.downwards(axes, "")
    charts.label_times(cells, clock, 2)
    if len(shown) < sum(map(bool, found.values())):
        caption += f" These are the first {len(shown)}."
    yield Item(caption + clock.remark(*followed, band=False), runs.name_in(figure, drawn))


def forcing(runs: Runs) -> Iterator[Item]:
    """The values that change with time, and not alike in the runs that have them."""
    found: Panels = {}
    changing = set()
    for name, run in runs.named.items():
        for trace in (trace for trace in traces(run) if trace.values is not None):
            title = f"{trace.owner}: {trace.title[0].lower()}{trace.title[1:]}"
            found.setdefault(title, {})[name] = trace.time, trace.values
            changing |= {title} if trace.varies else set()
    differing = {
        title: curves
        for title, curves in found.items()
        if title in changing and not _agree(runs, curves)
    }
    yield from _in_time(runs, differing, "The conditions that differ between the runs.")


def _agree(runs: Runs, curves: charts.Curves) -> bool:
    """Whether all runs have the curve, and the same values at the times that they share."""
    shifted = [(time + runs.offset[name], values) for name, (time, values) in curves.items()]
    for time, values in shifted[1:]:
        _, here, there = np.intersect1d(time.round(), shifted[0][0].round(), return_indices=True)
        if not here.size or not np.allclose(values[here], shifted[0][1][there], equal_nan=True):
            return False
    return len(curves) == len(runs.named)


def lines(runs: Runs) -> Iterator[Item]:
    """For each line: the yearly diagnostics, or the thaw depth of a short run, and the profiles."""
    short: Panels = {}
    shared = [(title, own) for title, own in runs.lines().items() if len(own) > 1]
    for title, own in (shared or list(runs.lines().items()))[:MOST_PANELS]:
        years = {name: runs.years(name, line) for name, line in own.items()}
        if max(map(len, years.values())) > 1:
            caption = f"Whole years on the line “{title}”."
            yield Item(caption, _by_year(runs, years))
        if min(map(len, years.values())) < 2 and runs.clock.end <= MOST_SEASONS:
            short[f"Thaw depth on {title} (m)"] = {
                name: (runs.named[name].time, runs.named[name].columns("thaw_depth")[line])
                for name, line in own.items()
            }
        if whole := {name: line for name, line in own.items() if len(years[name])}:
            caption = f"The least, mean and greatest of each run's last whole year on “{title}”."
            yield Item(caption, _profiles(runs, whole))
    yield from _in_time(runs, short, "The thaw depth at every step.", downwards=True)


def _by_year(runs: Runs, years: dict[str, Any]) -> Figure:
    every = pd.concat(years.values())
    keys = [key for key in DEPTHS if every[key].max() > 0]
    # A shallow mesh has no depth of zero amplitude, and so no mean ground temperature.
    is_deep = every["mean_annual_ground_temperature"].notna().mean() > 0.9
    keys.append("mean_annual_ground_temperature" if is_deep else "mean_surface_temperature")
    figure, cells = charts.small_multiples(len(keys), 2, 2.4, sharex=True)
    for axes, key in zip(cells, keys, strict=True):
        for name, rows in years.items():
            marker = "o" if len(rows) < 12 else ""
            axes.plot(rows["year"], rows[key], marker=marker, markersize=3, **runs.style(name))
        axes.set_title(YEARLY[key], loc="left", fontsize=10)
        if key.endswith("depth"):
            sinking.downwards(axes, "")
        label_years(axes)
    for axes in cells[:-2]:
        axes.set_xlabel("")
    return runs.name_in(figure, [name for name, rows in years.items() if len(rows)])


def _profiles(runs: Runs, own: dict[str, str]) -> Figure:
    figure, cells = panels(1, 3, 3.4, sharey=True)
    reach = 0.0
    for name, line in own.items():
        run = runs.named[name]
        year = yearly_profiles(run, line).sel(year=run.years(line, whole=True)["year"].iloc[-1])
        depth = year["depth"].to_numpy()
        seasonal = depth[(year["maximum"] - year["minimum"]).to_numpy() > 0.5]
        reach = max(reach, min(1.3 * seasonal.max(initial=0) or depth[-1], depth[-1]))
        for axes, key in zip(cells, ("minimum", "mean", "maximum"), strict=True):
            axes.plot(year[key], depth, **runs.style(name))
    for axes, title in zip(cells, ("Least", "Mean", "Greatest"), strict=True):
        axes.set_xlim(axes.get_xlim())
        axes.axvline(0, color=INK, linewidth=0.6)
        axes.set_title(title, loc="left", fontsize=10)
        axes.set_xlabel("temperature (°C)")
    cells[0].set(ylim=(reach, 0), ylabel="depth (m)")
    return runs.name_in(figure, own)


def settlement(runs: Runs) -> Iterator[Item]:
    """Against time, and over the surface at the end."""
    found: Panels = {}
    for title, own in runs.lines().items():
        found[f"On {title} (m)"] = {
            name: (run.time, run.columns("settlement")[line])
            for name, line in own.items()
            if line in (run := runs.named[name]).columns("settlement")
        }
    found["Differential (m)"] = {
        name: (run.time, run.history["differential_settlement"])
        for name, run in runs.named.items()
        if "differential_settlement" in run.history
    }
    yield from _in_time(runs, found, "Settlement since the start.", downwards=True)

    tables = {name: sinking.surface(run) for name, run in runs.named.items()}
    ends = {name: sinking.last(table) for name, table in tables.items() if table is not None}
    if profiles := {name: table for name, table in ends.items() if "y" not in table}:
        figure, (axes,) = panels(1, 1, 3.2)
        for name, table in profiles.items():
            axes.plot(table["x"], table["settlement"], **runs.style(name))
        axes.set_xlabel("x (m)")
        axes.margins(x=0)
        sinking.downwards(axes)
        yield Item("The surface at the end of each run.", runs.name_in(figure, profiles))
    if plans := {name: table for name, table in ends.items() if "y" in table}:
        yield Item("The surface at the end of each run, from above.", sinking.plans(plans))


def probes(runs: Runs) -> Iterator[Item]:
    """A panel for each probe's name."""
    found: Panels = {}
    for probe, owners in runs.probes().items():
        tables = {name: runs.named[name].probes for name in owners}
        found[f"{probe} (°C)"] = {
            name: (table["time"].to_numpy(), table[probe]) for name, table in tables.items()
        }
    yield from _in_time(runs, found, "The temperature at the probes.")


def snow_and_water(runs: Runs) -> Iterator[Item]:
    """The snow, the skin and the fluxes of each surface, and the water through each boundary."""
    fluxes = {key: f"{label} (W/m²)" for key, label in surface.FLUXES.items()}
    for titles, caption in (
        (surface.STATES, "The state of each surface, as a mean over its boundary."),
        (fluxes, "The fluxes at each surface."),
        ({"boundary_water": "Water in"}, "Water into the ground since the start."),
    ):
        found: Panels = {}
        for name, run in runs.named.items():
            for key, label in titles.items():
                if key == "boundary_water":
                    label += f" ({run.per_metre('m³')})"
                elif not any(other.columns("skin_temperature") for other in runs.named.values()):
                    continue
                for boundary, curve in surface.series(run, key).items():
                    found.setdefault(f"{boundary}: {label[0].lower()}{label[1:]}", {})[name] = curve
        yield from _in_time(runs, found, caption)


def misfits(runs: Runs) -> Iterator[Item]:
    """Each run's error by the depth of the sensor."""
    found = {
        name: [row for row in misfit["by_depth"] if row["count"]]
        for name, run in runs.named.items()
        if (misfit := run.summary.get("observations")) and misfit["count"]
    }
    if not found:
        return
    figure, cells = panels(1, 2, 3.2, sharey=True)
    for axes, (key, label) in zip(cells, (("rmse", "RMSE (K)"), ("bias", "bias (K)")), strict=True):
        for name, rows in found.items():
            points = np.array([(row[key], row["depth"]) for row in rows])
            axes.plot(*points.T, marker="o", markersize=4, **runs.style(name))
        axes.axvline(0, color=INK, linewidth=0.6)
        axes.set_xlabel(label)
    cells[0].set(ylabel="sensor's depth (m)", ylim=(1.05 * cells[0].get_ylim()[1], 0))
    caption = "The error at each sensor. Bias is model minus measurement."
    yield Item(caption, runs.name_in(figure, found))
