"""The report's charts of series: probes, loops, measurements, energy and effort."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pf_fem.pictures.canvas import COLD, COLOURS, INK, WARM, legend, literal, panels
from pf_fem.pictures.clock import Clock
from pf_fem.support.units import SECONDS_IN, YEAR, format_duration

OUTSIDE = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}

type Curves = dict[str, tuple[Any, Any]]
"""By its name, the times (s) and the values of each series in a panel."""


def stacked(
    rows: dict[str, Curves],
    clock: Clock,
    height: float = 1.7,
    order: Sequence[str] = (),
    details: bool = True,
) -> tuple[Figure, str]:
    """A panel for each of `rows`, by its title, and what a caption must say of them.

    A long run is drawn by year, beside the `details` of its last two years. A name that is in
    `order` has the same colour in every panel.
    """
    times = [time for row in rows.values() for time, _ in row.values()]
    clocks = [clock, clock.last_years()] if details and any(map(clock.smears, times)) else [clock]
    shared: dict[str, Any] = {"sharex": "col", "sharey": "row"}
    shared["width_ratios"] = (5, 2)[: len(clocks)]
    figure, cells = panels(len(rows), len(clocks), 0.5 + height * len(rows), **shared)
    for number, (title, curves) in enumerate(rows.items()):
        row = cells[number * len(clocks) :][: len(clocks)]
        for axes, own in zip(row, clocks, strict=True):
            for count, (name, (time, values)) in enumerate(curves.items()):
                count = order.index(name) if name in order else count
                own.follow(axes, time, values, color=COLOURS[count % len(COLOURS)])
        row[0].set_title(literal(title), loc="left", fontsize=10)
        if any(curves):
            legend(row[-1], list(row[-1].lines), list(curves), **OUTSIDE)
    for axes, own, ticks in zip(cells[-len(clocks) :], clocks, (9, 5), strict=False):
        own.label(axes, ticks)
    right = " On the right are the last two years." if len(clocks) > 1 else ""
    return figure, clock.remark(*times) + right


def probes(table: pd.DataFrame, names: list[str], clock: Clock) -> Figure:
    """Temperature and liquid fraction against time."""
    figure, (upper, lower) = panels(2, 1, 5.0, sharex=True, height_ratios=(3, 2))
    palette = colormaps["tab10" if len(names) <= 10 else "tab20"]
    for number, name in enumerate(names):
        clock.plot(upper, table["time"], table[name], color=palette(number))
        clock.plot(lower, table["time"], table[f"{name}_liquid_fraction"], color=palette(number))
    legend(figure, list(upper.lines), names, loc="outside right upper")
    upper.axhline(0, color=INK, linewidth=0.6)
    upper.set_ylabel("temperature (°C)")
    lower.set(ylabel="liquid fraction χ", ylim=(-0.03, 1.03))
    clock.label(lower)
    return figure


def probes_by_year(table: pd.DataFrame, names: list[str], clock: Clock) -> Figure:
    """The yearly mean and range of the temperature, in a panel for each probe."""
    figure, cells = small_multiples(len(names), 3, 2.2, sharex=True)
    for axes, name in zip(cells, names, strict=True):
        clock.follow(axes, table["time"], table[name], color=COLD)
        axes.axhline(0, color=INK, linewidth=0.6)
        axes.set_title(literal(name), loc="left", fontsize=10)
    label_times(cells, clock, 3)
    figure.supylabel("temperature (°C)", fontsize=10)
    return figure


def loops(table: pd.DataFrame, names: list[str]) -> Figure:
    """Liquid fraction against temperature, cooling and warming."""
    figure, cells = small_multiples(len(names), 4, 2.3 if len(names) > 2 else 3.4, sharey=True)
    for axes, name in zip(cells, names, strict=True):
        path = table[[name, f"{name}_liquid_fraction"]].to_numpy(float)
        steps = np.stack((path[:-1], path[1:], np.nan * path[1:]), axis=1)
        cooling = np.diff(path[:, 0]) < 0
        axes.plot(*steps[cooling].reshape(-1, 2).T, color=COLD, linewidth=2.4)
        axes.plot(*steps[~cooling].reshape(-1, 2).T, color=WARM, linewidth=1.1)
        # Thawed ground says nothing here, and would take most of the width.
        changing = path[path[:, 1] < 0.999, 0]
        if changing.size and np.ptp(changing):
            axes.set_xlim(
                right=min(axes.get_xlim()[1], max(changing.max(), 0) + 0.25 * np.ptp(changing))
            )
        axes.set_title(literal(name), loc="left", fontsize=10)
        axes.set_ylim(-0.03, 1.03)
    figure.supxlabel("temperature (°C)", fontsize=10)
    figure.supylabel("liquid fraction χ", fontsize=10)
    _key(figure, cells[0], "cooling", "warming")
    return figure


def comparison(pairs: pd.DataFrame, depths: list[float], clock: Clock) -> Figure:
    """Measured and modelled temperature at each of `depths` (m); of a long record, by year."""
    figure, cells = small_multiples(len(depths), 3, 2.0, sharex=True)
    is_long = clock.smears(np.unique(pairs["time"]))
    for axes, depth in zip(cells, depths, strict=True):
        rows = pairs[pairs["depth"] == depth]
        if is_long:
            rows = rows.groupby((rows["time"] // YEAR).rename("year")).mean()
        dots = {"marker": ".", "markersize": 2.5 if len(rows) > 100 else 6, "linewidth": 0}
        clock.plot(axes, rows["time"], rows["measured"], color=INK, **dots)
        # No line is drawn across a gap in the measurements.
        time, modelled = rows["time"].to_numpy(float), rows["modelled"].to_numpy(float)
        gaps = np.flatnonzero(np.diff(time) > 5 * np.ptp(time) / time.size) + 1
        broken = np.insert(time, gaps, time[gaps]), np.insert(modelled, gaps, np.nan)
        clock.plot(axes, *broken, color=WARM)
        axes.set_title(f"{depth:g} m", loc="left", fontsize=10)
    label_times(cells, clock, 3)
    figure.supylabel(f"{'yearly mean of the pairs' if is_long else 'temperature'} (°C)", size=10)
    _key(figure, cells[0], "measured", "modelled")
    return figure


def energy(history: pd.DataFrame, boundaries: list[str], unit: str, clock: Clock) -> Figure:
    """The heat supplied and stored since the start, and what the two differ by."""
    figure, (upper, lower) = panels(2, 1, 4.6, sharex=True, height_ratios=(2, 1))
    supplies = [(f"through {name}", history[f"boundary_heat:{name}"]) for name in boundaries]
    others = {"source_heat": "from sources", "material_heat": "with material"}
    supplies += [(name, history[key]) for key, name in others.items() if np.any(history.get(key))]
    time, stored = history["time"], history["stored_heat"]
    largest = max(stored.abs().max(), *(heat.abs().max() for _, heat in supplies), 1)
    power = min(int(np.log10(largest) // 3), 5)
    for _, heat in supplies:
        clock.follow(upper, time, heat / 1e3**power, linewidth=2)
    clock.follow(upper, time, stored / 1e3**power, color=INK, linestyle="--")
    legend(upper, list(upper.lines), [*(name for name, _ in supplies), "stored"], **OUTSIDE)
    clock.follow(lower, time, stored - sum(heat for _, heat in supplies), color=INK)
    upper.set_ylabel(f"heat ({' kMGTP'[power].strip()}{unit})")
    lower.set_ylabel(f"stored − supplied\n({unit})")
    clock.label(lower)
    return figure


def effort(history: pd.DataFrame, clock: Clock) -> Figure:
    """The iterations and the length of each step."""
    time, steps = history["time"][1:], np.diff(history["time"])
    varies = np.ptp(steps) > 1e-6 * steps.max()
    figure, rows = panels(1 + varies, 1, 3.8 if varies else 2.4, sharex=True)
    clock.follow(rows[0], time, history["iterations"][1:], color=COLD, drawstyle="steps-pre")
    rows[0].set(ylabel="iterations a step", ylim=(0, history["iterations"].max() + 1))
    rows[0].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    if varies:
        unit = format_duration(np.median(steps)).split()[1]
        clock.follow(rows[1], time, steps / SECONDS_IN[unit], color=COLD, drawstyle="steps-pre")
        rows[1].set(ylabel=f"step ({unit})", ylim=(0, None))
    clock.label(rows[-1])
    return figure


def small_multiples(count: int, most: int, height: float, **shared: bool) -> tuple[Figure, Any]:
    """A figure with `count` panels of `height` inches, at `most` so many in a row."""
    columns = min(count, most)
    rows = -(-count // columns)
    figure, cells = panels(rows, columns, rows * height + 0.7, **shared)
    for spare in range(count, len(cells)):
        cells[spare].remove()
        cells[spare - columns].tick_params(labelbottom=True)
    return figure, cells[:count]


def label_times(cells: list[Axes], clock: Clock, columns: int) -> None:
    """Give small multiples, in so many `columns`, their time axes."""
    for axes in cells:
        clock.label(axes, ticks=6 if min(columns, len(cells)) > 2 else 7)
    for axes in cells[:-columns]:
        axes.set_xlabel("")


def _key(figure: Figure, axes: Axes, *names: str) -> None:
    legend(figure, list(axes.lines), list(names), loc="outside upper right", ncols=2, markerscale=2)
