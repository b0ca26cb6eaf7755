"""Values by cell, drawn side by side on the grid of `map.nc`."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pf_fem.pictures.canvas import COLD, WARM, literal
from pf_fem.pictures.charts import small_multiples
from pf_fem.studies.maps.dataset import FINISHED
from pf_fem.support.typing import Floats

GREY = ListedColormap(["#c9ced4"])
CLASS_COLOURS = (COLD, "#e8dcb5", WARM, *colormaps["tab20b"](np.arange(20) * 9 % 20))
"""The first three suit the statuses."""


@dataclass(frozen=True)
class Layer:
    """`signed` values are blue below 0 and red above. Those with `names` are classes."""

    title: str
    values: Floats
    signed: bool = False
    names: dict[float, str] = field(default_factory=dict)


def draw(data: xr.Dataset, layers: list[Layer]) -> Figure:
    """A panel for each layer."""
    x, y, labels, aspect = _plan(data)
    spans = [np.nanmax(axis) - np.nanmin(axis) for axis in (x, y)]
    tallness = aspect * spans[1] / spans[0] if all(spans) else 1.0
    most = 4 if tallness > 1.5 else 3 if tallness > 0.7 else 2
    columns = math.ceil(len(layers) / math.ceil(len(layers) / most))
    height = float(np.clip((9.5 / columns - 1.3) * tallness + 0.5, 1.6, 3.6))
    figure, cells = small_multiples(len(layers), columns, height, sharex=True, sharey=True)
    figure.set_layout_engine("compressed")
    ran = np.where(data["status"] == FINISHED, 0.0, np.nan)
    for axes, layer in zip(cells, layers, strict=True):
        _paint(axes, x, y, ran, cmap=GREY)
        values, style = _coloured(layer)
        bar = figure.colorbar(_paint(axes, x, y, values, **style), ax=axes)
        bar.ax.tick_params(labelsize=8)
        if layer.names:
            bar.set_ticks(range(len(layer.names)), labels=list(map(literal, layer.names.values())))
        axes.set_title(literal(layer.title), loc="left", fontsize=10)
        axes.set_aspect(aspect)
        axes.grid(visible=False)
        axes.tick_params(labelsize=8)
        axes.ticklabel_format(useOffset=False)
        axes.xaxis.set_major_locator(MaxNLocator(2 if tallness > 1.5 else 4))
    for axes in cells[-columns:]:
        axes.set_xlabel(labels[0], fontsize=9)
    for axes in cells[::columns]:
        axes.set_ylabel(labels[1], fontsize=9)
    return figure


def _plan(data: xr.Dataset) -> tuple[Floats, Floats, tuple[str, str], float]:
    """The x and y to draw at, their labels, and how much longer a unit of y is than one of x."""
    dimensions = data["status"].dims
    is_list = len(dimensions) == 1
    names = ("longitude", "latitude") if is_list and "latitude" in data else dimensions[::-1]
    if len(names) == 2 and all(name in data and "units" in data[name].attrs for name in names):
        (x, y), unit = (data[name].to_numpy() for name in names), data[names[1]].attrs["units"]
        if unit == "degrees_north":
            stretch = 1 / max(np.cos(np.radians(np.nanmean(y))), 0.15)
            x = x if is_list else np.unwrap(x, period=360)
            return x, y, ("longitude (°E)", "latitude (°N)"), stretch
        size, unit = (1000, "km") if unit == "m" else (1, unit)
        return x / size, y / size, (f"x ({unit})", f"y ({unit})"), 1.0
    x = np.arange(data["status"].shape[-1], dtype=float)
    y = np.zeros_like(x) if is_list else np.arange(data["status"].shape[0], dtype=float)
    return x, y, ("column", "row"), 1.0


def _paint(axes: Axes, x: Floats, y: Floats, values: Floats, **style: Any) -> Any:
    if values.ndim == 2 and min(values.shape) > 1:
        return axes.pcolormesh(x, y, values, shading="nearest", **style)
    if values.ndim == 2:  # A single row has no height to fill.
        x, y = np.meshgrid(x, y)
    size = np.clip(20_000 / values.size, 1, 60)
    return axes.scatter(x.ravel(), y.ravel(), size, values.ravel(), marker="s", **style)


def _coloured(layer: Layer) -> tuple[Floats, dict[str, Any]]:
    values, low, high = layer.values, np.nanmin(layer.values), np.nanmax(layer.values)
    if count := len(layer.names):
        positions = np.select([values == number for number in layer.names], range(count), np.nan)
        colours = ListedColormap([CLASS_COLOURS[i % len(CLASS_COLOURS)] for i in range(count)])
        return positions, {"cmap": colours, "norm": Normalize(-0.5, count - 0.5)}
    if not layer.signed:
        return values, {"cmap": "viridis"}
    # From the value nearest 0 to the furthest, and no shade so pale as to pass for a masked cell.
    levels = np.linspace(low, high, 256)
    strength = (abs(levels) - abs(levels).min()) / (np.ptp(abs(levels)) or 1)
    shades = 0.5 + np.where(levels > 0, 1, -1) * (0.1 + 0.38 * strength)
    return values, {"cmap": ListedColormap(colormaps["RdBu_r"](shades))}
