"""How far the surface has sunk as excess ice melted: along lines, and across the mesh."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from pf_fem.pictures import charts
from pf_fem.pictures.canvas import INK, key_above, legend, line_style, literal, panels
from pf_fem.pictures.page import MOST_PANELS, Item, cell, evenly
from pf_fem.pictures.run import Run

MOST_PROFILES = 5


def surface(run: Run) -> pd.DataFrame | None:
    """The rows of `settlement.csv`, if the run has any."""
    return table if run.has("settlement.csv") and len(table := run.result.settlement) else None


def last(table: pd.DataFrame) -> pd.DataFrame:
    """Those of the last snapshot."""
    return table[table["time"] == table["time"].max()]


def settlement(run: Run) -> Iterator[Item]:
    """Against time, and over the surface."""
    curves = dict(list(run.columns("settlement").items())[:MOST_PANELS])
    if "differential_settlement" in run.history:
        curves["greatest anywhere"] = run.history["greatest_settlement"]
        curves["differential"] = run.history["differential_settlement"]
    if not curves:
        return
    caption = "Settlement since the start, from the melting of excess ice alone."
    if "differential" in curves:
        caption += " The differential settlement is the greatest on the surface less the least."
    yield Item(caption, _through_time(run, curves))
    if (table := surface(run)) is None:
        return
    final = last(table)
    deepest = final.loc[final["settlement"].idxmax()]
    place = ", ".join(f"{axis} = {cell(deepest[axis], 1)} m" for axis in "xy" if axis in final)
    least, most = (cell(value, 3) for value in final["settlement"].agg(["min", "max"]))
    found = f"By {run.when(deepest['time'])} it ranges from {least} m to {most} m"
    found += f", and is greatest at {place}." if least != most else "."
    if run.dimension == 2:
        yield Item(f"The settlement of the surface. {found}", _profiles(run, table))
    else:
        yield Item(f"The settlement of the surface, from above. {found}", plans({"": final}))


def downwards(axes: Axes, label: str = "settlement (m)") -> None:
    """Let the vertical axis count down from 0."""
    axes.set(ylabel=label, ylim=(1.02 * max(*axes.get_ylim(), 1e-3), 0))


def _through_time(run: Run, curves: dict[str, pd.Series]) -> Figure:
    figure, (axes,) = panels(1, 1, 3.0)
    for number, values in enumerate(curves.values()):
        run.clock.plot(axes, run.time, values, linewidth=1.6, **line_style(number))
    legend(axes, list(axes.lines), list(curves), **charts.OUTSIDE)
    run.clock.label(axes)
    downwards(axes)
    return figure


def _profiles(run: Run, table: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(1, 1, 3.2)
    times = np.unique(table["time"])
    times = times[evenly(times.size, MOST_PROFILES + 1)]
    times = times[times > 0] if times[-1] else times
    colours = [*colormaps["YlOrRd"](np.linspace(0.3, 0.9, times.size - 1)), INK]
    for time, colour in zip(times, colours, strict=True):
        axes.plot(*table[table["time"] == time][["x", "settlement"]].to_numpy().T, color=colour)
    key_above(figure, list(axes.lines), [run.when(time) for time in times])
    axes.set_xlabel("radius (m)" if run.layout["axisymmetric"] else "x (m)")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.margins(x=0)
    downwards(axes)
    return figure


def plans(tables: dict[str, pd.DataFrame]) -> Figure:
    """Maps of one snapshot each, by their titles, on one scale."""
    from scipy.spatial import KDTree

    from pf_fem.pictures import cuts

    limits = cuts.joined([cuts.box(table[["x", "y"]].to_numpy()) for table in tables.values()])
    limits += 0.5 * (np.diff(limits) == 0) * (-1, 1)
    figure, cells = cuts.sheets(len(tables), limits, ("x", "y"))
    most = max(1e-3, *(table["settlement"].max() for table in tables.values()))
    style: dict[str, Any] = {"cmap": "YlOrBr", "norm": Normalize(0, most)}
    for axes, (title, table) in zip(cells, tables.items(), strict=True):
        # Each point takes the nearest facet, which also serves for a single row of them.
        x, y = (np.linspace(low, high, 300) for low, high in limits)
        centres = table[["x", "y"]].to_numpy()
        nearest = KDTree(centres).query(np.stack(np.meshgrid(x, y), -1))[1]
        mesh = axes.pcolormesh(x, y, table["settlement"].to_numpy()[nearest], **style)
        axes.set_title(literal(title), loc="left", fontsize=10)
    figure.colorbar(mesh, ax=cells, label="settlement (m)")
    return figure
