"""Charts of many members: bands, and what each key does to an outcome."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pf_fem.pictures.canvas import COLOURS, INK, key_above, line_style, literal, panels
from pf_fem.pictures.charts import label_times, small_multiples
from pf_fem.pictures.clock import Clock
from pf_fem.support.typing import Floats

type Groups = dict[str, np.ndarray]
"""By its label, the members of each group."""


def by_year(years: np.ndarray, series: dict[str, Floats], groups: Groups) -> Figure:
    """A panel for each of `series`, which are (members, years)."""
    figure, cells = _bands(years, series, groups)
    for axes in cells:
        for line in axes.lines:  # A year between two that have no value would not show.
            known = np.pad(np.isfinite(line.get_ydata()), 1)
            line.set(marker="o", markersize=3, markevery=known[1:-1] & ~known[:-2] & ~known[2:])
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    return figure


def by_time(time: Floats, series: dict[str, Floats], groups: Groups, clock: Clock) -> Figure:
    """Likewise for (members, times)."""
    figure, cells = _bands(clock(time), series, groups)
    label_times(cells, clock, 2)
    return figure


def _bands(x: np.ndarray, series: dict[str, Floats], groups: Groups) -> tuple[Figure, list[Axes]]:
    figure, cells = small_multiples(len(series), 2, 2.5, sharex=True)
    for axes, (title, values) in zip(cells, series.items(), strict=True):
        for number, (members, colour) in enumerate(zip(groups.values(), COLOURS, strict=False)):
            edges = np.nanquantile(values[members], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
            for low, high in ((0, 4), (1, 3)) if len(members) > 1 else ():
                axes.fill_between(x, edges[low], edges[high], color=colour, alpha=0.2, linewidth=0)
            style = line_style(number) if len(members) == 1 else {"color": colour}
            axes.plot(x, edges[2], linewidth=1.4, **style)
        axes.set_title(literal(title), loc="left", fontsize=10)
    if len(groups) > 1:
        key_above(figure, list(cells[0].lines), list(groups))
    return figure, cells


def _name_groups(figure: Figure, groups: Groups) -> None:
    if len(groups) > 1:
        handles = [Line2D([], [], color=colour, linewidth=3) for colour in COLOURS[: len(groups)]]
        key_above(figure, handles, list(groups))


def importance(share: pd.DataFrame, sign: np.ndarray) -> Figure:
    """A table of shares, with a row for each outcome and a column for each key."""
    figure, (axes,) = panels(1, 1, 1.3 + 0.34 * len(share))
    figure.set_figwidth(min(3.5 + 0.9 * share.shape[1], 9.5))
    values = share.to_numpy(float)
    axes.imshow(values, cmap=colormaps["Blues"], vmin=0, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        arrow = ("", " ↑", " ↓")[sign[row, column]] if value >= 0.05 else ""
        text, colour = f"{100 * value:.0f} %{arrow}", "white" if value > 0.6 else INK
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 9, "color": colour}
        axes.text(column, row, "–" if np.isnan(value) else text, **style)
    axes.set_yticks(range(len(share)), list(map(literal, share.index)))
    axes.set_xticks(range(share.shape[1]), list(map(literal, share)), rotation=30, ha="right")
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)
    return figure


def scatters(keys: dict[str, pd.Series], outcome: Floats, name: str, groups: Groups) -> Figure:
    """An `outcome` of each member against each of `keys`."""
    figure, cells = small_multiples(len(keys), 3, 2.4, sharey=True)
    for axes, (key, column) in zip(cells, keys.items(), strict=True):
        if column.dtype.kind not in "if":
            column = column.map(lambda value: "" if pd.isna(value) else literal(f"{value!s:.30}"))
            axes.tick_params("x", labelrotation=20)
            axes.margins(x=0.2)
        for members, colour in zip(groups.values(), COLOURS, strict=False):
            axes.plot(column[members].tolist(), outcome[members], ".", color=colour, markersize=6)
        axes.set_xlabel(literal(key))
    figure.supylabel(literal(name), fontsize=10)
    _name_groups(figure, groups)
    return figure
